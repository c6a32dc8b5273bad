"""When the master is asked for the time, and when its time is taken.

Records are settled by their time, so a clock that something else keeps is not handed to the master:

    "if_unset"  the master keeps the clock unless something else has set it
    "always"    the master keeps the clock
    "never"     it does not; this is the read-only master's rule
"""

from setwatt.dnp3 import codes
from setwatt.dnp3.request import RequestError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# 2025 to 2100. A device that has lost the time usually believes that it is 1970 or 2000.
_PLAUSIBLE_MS = (1_735_689_600_000, 4_102_444_800_000)
_ASK_EVERY_MS = 600_000  # a crystal that is 50 ppm off drifts 30 ms in this time
# Some masters write the time unasked. If we agree this well, there is nothing to refuse.
_AGREEMENT_MS = 1000


def is_plausible(utc_ms: int) -> bool:
    return _PLAUSIBLE_MS[0] <= utc_ms < _PLAUSIBLE_MS[1]


class Timekeeper:
    def __init__(self, rule: str, set_utc: "Callable[[int], None]") -> None:
        self._rule = rule
        self._set_utc = set_utc
        self._set_at_ms: "int | None" = None
        self._set_to = 0  # UTC in ms

    def needs_time(self, now_ms: int, utc_ms: int) -> bool:
        is_due = self._set_at_ms is None or now_ms - self._set_at_ms >= _ASK_EVERY_MS
        return is_due and self._master_keeps_clock(now_ms, utc_ms)

    def _master_keeps_clock(self, now_ms: int, utc_ms: int) -> bool:
        if self._rule != "if_unset":
            return self._rule == "always"
        if not is_plausible(utc_ms):
            return True
        if self._set_at_ms is None:
            return False
        # If NTP has since come up and disagreed, the two must not pull the clock to and fro.
        return abs(utc_ms - self._set_to - (now_ms - self._set_at_ms)) <= _AGREEMENT_MS

    def write(self, master_ms: int, now_ms: int, utc_ms: int, leads: bool) -> None:
        """Of two masters, only the one that `leads` keeps the clock. Raises RequestError."""
        if not is_plausible(master_ms):
            raise _refusal("the master's time is not between 2025 and 2100")
        if leads and self._master_keeps_clock(now_ms, utc_ms):
            self._set_at_ms, self._set_to = now_ms, master_ms
            self._set_utc(master_ms)
        elif abs(master_ms - utc_ms) > _AGREEMENT_MS:
            raise _refusal(
                "the master's clock is %+d s from ours, which it may not set; see time_sync"
                % ((master_ms - utc_ms) // 1000)
            )


def _refusal(reason: str) -> RequestError:
    return RequestError(codes.PARAMETER_ERROR, reason)
