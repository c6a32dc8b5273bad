"""A unit's records: gaps in time, copies that differ, and the figures signed beside them."""

import bisect
import itertools
from collections import defaultdict
from dataclasses import dataclass

from setwatt.telemetry.record import RECORD_SECONDS, Figure
from setwatt_host.batches.payload import UnitPart
from setwatt_host.markets.crosscheck import check_figure
from setwatt_host.store import spans
from setwatt_host.store.traces import DAY_S, StoredTrace
from setwatt_host.trace import Terms, Trace
from setwatt_host.verify.findings import Findings
from setwatt_host.verify.recursions import agreeing
from setwatt_host.words import counted, duration, when

# How long before its interval a record can still bear on a figure.
_MEMORY_S = 120


@dataclass(frozen=True)
class _UnderTerms:
    """The stored trace, with the terms of the run that made a figure."""

    whole: StoredTrace
    terms: Terms
    start_s: int
    end_s: int
    period_s: int
    notes: tuple[str, ...] = ()

    def window(self, start_s: int, end_s: int) -> Trace:
        return self.whole.window(start_s, end_s, self.terms)


class UnitCheck:
    """Takes the unit's part of every good batch with `add`."""

    def __init__(self, unit: str, problems: Findings, notes: Findings) -> None:
        self.records = 0
        self.figures = 0
        self._unit = unit
        self._problems = problems
        self._notes = notes
        self._covered: list[range] = []
        self._unchecked = 0
        self._copies = 0
        self._has_figures = False

    def add(self, part: UnitPart) -> None:
        times_s = part.times_s
        self._copies += len(times_s)
        self._has_figures |= bool(part.figures)
        if isinstance(times_s, range):
            spans.append(self._covered, times_s.start, times_s.stop)
        else:
            for time_s in times_s:
                spans.append(self._covered, time_s, time_s + RECORD_SECONDS)

    def report_gaps(self) -> None:
        self._covered = spans.merged(self._covered)
        self.records = sum(map(len, self._covered)) // RECORD_SECONDS
        for before, after in itertools.pairwise(self._covered):
            length = duration(after.start - before.stop)
            detail = f"{self._unit} has no records for {length} from {when(before.stop)}"
            self._notes.add("time_gap", detail)

    @property
    def needs_its_records(self) -> bool:
        """Whether `check_day` has anything to do. Call `report_gaps` first."""
        return self._has_figures or self._copies > self.records

    def check_day(self, trace: StoredTrace, day_s: int) -> None:
        day = trace.day(day_s)
        if len(day.disputed_s):
            detail = (
                f"{self._unit} has {counted(len(day.disputed_s), 'record')} signed twice with "
                f"different values, the first at {when(int(day.disputed_s[0]))}"
            )
            self._problems.add("disputed", detail)
        runs: dict[tuple[Terms, int], list[tuple[Figure, UnitPart]]] = defaultdict(list)
        for part in day.parts:
            if part.figures and day_s <= part.times_s[0] < day_s + DAY_S:
                runs[part.terms, part.running_since_s] += [(each, part) for each in part.figures]
        for (terms, since_s), signed in runs.items():
            source = _UnderTerms(trace, terms, trace.start_s, trace.end_s, trace.period_s)
            figures = [figure for figure, _ in signed]
            passed = set(agreeing(figures, source, since_s, range(day_s, day_s + DAY_S)))
            self.figures += len(passed)
            for place, (figure, part) in enumerate(signed):
                if place not in passed:
                    self._check_figure(figure, part, source)

    def report_unchecked(self) -> None:
        if self._unchecked:
            detail = (
                f"{counted(self._unchecked, 'figure')} of {self._unit} cannot be recomputed, "
                "for want of records"
            )
            self._notes.add("unchecked", detail)

    def _check_figure(self, figure: Figure, part: UnitPart, source: _UnderTerms) -> None:
        since_s = part.running_since_s
        problem = check_figure(figure, source, since_s)
        if problem and self._lacks_records(max(since_s, figure.start_s - _MEMORY_S), part):
            self._unchecked += 1
            return
        self.figures += 1
        if problem:
            self._problems.add("figure", f"{self._unit}: {problem}", part.chain, part.sequence)

    def _lacks_records(self, from_s: int, part: UnitPart) -> bool:
        """Whether there is a gap between `from_s` and the end of the part."""
        count = bisect.bisect_right(self._covered, part.times_s[-1], key=lambda run: run.start)
        return self._covered[count - 1].start > from_s
