"""A day of a gateway's records: copies that differ, and the figures signed beside them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from setwatt.telemetry.record import Figure
from setwatt_host.batches.payload import UnitPart, read_units
from setwatt_host.markets.crosscheck import check_figure
from setwatt_host.store import spans
from setwatt_host.store.index import DAY_S, HOUR_S
from setwatt_host.store.traces import Day, record_spans
from setwatt_host.trace import Terms
from setwatt_host.verify.evidence import DayProblem, DayResult
from setwatt_host.verify.series import agreeing
from setwatt_host.words import counted, when

# How long before its interval a record can still bear on a figure.
_MEMORY_S = 120
# How far before and after a day the records lie on which its figures rest.
BEFORE_S, AFTER_S = 2 * HOUR_S, HOUR_S


def check_day(day_s: int, messages: list[bytes]) -> DayResult:
    """`messages` are the good batches of the day and of its margins."""
    by_unit = defaultdict(list)
    for message in messages:
        for part in read_units(message):
            by_unit[part.unit].append(part)
    span_s = range(day_s, day_s + DAY_S)
    figures, problems, unchecked = 0, [], Counter[str]()
    for unit, parts in by_unit.items():
        parts.sort(key=lambda part: part.times_s[0])
        day = Day.of(parts, range(span_s.start - BEFORE_S, span_s.stop + AFTER_S))
        problems += _disputes(unit, day, span_s)
        for figure, part, problem in _checked_figures(day, span_s):
            if problem and _lacks_records(parts, figure, part):
                unchecked[unit] += 1
                continue
            figures += 1
            if problem:
                problems.append(
                    DayProblem("figure", f"{unit}: {problem}", part.chain, part.sequence)
                )
    return DayResult(figures, dict(unchecked), problems)


def _disputes(unit: str, day: Day, span_s: range) -> list[DayProblem]:
    disputed_s = [time_s for time_s in day.disputed_s.tolist() if time_s in span_s]
    if not disputed_s:
        return []
    rivals = " and in ".join(
        f"batch {part.sequence} of chain {part.chain}"
        for part in day.parts
        if disputed_s[0] in part.times_s
    )
    detail = (
        f"{unit} has {counted(len(disputed_s), 'record')} signed twice with different values, the "
        f"first at {when(disputed_s[0])} in {rivals}; if one is a clone's, see `setwatt quarantine`"
    )
    return [DayProblem("disputed", detail)]


def _checked_figures(day: Day, span_s: range) -> Iterator[tuple[Figure, UnitPart, str | None]]:
    """Each figure that was signed in the span, and what is wrong with it."""
    runs: dict[tuple[Terms, int], list[tuple[Figure, UnitPart]]] = defaultdict(list)
    for part in day.parts:
        if part.figures and part.times_s[0] in span_s:
            runs[part.terms, part.running_since_s] += [(each, part) for each in part.figures]
    for (terms, since_s), signed in runs.items():
        source = replace(day.trace, terms=terms)
        passed = set(agreeing([figure for figure, _ in signed], source, since_s, span_s))
        for place, (figure, part) in enumerate(signed):
            yield figure, part, None if place in passed else check_figure(figure, source, since_s)


def _lacks_records(parts: list[UnitPart], figure: Figure, last: UnitPart) -> bool:
    """Whether there is a gap between the figure's first record and the end of `last`."""
    needed = range(max(last.running_since_s, figure.start_s - _MEMORY_S), last.times_s[-1])
    near = [part for part in parts if needed.start - HOUR_S < part.times_s[0] <= needed.stop]
    return bool(spans.without(needed, [span for part in near for span in record_spans(part)]))
