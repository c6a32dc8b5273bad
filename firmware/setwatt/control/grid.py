"""The grid's frequency, and what a unit's own governor may be doing about it."""

from setwatt.arithmetic import clamp, scaled

_PLAUSIBLE_DEVIATION_MHZ = 3000
# The narrowest deadband that governors are commonly set to.
_DEADBAND_MHZ = 17
# 2 % droop, so that no real governor's response is taken for a fault.
_KEENEST_GAIN = 50
# No grid stays off nominal, to the count, for so long.
_FROZEN_AFTER_MS = 900_000


class Grid:
    def __init__(self, size_kw: int) -> None:
        self.deviation_mhz: "int | None" = None
        # The most that a governor could be adding to the output.
        self.response_kw = 0
        self.frozen = False
        self._reading_mhz: "int | None" = None
        self._nominal_mhz = self._stuck_ms = 0
        self._size_kw = size_kw

    def update(self, elapsed_ms: int, reading_mhz: "int | None") -> None:
        """The first plausible reading tells a 50 Hz grid from a 60 Hz one."""
        self.deviation_mhz, self.response_kw = None, 0
        if reading_mhz != self._reading_mhz:
            self._reading_mhz, self._stuck_ms = reading_mhz, 0
        self.frozen = self._stuck_ms >= _FROZEN_AFTER_MS
        if reading_mhz is not None and not self.frozen:
            nominal_mhz = self._nominal_mhz or (50_000 if reading_mhz < 55_000 else 60_000)
            if abs(reading_mhz - nominal_mhz) <= _PLAUSIBLE_DEVIATION_MHZ:
                self._nominal_mhz = nominal_mhz
                self._note_deviation(elapsed_ms, reading_mhz - nominal_mhz)

    def _note_deviation(self, elapsed_ms: int, deviation_mhz: int) -> None:
        self.deviation_mhz = deviation_mhz
        if abs(deviation_mhz) > _DEADBAND_MHZ:
            self._stuck_ms += elapsed_ms
            gain = self._nominal_mhz // _KEENEST_GAIN
            self.response_kw = scaled(self._size_kw, -deviation_mhz, gain)

    def without_response(self, actual_kw: int, command_kw: int) -> int:
        """The output, less as much of its distance from the command as a governor explains."""
        response_kw = self.response_kw
        if not response_kw:
            return actual_kw
        return actual_kw - clamp(actual_kw - command_kw, min(response_kw, 0), max(response_kw, 0))
