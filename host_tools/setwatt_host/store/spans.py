"""Sets of whole numbers, such as batch numbers or seconds, held as ranges."""

import bisect
from collections.abc import Iterable
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

# Every batch number that the format allows.
EVERY = range(1 << 53)


def _from_ends(ends: object) -> range:
    match ends:
        case range():
            return ends
        case [int(start), int(stop)]:
            return range(start, stop)
    raise ValueError


# A range that can be kept in JSON.
Span = Annotated[range, PlainValidator(_from_ends), PlainSerializer(lambda s: [s.start, s.stop])]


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
    return minus([span], others)


def minus(spans: Iterable[range], others: Iterable[range]) -> list[range]:
    holes, pieces = merged(others), []
    for span in merged(spans):
        start = span.start
        at = bisect.bisect_right(holes, start, key=lambda hole: hole.stop)
        while at < len(holes) and holes[at].start < span.stop:
            pieces.append(range(start, holes[at].start))
            start, at = holes[at].stop, at + 1
        pieces.append(range(start, span.stop))
    return list(filter(None, pieces))


def common(spans: list[range], others: Iterable[range]) -> list[range]:
    return minus(spans, minus(spans, others))


def holds(spans: Iterable[range], number: int) -> bool:
    return any(number in span for span in spans)


def total(spans: Iterable[range]) -> int:
    return sum(map(len, spans))
