"""How hard the gateway's machine works, as measured there, over the last 10 to 20 minutes."""

import asyncio

from setwatt.platform import runtime

_LOOK_EVERY_S = 2
_PERIOD_MS = 600_000  # whose microseconds still fit a small integer


class Tally:
    """Of the times that one kind of work took, in this period and the one before."""

    def __init__(self) -> None:
        self._count = self._total_us = self._longest_us = 0
        self._before = (0, 0, 0)

    def note(self, elapsed_us: int) -> None:
        self._count += 1
        self._total_us += elapsed_us
        if elapsed_us > self._longest_us:
            self._longest_us = elapsed_us

    def turn(self) -> None:
        self._before = (self._count, self._total_us, self._longest_us)
        self._count = self._total_us = self._longest_us = 0

    def count(self) -> int:
        return self._before[0] + self._count

    def total_ms(self) -> int:
        return self._before[1] // 1000 + self._total_us // 1000

    def longest_ms(self) -> "int | None":
        """Rounded up. None if there was no such work."""
        return -(-max(self._before[2], self._longest_us) // 1000) if self.count() else None


steps, collections, storage, signatures = Tally(), Tally(), Tally(), Tally()
_began_ms = [runtime.wire_ms()] * 2  # the period before, and this one


async def watch() -> None:
    _began_ms[:] = [runtime.wire_ms()] * 2
    runtime.observe(steps.note, collections.note, storage.note)
    while True:
        await asyncio.sleep(_LOOK_EVERY_S)
        runtime.tend_heap()
        if runtime.wire_ms() - _began_ms[1] >= _PERIOD_MS:
            _began_ms[:] = _began_ms[1], runtime.wire_ms()
            for tally in (steps, collections, storage, signatures):
                tally.turn()


def figures() -> "dict[str, int | None]":
    """The names are those of the MQTT status."""
    window_ms = max(1, runtime.wire_ms() - _began_ms[0])
    used_bytes, free_bytes = runtime.heap_bytes()
    return {
        "window_s": window_ms // 1000,
        "cpu_percent": min(100, 100 * steps.total_ms() // window_ms),
        "longest_step_ms": steps.longest_ms(),
        "collections": collections.count(),
        "longest_collection_ms": collections.longest_ms(),
        "longest_storage_ms": storage.longest_ms(),
        "longest_signing_ms": signatures.longest_ms(),
        "heap_used_kib": used_bytes >> 10,
        "heap_free_kib": None if free_bytes is None else free_bytes >> 10,
    }
