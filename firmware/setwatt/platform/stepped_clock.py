"""A clock that another process moves, so that the demo and the soak test run hours in seconds.

The conductor sends a line, "<monotonic ms> <UTC ms>". The clock goes through each timer's
deadline up to that time, lets the woken tasks finish their work on the real wires, and answers
with a newline. A slow machine thus makes a run longer, but does not change its result.

No site file can ask for this clock.
"""

import asyncio

from setwatt.platform import runtime, streams
from setwatt.platform.clock import Clock, Timer, wire_ms

# A task that has not gone back to sleep by then has died, and is no longer waited for.
_PATIENCE_MS = 5000


class _SteppedTimer(Timer):
    def __init__(self, clock: "SteppedClock", on_sleep: runtime.Wakeup) -> None:
        super().__init__(clock)
        self.deadline_ms: "int | None" = None
        self.busy = True
        self._event = asyncio.Event()
        self._on_sleep = on_sleep

    async def sleep(self, delay_ms: int) -> None:
        if self._event.is_set() or not delay_ms:
            await asyncio.sleep(0)
        else:
            self.deadline_ms, self.busy = self._clock.now_ms() + delay_ms, False
            self._on_sleep.wake()
            await self._event.wait()
        self._event.clear()

    def wake(self) -> None:
        self.deadline_ms, self.busy = None, True
        self._event.set()


class SteppedClock(Clock):
    def __init__(self, conductor: streams.Stream) -> None:
        super().__init__()
        self._conductor = conductor
        self._now_ms = 0
        self._utc_offset_ms = 0
        self._timers: "list[_SteppedTimer]" = []
        self._timer_slept = runtime.Wakeup()
        self._task: "asyncio.Task[None] | None" = None

    @classmethod
    async def following(cls, port: int) -> "SteppedClock":
        """Dial the conductor on loopback, and start at the time that it gives."""
        clock = cls(await streams.connect("127.0.0.1", port))
        clock._now_ms, clock._utc_offset_ms = await clock._next_target()
        clock._task = asyncio.create_task(clock._follow())
        return clock

    def now_ms(self) -> int:
        return self._now_ms

    def _system_utc_ms(self) -> int:
        return self._now_ms + self._utc_offset_ms

    def timer(self) -> Timer:
        self._timers.append(_SteppedTimer(self, self._timer_slept))
        return self._timers[-1]

    async def _next_target(self) -> "tuple[int, int]":
        line = b""
        while not line.endswith(b"\n"):
            line += await self._conductor.read(64, 60_000)
        now_ms, utc_ms = (int(word) for word in line.split())
        return now_ms, utc_ms - now_ms

    async def _follow(self) -> None:
        try:
            await self._settle()
            while True:
                await self._conductor.write(b"\n")
                target_ms, self._utc_offset_ms = await self._next_target()
                await self._advance_to(target_ms)
        except OSError:
            raise SystemExit(0)  # the conductor is gone, and time with it

    async def _advance_to(self, target_ms: int) -> None:
        while True:
            await self._settle()
            deadlines = [t.deadline_ms for t in self._timers if t.deadline_ms is not None]
            if not deadlines or min(deadlines) > target_ms:
                self._now_ms = target_ms
                return
            self._now_ms = min(deadlines)
            for timer in self._timers:
                if timer.deadline_ms == self._now_ms:
                    timer.wake()

    async def _settle(self) -> None:
        give_up_ms = wire_ms() + _PATIENCE_MS
        while any(timer.busy for timer in self._timers) and wire_ms() < give_up_ms:
            await self._timer_slept.wait(_PATIENCE_MS)
        for timer in self._timers:
            timer.busy = False
