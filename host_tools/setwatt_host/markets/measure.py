"""Walks a trace of any length through a rule set's measure, a day at a time."""

import math
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np

from setwatt_host.markets.grid import HOUR_S, Columns, Edges
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark, ScoredInterval
from setwatt_host.trace import Trace, TraceSource

BLOCK_S = 24 * HOUR_S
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
    mileage_heading: ClassVar[str] = "Mileage"

    def __init__(self, options: Options) -> None:
        self.options = options

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        """At least `score`, `mileage`, `mw` and `coverage`."""
        raise NotImplementedError

    def remarks(self, figures: Figures) -> list[Remark]:
        """The rule set's own remarks on an interval in which regulation was assigned."""
        return []

    def read(self, source: TraceSource, edges: Edges) -> Trace:
        start_s = int(edges[0]) - self.before_s - source.period_s
        return source.window(start_s, int(edges[-1]) + self.after_s + source.period_s)

    def intervals(
        self, source: TraceSource, edges: Edges, progress: Progress | None = None
    ) -> Iterator[ScoredInterval]:
        if self.remembers:
            # PERFAGC and the modified signal must not start afresh where a selection starts.
            lead_in = np.array([edges[0] - HOUR_S, edges[0]])
            self.columns(self.read(source, lead_in), lead_in)
        first = 0
        while first < len(edges) - 1:
            block = edges[first : np.searchsorted(edges, edges[first] + BLOCK_S) + 1]
            yield from self._rows(block, self.columns(self.read(source, block), block))
            first += len(block) - 1
            if progress:
                progress(int(block[-1] - edges[0]), int(edges[-1] - edges[0]))

    def _rows(self, edges: Edges, columns: Columns) -> Iterator[ScoredInterval]:
        times_s = edges.tolist()
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        for start_s, end_s, row in zip(times_s[:-1], times_s[1:], rows, strict=True):
            figures: Figures = {
                name: None if math.isnan(value) else value
                for name, value in zip(columns, row, strict=True)
            }
            coverage = figures["coverage"] or 0.0
            if not coverage:
                figures = dict.fromkeys(figures)
            remarks = self._all_remarks(figures, coverage)
            del figures["coverage"]
            score, mileage, mw = (figures.pop(name) for name in ("score", "mileage", "mw"))
            yield ScoredInterval(start_s, end_s, score, mileage, mw, coverage, figures, remarks)

    def _all_remarks(self, figures: Figures, coverage: float) -> tuple[Remark, ...]:
        if not coverage:
            return (Remark.NO_DATA,)
        remarks = [Remark.PARTIAL] if coverage < 1 else []
        if not figures["mw"]:
            return (*remarks, Remark.UNASSIGNED)
        if figures["score"] is None:
            remarks.append(Remark.NO_SCORE)
        return (*remarks, *self.remarks(figures))
