"""Readings on the grid that a rule asks for, and their sums over intervals."""

import numpy as np
from numpy.typing import NDArray

from setwatt_host.trace import Flags, Floats, Trace

Integers = NDArray[np.int64]
# Interval i is edges[i] <= t < edges[i + 1], in Unix time.
Edges = Integers
# A figure for each interval, by name. NaN is a figure that could not be measured.
Columns = dict[str, Floats]

DAY_S = 86_400
HOUR_S = 3600
FIVE_MINUTES_S = 300
WATTS_PER_MW = 1_000_000


def regular_edges(start_s: int, end_s: int, interval_s: int) -> Edges:
    """The intervals of the UTC grid that overlap start_s <= t < end_s.

    US time zones are whole hours from UTC, so these are the market's on days of any length.
    """
    return np.arange(start_s - start_s % interval_s, end_s + interval_s, interval_s, dtype=np.int64)


def resample(trace: Trace, start_s: int, end_s: int, step_s: int) -> Trace:
    """At each multiple of step_s in start_s <= t < end_s, the reading in force then.

    The trace must reach over those times. A reading holds for one period, so no gap is filled.
    """
    first_s = start_s + -start_s % step_s
    index = (np.arange(first_s, end_s, step_s) - trace.start_s) // trace.period_s
    return Trace(
        first_s,
        step_s,
        trace.setpoint_mw[index],
        trace.actual_mw[index],
        trace.basepoint_mw[index],
        trace.assigned_mw[index],
        None if trace.on_control is None else trace.on_control[index],
        None if trace.pickup is None else trace.pickup[index],
    )


def since(trace: Trace, start_s: int) -> Trace:
    """The same span, with gaps in place of the readings before start_s."""
    if start_s <= trace.start_s:
        return trace
    return trace.window(start_s, trace.end_s).window(trace.start_s, trace.end_s)


def watts(megawatts: Floats) -> Floats:
    """Whole numbers, so that a comparison is not decided by how a decimal is stored."""
    return np.rint(megawatts * WATTS_PER_MW)


def is_read(trace: Trace) -> Flags:
    return ~np.isnan(trace.setpoint_mw + trace.actual_mw)


def is_covered(trace: Trace, good: Flags) -> Flags:
    """Time without an assignment needs no other reading to be settled. A negative one is bad."""
    covered: Flags = (good & (trace.assigned_mw > 0)) | (trace.assigned_mw == 0)
    return covered


def is_regulating(trace: Trace) -> Flags:
    regulating = is_read(trace) & (trace.assigned_mw > 0)
    return regulating if trace.on_control is None else regulating & trace.on_control


def movement(levels: Floats) -> Floats:
    """The size of the step into each reading; NaN beside a gap."""
    steps = np.full(len(levels), np.nan)
    steps[1:] = np.abs(levels[1:] - levels[:-1])
    return steps


def ratio(dividend: Floats, divisor: Floats) -> Floats:
    """NaN where the divisor is not above zero."""
    result: Floats = dividend / np.where(divisor > 0, divisor, np.nan)
    return result


def shortfall_score(error: Floats, scale: Floats) -> Floats:
    """1 − error ÷ scale, not below 0. Where nothing was asked, any error scores 0."""
    return np.where(error == 0, 1.0, np.fmax(0.0, 1 - ratio(error, scale)))


class Bins:
    """Sums over each interval of values that lie step_s apart from first_s. NaN adds nothing."""

    def __init__(self, first_s: int, step_s: int, edges: Edges) -> None:
        self._cuts = -((first_s - edges) // step_s)

    @classmethod
    def of(cls, trace: Trace, edges: Edges) -> "Bins":
        return cls(trace.start_s, trace.period_s, edges)

    @property
    def size(self) -> Floats:
        """How many readings each interval has room for."""
        return (self._cuts[1:] - self._cuts[:-1]).astype(np.float64)

    def count(self, chosen: Flags) -> Floats:
        return self._add_up(chosen)

    def total(self, values: Floats, chosen: Flags | None = None) -> Floats:
        return self._add_up(np.where(_known(values, chosen), values, 0.0))

    def mean(self, values: Floats, chosen: Flags | None = None) -> Floats:
        known = _known(values, chosen)
        return ratio(self._add_up(np.where(known, values, 0.0)), self._add_up(known))

    def share(self, chosen: Flags) -> Floats:
        return self.count(chosen) / np.maximum(self.size, 1)

    def _add_up(self, values: Floats | Flags) -> Floats:
        # Each interval by itself: differences of a running sum would depend on where it began.
        padded = np.append(values[: self._cuts[-1]], 0.0)
        return np.where(self.size > 0, np.add.reduceat(padded, self._cuts[:-1]), 0.0)


def _known(values: Floats, chosen: Flags | None) -> Flags:
    known = ~np.isnan(values)
    return known if chosen is None else known & chosen
