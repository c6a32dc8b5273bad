"""Sets of whole numbers, such as batch numbers or seconds, held as ranges."""

from collections.abc import Iterable


def merged(spans: Iterable[range]) -> list[range]:
    """The same numbers, in rising ranges that do not touch."""
    result: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if result and span.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, span.stop))
        else:
            result.append(span)
    return result


def append(spans: list[range], start: int, stop: int) -> None:
    """Add a range, by growing the last one if it ends there."""
    if spans and spans[-1].stop == start:
        start = spans.pop().start
    spans.append(range(start, stop))


def runs(numbers: Iterable[int]) -> list[range]:
    result: list[range] = []
    for number in sorted(numbers):
        append(result, number, number + 1)
    return result


def without(span: range, others: Iterable[range]) -> list[range]:
    pieces = []
    start = span.start
    for other in merged(others):
        pieces.append(range(start, min(other.start, span.stop)))
        start = max(start, other.stop)
    return [piece for piece in (*pieces, range(start, span.stop)) if piece]
