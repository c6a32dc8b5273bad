"""PJM's performance scores and mileage."""

from typing import ClassVar

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.measure import Figures, Measure
from setwatt_host.markets.options import Options
from setwatt_host.markets.pjm.correlation import MARK_S, PPM, SPAN, accuracy_and_delay, window_sums
from setwatt_host.markets.results import Remark
from setwatt_host.trace import Floats, Trace

HALF_HOUR_S = 1800
# Signal and response are held to this many assignments, so that every sum fits 64 bits.
MOST_ASSIGNMENTS = 100


def share_ppm(level_mw: Floats, trace: Trace) -> Floats:
    """(level − basepoint) ÷ assignment, in whole millionths. NaN without an assignment."""
    offset_w = grid.watts(level_mw - trace.basepoint_mw)
    share = np.floor(grid.ratio(offset_w * PPM, grid.watts(trace.assigned_mw)) + 0.5)
    return np.clip(share, -MOST_ASSIGNMENTS * PPM, MOST_ASSIGNMENTS * PPM)


def _per_reading(trace: Trace, edges: Edges) -> Columns:
    """What is taken from every reading, not only from the marks."""
    bins = Bins.of(trace, edges)
    signal = share_ppm(trace.setpoint_mw, trace)
    signal_share = bins.share(~np.isnan(signal))
    covered = grid.is_covered(trace, ~np.isnan(signal + trace.actual_mw))
    return {
        "mileage": np.where(signal_share > 0, bins.total(grid.movement(signal)) / PPM, np.nan),
        "mw": bins.mean(trace.assigned_mw, covered),
        "coverage": bins.share(covered),
        "signal_share": signal_share,
    }


class _Marks:
    """Signal and response every 10 s. Both are NaN at a mark where either is, or off control."""

    def __init__(self, trace: Trace, edges: Edges, after_s: int) -> None:
        marks = grid.resample(trace, int(edges[0]), int(edges[-1]) + after_s, MARK_S)
        self.bins = Bins.of(marks, edges)
        signal, response = share_ppm(marks.setpoint_mw, marks), share_ppm(marks.actual_mw, marks)
        read = ~np.isnan(signal + response)
        self.good = read & grid.is_regulating(marks)
        self.control_share = grid.ratio(self.bins.count(self.good), self.bins.count(read))
        self.signal = np.where(self.good, signal, np.nan)
        self.response = np.where(self.good, response, np.nan)

    def scores(self, on_control: Floats) -> Columns:
        """From the score of the time on control. The rest of the time scores 0."""
        share = self.control_share
        return {
            "score": np.where(share == 0, 0, on_control * share),
            "on_control_score": on_control,
            "control_share": share,
        }

    def errors(self) -> tuple[Floats, Floats, Floats]:
        """For each interval: the marks that count, their summed error, their summed |signal|."""
        signal = self.signal[:-1]
        error = np.minimum(np.abs(self.response[:-1] - signal), np.abs(self.response[1:] - signal))
        counted = ~np.isnan(error)
        bins = self.bins
        return bins.count(counted), bins.total(error), bins.total(np.abs(signal), counted)


class _Score(Measure):
    signal_rests = False

    def remarks(self, figures: Figures) -> list[Remark]:
        return [] if figures["control_share"] in (None, 1) else [Remark.OFF_CONTROL]


class Score2015(_Score):
    """(accuracy + delay + precision) ÷ 3, by the hour."""

    interval_s = grid.HOUR_S
    before_s = 0
    after_s = (SPAN - 1) * MARK_S
    shown = ("accuracy", "delay", "precision")

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        marks = _Marks(trace, edges, self.after_s)
        accuracies, delays = accuracy_and_delay(
            np.where(marks.good, marks.signal, 0).astype(np.int64),
            np.where(marks.good, marks.response, 0).astype(np.int64),
        )
        # A window counts only if every shift could be tried; any other would lean one way.
        whole = window_sums(marks.good.astype(np.int64), SPAN) == SPAN
        accuracy, delay = marks.bins.mean(accuracies, whole), marks.bins.mean(delays, whole)
        count, error, signal = marks.errors()
        precision = np.where(count > 0, grid.shortfall_score(error, signal), np.nan)
        return {
            **marks.scores((accuracy + delay + precision) / 3),
            "accuracy": accuracy,
            "delay": delay,
            "precision": precision,
            "windows": marks.bins.count(whole),
            **_per_reading(trace, edges),
        }

    def remarks(self, figures: Figures) -> list[Remark]:
        if off_control := super().remarks(figures):
            return off_control
        windows_s = (figures["windows"] or 0) * MARK_S
        # A trace that begins a few seconds into the hour lacks the first window, and no other.
        if figures["score"] is None or windows_s >= self.interval_s - MARK_S:
            return []
        known_share = min(figures["coverage"] or 0, figures["signal_share"] or 0)
        if known_share == 1:
            return [Remark.PROVISIONAL]
        return [Remark.FEW_WINDOWS] if 2 * windows_s < known_share * self.interval_s else []


class Score2025(_Score):
    """1 − mean error ÷ (0.5 × mean |signal| + 0.5), by the half hour."""

    interval_s = HALF_HOUR_S
    before_s = 0
    after_s = MARK_S

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        marks = _Marks(trace, edges, self.after_s)
        count, error, signal = marks.errors()
        score = grid.shortfall_score(error, 0.5 * signal + 0.5 * PPM * count)
        return {
            **marks.scores(np.where(count > 0, score, np.nan)),
            "marks": count,
            **_per_reading(trace, edges),
        }


class _Paid(Measure):
    """A paid interval's own MW, coverage and time on control, with the score that covers it."""

    scored: ClassVar[type[Measure]]
    signal_rests = False

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._scored = self.scored(options)

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        longer = grid.regular_edges(int(edges[0]), int(edges[-1]), self.scored.interval_s)
        rows = (edges[:-1] - longer[0]) // self.scored.interval_s
        scored = {name: each[rows] for name, each in self._scored.columns(trace, longer).items()}
        columns = {f"scored_{name}": each for name, each in scored.items()}
        if self.interval_s == self.scored.interval_s:
            return columns | scored
        marks = _Marks(trace, edges, 0)
        # A few seconds of readings may hold no mark; they go by the longer interval.
        unmarked = np.isnan(marks.control_share)
        marks.control_share[unmarked] = scored["control_share"][unmarked]
        return columns | marks.scores(scored["on_control_score"]) | _per_reading(trace, edges)

    def remarks(self, figures: Figures) -> list[Remark]:
        scored = {n.removeprefix("scored_"): v for n, v in figures.items() if "scored_" in n}
        remarks: list[Remark] = [r for r in self._scored.remarks(scored) if r != Remark.OFF_CONTROL]
        return remarks if figures["control_share"] in (None, 1) else [Remark.OFF_CONTROL]


class Hours2015(_Paid):
    scored = Score2015
    interval_s = grid.HOUR_S
    before_s = 0
    after_s = Score2015.after_s


class FiveMinutes2018(_Paid):
    scored = Score2015
    interval_s = grid.FIVE_MINUTES_S
    before_s = grid.HOUR_S
    after_s = grid.HOUR_S + Score2015.after_s


class FiveMinutes2025(_Paid):
    scored = Score2025
    interval_s = grid.FIVE_MINUTES_S
    before_s = HALF_HOUR_S
    after_s = HALF_HOUR_S + MARK_S
