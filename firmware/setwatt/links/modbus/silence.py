"""Counts the time-outs of a device, or of one request to it."""

# So many failures in a row make a fault: an alarm, and no readings.
FAILURES_FOR_FAULT = 3
_FIRST_REST_MS, _LONGEST_REST_MS = 1000, 8000


class Silence:
    """What keeps silent is asked less and less often, since each try holds the bus up."""

    def __init__(self) -> None:
        self.end()

    def end(self) -> None:
        self.count = 0
        self.is_lasting = False
        self.reason = ""
        self.rest_until_ms = 0

    def note(self, now_ms: int, reason: str) -> None:
        self.count += 1
        self.reason = reason
        self.is_lasting = self.count >= FAILURES_FOR_FAULT
        if self.is_lasting:
            rest_ms = _FIRST_REST_MS << min(self.count - FAILURES_FOR_FAULT, 8)
            self.rest_until_ms = now_ms + min(rest_ms, _LONGEST_REST_MS)
