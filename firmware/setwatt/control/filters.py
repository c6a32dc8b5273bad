"""The manual's "Analog Input Filtering". Only control sees the result: records stay raw."""

from setwatt.arithmetic import scaled

# The manual's filters are defined on its scan.
FILTER_SCAN_MS = 6000
_NEW_INPUT_TENTHS = 6


class Filter:
    """A spike filter, if `spike` is given, and then smoothing, if that is on."""

    def __init__(self, spike: "int | None", smoothing: bool) -> None:
        self.despiked: "int | None" = None
        self.value: "int | None" = None
        self._spike = spike
        self._smoothing = smoothing
        self._jumped_ms: "int | None" = None
        self._smoothed_ms = 0

    def take(self, now_ms: int, reading: "int | None") -> None:
        if reading is None or self.despiked is None or self.value is None:
            self.despiked = self.value = reading
            self._jumped_ms, self._smoothed_ms = None, now_ms
            return
        jumped = self._spike is not None and abs(reading - self.despiked) > self._spike
        if jumped and self._jumped_ms is None:
            self._jumped_ms = now_ms
        if not jumped or now_ms - (self._jumped_ms or 0) >= FILTER_SCAN_MS:
            self.despiked, self._jumped_ms = reading, None
        if not self._smoothing:
            self.value = self.despiked
        elif now_ms - self._smoothed_ms >= FILTER_SCAN_MS:
            self._smoothed_ms = now_ms
            self.value += scaled(self.despiked - self.value, _NEW_INPUT_TENTHS, 10)
