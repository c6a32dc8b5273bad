"""Pairs a unit's 2-second readings into records."""

from setwatt.control import Controller
from setwatt.telemetry import record

# A meter that says more than this has not measured it.
_LEAST, _LARGEST = 1 - 2**31, 2**31 - 1
_TIME, _SETPOINT_0, _ACTUAL_0, _SETPOINT_1, _ACTUAL_1, _COMMAND = range(6)
_BASEPOINT, _ASSIGNED, _FREQUENCY, _STATE, _QUALITY = range(6, 11)


class Recorder:
    def __init__(self) -> None:
        # The record under way, field by field. Its time is that of the latest first reading.
        self._fields = [-1] * (_QUALITY + 1)
        self._clock_stepped = False

    def note_clock_step(self) -> None:
        self._fields[_TIME] = -1
        self._clock_stepped = True

    def take_reading(
        self,
        time_s: int,
        controller: Controller,
        actual_kw: "int | None",
        frequency_mhz: "int | None",
    ) -> "record.Record | None":
        """Call on even seconds of UTC. Returns a record at the second reading of each pair."""
        setpoint_kw = None if controller.signal_lost else controller.setpoint_kw
        if time_s % record.RECORD_SECONDS == 0:
            self._begin(time_s, setpoint_kw, actual_kw)
            return None
        if self._fields[_TIME] != time_s - record.READING_SECONDS:
            self._begin(time_s - record.READING_SECONDS, None, None)
        self._set(_SETPOINT_1, setpoint_kw, record.NO_SETPOINT_1)
        self._set(_ACTUAL_1, actual_kw, record.NO_ACTUAL_1)
        self._set(_FREQUENCY, frequency_mhz, record.NO_FREQUENCY)
        return self._finish(controller)

    def _begin(self, time_s: int, setpoint_kw: "int | None", actual_kw: "int | None") -> None:
        self._fields[_TIME], self._fields[_QUALITY] = time_s, 0
        self._set(_SETPOINT_0, setpoint_kw, record.NO_SETPOINT_0)
        self._set(_ACTUAL_0, actual_kw, record.NO_ACTUAL_0)

    def _finish(self, controller: Controller) -> "record.Record":
        self._set(_COMMAND, controller.command_kw, record.NO_COMMAND)
        self._set(_BASEPOINT, controller.basepoint_kw, record.NO_BASEPOINT)
        self._set(_ASSIGNED, controller.assigned_kw, 0)
        fields = self._fields
        fields[_STATE] = _state_word(controller)
        if controller.basepoint_assumed:
            fields[_QUALITY] |= record.BASEPOINT_ASSUMED
        if self._clock_stepped:
            fields[_QUALITY] |= record.CLOCK_STEPPED
            self._clock_stepped = False
        return record.Record(*fields)

    def _set(self, field: int, value: "int | None", missing: int) -> None:
        if value is None or not _LEAST <= value <= _LARGEST:
            value = 0
            self._fields[_QUALITY] |= missing
        self._fields[field] = value


def _state_word(controller: Controller) -> int:
    return (
        controller.agc_state
        | controller.unit_mode << record.UNIT_MODE_SHIFT
        | (record.LOCAL_HOLD if controller.local_hold else 0)
        | (record.ON_CONTROL if controller.on_control else 0)
        | (record.PICKUP if controller.pickup else 0)
    )
