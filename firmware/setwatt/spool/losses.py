"""Enters lost batches in the ledger, as few ranges: "Losses" in docs/reference/formats.md."""

from setwatt.spool.ledger import FIRST, LAST

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.spool.ledger import Ledger
    from setwatt.spool.segments import Segments

MAX_LOSSES = 16
_CHAIN, _FROM, _TO, _REASON = 0, 3, 4, 5


def enter(ledger: "Ledger", first: int, last: int, reason: str, times_s: "tuple[Any, Any]") -> bool:
    """Returns whether any of it is news."""
    news = False
    for chain, _ in ledger.chains:
        start, end = ledger.numbers_of(chain) or (0, 0)
        low, high = max(first, start), min(last, end - 1)
        if low <= high and not any(
            old[FIRST] <= low and high <= old[LAST] for old in ledger.losses
        ):
            ledger.losses.append([chain, low, high, times_s[0], times_s[1], reason, None])
            news = True
    ledger.losses.sort(key=lambda loss: loss[FIRST])
    while _join_two(ledger.losses):
        pass
    ledger.pass_losses()
    return news


def _join_two(losses: "list[list[Any]]") -> bool:
    gaps = [
        (after[FIRST] - before[LAST] - 1, before[_REASON] != after[_REASON], index)
        for index, (before, after) in enumerate(zip(losses, losses[1:]))
        if before[_CHAIN] == after[_CHAIN]
    ]
    # Past the limit, the batches between the two nearest losses are given up as well.
    joinable = [gap for gap in gaps if len(losses) > MAX_LOSSES or (gap[0] <= 0 and not gap[1])]
    if joinable:
        index = min(joinable)[2]
        losses[index : index + 2] = [_joined(losses[index], losses[index + 1])]
    return bool(joinable)


def _joined(before: "list[Any]", after: "list[Any]") -> "list[Any]":
    starts, ends = (before[_FROM], after[_FROM]), (before[_TO], after[_TO])
    return [
        before[_CHAIN],
        before[FIRST],
        max(before[LAST], after[LAST]),
        None if None in starts else min(starts),
        None if None in ends else max(ends),
        after[_REASON],
        None,
    ]


async def times_between(
    segments: "Segments", first: int, end: int
) -> "tuple[int | None, int | None]":
    """The times that these batches' records lie within; None unless all of them can be read."""
    bounds: "list[int]" = []
    for sequence in range(first, end):
        try:
            stored = await segments.find(sequence, sequence + 1)
        except OSError:
            stored = None
        if not stored:
            return None, None
        if stored.from_s is not None:
            bounds = [min(bounds + [stored.from_s]), max(bounds + [stored.to_s])]
    return (bounds[0], bounds[1]) if bounds else (None, None)
