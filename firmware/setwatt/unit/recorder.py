"""Pairs a unit's 2-second readings into records."""

from setwatt.control import Controller
from setwatt.telemetry import record

# A meter that says more than this has not measured it.
_LARGEST = 2**31 - 1


class Recorder:
    def __init__(self) -> None:
        self._first: "tuple[int, int | None, int | None] | None" = None
        self._clock_stepped = False

    def note_clock_step(self) -> None:
        self._first = None
        self._clock_stepped = True

    def take_reading(
        self, time_s: int, controller: Controller, measured: "dict[str, int | None]"
    ) -> "record.Record | None":
        """Call on even seconds of UTC. Returns a record at the second reading of each pair."""
        setpoint_kw = None if controller.signal_lost else controller.setpoint_kw
        actual_kw = measured.get("actual")
        if time_s % record.RECORD_SECONDS == 0:
            self._first = (time_s, setpoint_kw, actual_kw)
            return None

        start_s = time_s - record.READING_SECONDS
        first = self._first if self._first and self._first[0] == start_s else (start_s, None, None)
        fields = [start_s]
        quality = 0
        for value, missing in (
            (first[1], record.NO_SETPOINT_0),
            (first[2], record.NO_ACTUAL_0),
            (setpoint_kw, record.NO_SETPOINT_1),
            (actual_kw, record.NO_ACTUAL_1),
            (controller.command_kw, record.NO_COMMAND),
            (controller.basepoint_kw, record.NO_BASEPOINT),
            (controller.assigned_kw, 0),
            (measured.get("frequency"), record.NO_FREQUENCY),
        ):
            if value is not None and -_LARGEST <= value <= _LARGEST:
                fields.append(value)
            else:
                fields.append(0)
                quality |= missing
        if controller.basepoint_assumed:
            quality |= record.BASEPOINT_ASSUMED
        if self._clock_stepped:
            quality |= record.CLOCK_STEPPED
            self._clock_stepped = False
        fields.append(_state_word(controller))
        fields.append(quality)
        return record.Record(*fields)


def _state_word(controller: Controller) -> int:
    return (
        controller.agc_state
        | controller.unit_mode << record.UNIT_MODE_SHIFT
        | (record.LOCAL_HOLD if controller.local_hold else 0)
        | (record.ON_CONTROL if controller.on_control else 0)
        | (record.PICKUP if controller.pickup else 0)
    )
