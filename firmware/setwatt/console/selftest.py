"""`selftest`: whether this machine keeps up with its site. It disturbs no unit."""

from setwatt.console.text import duration, labelled
from setwatt.platform import MICROPYTHON, files, vitals
from setwatt.platform.signer import Signer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from setwatt.console.session import Session

_MOST_CPU_PERCENT = 70
_SETTLED_AFTER_S = 60  # until then, the CPU's share is mostly that of starting
# A reading must be taken within its second.
_LONGEST_STEP_MS = 1000
_LONGEST_STORAGE_MS = 500 if MICROPYTHON else 4000  # CPython stores beside control
_LEAST_FREE_KIB = 48  # a TLS connection takes about 35


async def selftest(session: "Session", words: "list[str]") -> None:
    # With a key that is thrown away, so that there is a figure before the first batch.
    await Signer(int.from_bytes(files.random_bytes(31), "big") + 1).sign_yielding(bytes(32))
    figures = vitals.figures()
    for label, text in _rows(figures):
        await session.terminal.show(labelled(label, text))
    found = list(warnings(figures, session.gateway.config["gateway"]["batch_seconds"]))
    for warning in found:
        await session.terminal.show(labelled("Warning", warning))
    if not found:
        await session.terminal.say("Every figure is within its limit.")


def _rows(figures: "dict[str, Any]") -> "Iterator[tuple[str, str]]":
    def longest(work: str) -> str:
        elapsed_ms = figures["longest_%s_ms" % work]
        return "none yet" if elapsed_ms is None else "the longest took %d ms" % elapsed_ms

    yield "CPU", "%d %% over %s" % (figures["cpu_percent"], duration(1000 * figures["window_s"]))
    yield "Steps", longest("step")
    yield "Garbage", "%d collections; %s" % (figures["collections"], longest("collection"))
    yield "Storage", longest("storage")
    yield "Signing", longest("signing")
    free = "" if figures["heap_free_kib"] is None else ", %d free" % figures["heap_free_kib"]
    yield "Memory", "%d KiB in use%s" % (figures["heap_used_kib"], free)


def warnings(figures: "dict[str, Any]", batch_seconds: int) -> "Iterator[str]":
    if figures["cpu_percent"] > _MOST_CPU_PERCENT and figures["window_s"] >= _SETTLED_AFTER_S:
        mend = "raise scan_ms and poll_ms, or move units to another gateway"
        yield "the CPU is %d %% busy; %s" % (figures["cpu_percent"], mend)
    for work, limit_ms, words in (
        ("step", _LONGEST_STEP_MS, "control waited %d ms for one step; check events for its cause"),
        ("storage", _LONGEST_STORAGE_MS, "the flash or disk stalled for %d ms; check it for wear"),
        ("signing", 500 * batch_seconds, "a signature took %d ms; raise batch_seconds"),
    ):
        if (figures["longest_%s_ms" % work] or 0) > limit_ms:
            yield words % figures["longest_%s_ms" % work]
    if figures["heap_free_kib"] is not None and figures["heap_free_kib"] < _LEAST_FREE_KIB:
        yield "only %d KiB of memory is free; use a board with PSRAM" % figures["heap_free_kib"]
