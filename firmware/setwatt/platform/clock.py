"""The gateway's time: a monotonic count for control, and UTC for records.

The demo and the soak test replace this clock with a stepped one. Time-outs on a wire therefore
use `wire_ms`, which always runs at the speed of the wire's other end.

Neither count wraps, so an old instant can never pass for a recent one. The price is that after
12.4 days they are heap integers on a board. Short waits and the UTC grid avoid that: see
`ms_since` and `Clock.grid_ms`.
"""

from setwatt.platform import runtime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable

wire_ms, ticks_ms = runtime.wire_ms, runtime.ticks_ms

DAY_MS = 86_400_000
_TICKS_MASK = 0x3FFFFFFF  # a board's counter has 30 bits

# 2025-01-01. A board that has not been told the time believes that it is 2000.
_EARLIEST_PLAUSIBLE_MS = 1_735_689_600_000


def ms_since(ticks: int) -> int:
    """Since a reading of `ticks_ms` less than 12 days old. It allocates nothing, at any uptime."""
    return (ticks_ms() - ticks) & _TICKS_MASK


class Timer:
    """Paces one task by the gateway's clock."""

    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self._wakeup = runtime.Wakeup()

    def sleep(self, delay_ms: int) -> "Awaitable[object]":
        """Return after so long on the monotonic clock, or sooner after a `wake`."""
        return self._wakeup.wait(delay_ms)

    def sleep_until(self, deadline_ms: int) -> "Awaitable[object]":
        return self.sleep(max(0, deadline_ms - self._clock.now_ms()))

    def wake(self) -> None:
        """End the present sleep, or else the next one."""
        self._wakeup.wake()


class Clock:
    def __init__(self) -> None:
        # UTC less the monotonic time, once we have been told it. It does not count from the
        # system's clock, which NTP may yet step.
        self._told_offset_ms: "int | None" = None
        self._system_was_unset = False

    def now_ms(self) -> int:
        """Monotonic: it neither wraps nor steps."""
        return wire_ms()

    def utc_ms(self) -> int:
        """Unix time. It may step, and means nothing until `is_set`."""
        system_ms = self._system_utc_ms()
        if self._system_was_unset and system_ms >= _EARLIEST_PLAUSIBLE_MS:
            self._told_offset_ms, self._system_was_unset = None, False  # NTP has answered at last
        return system_ms if self._told_offset_ms is None else self.now_ms() + self._told_offset_ms

    def grid_ms(self) -> int:
        """UTC's time of day, for work that falls on its grid. On a board, UTC itself allocates."""
        return self.utc_ms() % DAY_MS

    def is_set(self) -> bool:
        return self.utc_ms() >= _EARLIEST_PLAUSIBLE_MS

    def set_utc(self, utc_ms: int) -> None:
        """Take the time from a DNP3 master. The system's own clock is left alone."""
        self._told_offset_ms = utc_ms - self.now_ms()
        self._system_was_unset = self._system_utc_ms() < _EARLIEST_PLAUSIBLE_MS

    def timer(self) -> Timer:
        return Timer(self)

    def _system_utc_ms(self) -> int:
        return runtime.system_utc_ms()
