"""Walks a trace of any length through a rule set's measure, a day at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from setwatt_host.markets.grid import DAY_S, FIVE_MINUTES_S, HOUR_S, Columns, Edges
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark, ScoredInterval, Summary
from setwatt_host.markets.sanity import RAMP_S, screened
from setwatt_host.trace import Flags, Trace, TraceSource

BLOCK_S = DAY_S
# A measure that remembers starts afresh this long before each UTC day, whatever is selected.
LEAD_IN_S = 2 * HOUR_S
# Told the seconds of trace done so far, and the seconds in all.
Progress = Callable[[int, int], None]
Figures = dict[str, float | None]


class Measure:
    """One rule set's figures for consecutive intervals."""

    interval_s: ClassVar[int]
    before_s: ClassVar[int]  # how far before the first interval it reads
    after_s: ClassVar[int]
    remembers: ClassVar[bool] = False  # whether it carries state from one call to the next
    shown: ClassVar[tuple[str, ...]] = ()  # the details in `score`'s table; JSON has them all
    mileage_heading: ClassVar[str] = "Mileage"  # "" if there is none
    needs: ClassVar[str] = (  # of a reading, for the message when none has it
        "setpoint, actual, basepoint and an assignment of 0 or more. If the trace lacks a column, "
        "give --basepoint-mw or --assigned-mw"
    )
    regulates: ClassVar[bool] = True  # whether to take the regulation award, and check the trace
    signal_rests: ClassVar[bool] = True  # whether the ISO may ask for exactly 0 for minutes on end
    without_readings: ClassVar[tuple[str, ...]] = ()  # the columns that need no good reading

    def __init__(self, options: Options) -> None:
        self.options = options

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        """At least `score`, `mileage`, `mw` and `coverage`."""
        raise NotImplementedError

    def remarks(self, figures: Figures) -> list[Remark]:
        """The rule set's own remarks on an interval in which regulation was assigned."""
        return []

    def summaries(self, intervals: Sequence[ScoredInterval]) -> list[Summary]:
        return []

    def read(self, source: TraceSource, edges: Edges) -> Trace:
        return source.window(*self._reach(source, edges))

    def _reach(self, source: TraceSource, edges: Edges) -> tuple[int, int]:
        start_s = int(edges[0]) - self.before_s - source.period_s
        return start_s, int(edges[-1]) + self.after_s + source.period_s

    def intervals(
        self, source: TraceSource, edges: Edges, progress: Progress | None = None
    ) -> Iterator[ScoredInterval]:
        """Each depends on the source alone, and not on where the edges begin or end."""
        measure, first, day_s = self, 0, None
        while first < len(edges) - 1:
            start_s = int(edges[first])
            if start_s - start_s % DAY_S != day_s:
                day_s = start_s - start_s % DAY_S
                measure = self._led_in(source, day_s - LEAD_IN_S, start_s)
            block = edges[first : np.searchsorted(edges, min(start_s + BLOCK_S, day_s + DAY_S)) + 1]
            trace, doubts = self._prepared(source, block)
            yield from self._rows(block, measure.columns(trace, block), doubts)
            first += len(block) - 1
            if progress:
                progress(int(block[-1] - edges[0]), int(edges[-1] - edges[0]))

    def _led_in(self, source: TraceSource, start_s: int, end_s: int) -> "Measure":
        if not self.remembers:
            return self
        fresh, edges = type(self)(self.options), np.array([start_s, end_s])
        fresh.columns(self._prepared(source, edges)[0], edges)
        return fresh

    def _prepared(self, source: TraceSource, edges: Edges) -> tuple[Trace, dict[Remark, Flags]]:
        if not self.regulates:
            return self.read(source, edges), {}
        start_s, end_s = self._reach(source, edges)
        start_s = min(start_s, int(edges[0]) - RAMP_S)
        trace = source.window(start_s - start_s % FIVE_MINUTES_S, end_s + -end_s % FIVE_MINUTES_S)
        if self.options.awards:
            awarded_mw = self.options.awards.regulation_mw(trace.time_s)
            known = ~np.isnan(awarded_mw)
            trace = replace(trace, assigned_mw=np.where(known, awarded_mw, trace.assigned_mw))
        return screened(trace, edges, self.options, self.signal_rests)

    def _rows(
        self, edges: Edges, columns: Columns, doubts: dict[Remark, Flags]
    ) -> Iterator[ScoredInterval]:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        doubts = {remark: where for remark, where in doubts.items() if where.any()}
        for index, (span, row) in enumerate(zip(pairwise(edges.tolist()), rows, strict=True)):
            figures: Figures = {
                name: None if math.isnan(value) else value
                for name, value in zip(columns, row, strict=True)
            }
            coverage = figures["coverage"] or 0.0
            if not coverage:
                figures = dict.fromkeys(figures) | {n: figures[n] for n in self.without_readings}
            remarks = self._all_remarks(figures, coverage)
            remarks += tuple(remark for remark, where in doubts.items() if where[index])
            del figures["coverage"]
            score, mileage, mw = (figures.pop(name) for name in ("score", "mileage", "mw"))
            yield ScoredInterval(*span, score, mileage, mw, coverage, figures, remarks)

    def _all_remarks(self, figures: Figures, coverage: float) -> tuple[Remark, ...]:
        if not coverage:
            return (Remark.NO_DATA,)
        remarks = [Remark.PARTIAL] if coverage < 1 else []
        if not figures["mw"]:
            return (*remarks, Remark.UNASSIGNED)
        if figures["score"] is None:
            remarks.append(Remark.NO_SCORE)
        return (*remarks, *self.remarks(figures))
