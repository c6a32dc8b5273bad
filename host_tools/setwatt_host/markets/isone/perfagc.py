"""PERFAGC, service MW and regulation capability (Manual M-REG, 1.1 and 2.1)."""

import math

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.measure import Figures, Measure
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark
from setwatt_host.trace import Floats, Trace

SAMPLE_S = 4
CAPABILITY_MINUTES = 5
LEAST_RANGE_MW = 10
LEAST_RESPONSE_MW_PER_MIN = 1
# The estimate weighs errors against the regulation asked, or this share of the assignment.
LEAST_SCALE = 0.1


def regulation_capability(response_mw_per_min: float, range_mw: float) -> float:
    """The lesser of five minutes at the response rate, and half the regulating range."""
    return min(CAPABILITY_MINUTES * response_mw_per_min, range_mw / 2)


def minimum_range(deadband_mw: float = 0) -> float:
    """The narrowest regulating range of a valid offer."""
    return max(LEAST_RANGE_MW, 2 * deadband_mw + 1)


def regulating_range(assigned_mw: Floats, options: Options) -> Floats:
    """The assignment on each side of the basepoint, but no wider than the unit's limits."""
    limited = options.low_mw is not None and options.high_mw is not None
    widest_mw = (options.high_mw or 0) - (options.low_mw or 0) if limited else math.inf
    return np.clip(2 * assigned_mw, 0, widest_mw)


def capability(assigned_mw: Floats, options: Options) -> Floats:
    most_mw = regulation_capability(options.response_mw_per_min(), math.inf)
    return np.minimum(most_mw, regulating_range(assigned_mw, options) / 2)


def perfect_response(
    setpoint_mw: Floats, response_mw_per_min: float, before_mw: float = math.nan
) -> Floats:
    """From setpoints 4 s apart. Without a level before them, and after a gap, it starts on them."""
    step_mw = response_mw_per_min * SAMPLE_S / 60
    level_mw, levels_mw = before_mw, []
    for target_mw in setpoint_mw.tolist():
        if target_mw > level_mw + step_mw:
            level_mw += step_mw
        elif target_mw < level_mw - step_mw:
            level_mw -= step_mw
        else:  # also where either is NaN
            level_mw = target_mw
        levels_mw.append(level_mw)
    return np.array(levels_mw)


def _tracking(samples: Trace, edges: Edges, target_mw: Floats) -> Floats:
    """1 − mean |actual − target| ÷ the regulation that the target asked for."""
    bins = Bins.of(samples, edges)
    asked_mw = np.abs(target_mw - samples.basepoint_mw)
    weighed = ~np.isnan(asked_mw)
    least_mw = LEAST_SCALE * bins.total(samples.assigned_mw, weighed)
    error_mw = bins.total(np.abs(samples.actual_mw - target_mw), weighed)
    tracking = grid.shortfall_score(error_mw, np.maximum(bins.total(asked_mw), least_mw))
    return np.where(bins.count(weighed) > 0, tracking, np.nan)


class PerfectAgc(Measure):
    """The figures that the gateway also streams, and the estimate of a score."""

    before_s = after_s = 0
    remembers = True
    shown, mileage_heading = ("perfagc_mw", "minutes"), "Service MW"

    def __init__(self, options: Options, before_mw: float = math.nan) -> None:
        """`before_mw` is PERFAGC at the sample before the first interval."""
        super().__init__(options)
        self._response_mw_per_min = options.response_mw_per_min()
        self._before_mw = before_mw

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        samples = grid.resample(trace, int(edges[0]), int(edges[-1]), SAMPLE_S)
        bins = Bins.of(samples, edges)
        regulating = grid.is_regulating(samples)
        setpoint_mw = np.where(regulating, samples.setpoint_mw, np.nan)
        level_mw = perfect_response(setpoint_mw, self._response_mw_per_min, self._before_mw)
        moves_mw = grid.movement(np.concatenate(([self._before_mw], level_mw)))[1:]
        self._before_mw = float(level_mw[-1])

        perfagc_tracking = _tracking(samples, edges, level_mw)
        return {
            # A unit that is faster than its offer leaves PERFAGC behind, and is not to lose by it.
            "score": np.maximum(perfagc_tracking, _tracking(samples, edges, setpoint_mw)),
            "perfagc_tracking": perfagc_tracking,
            "mileage": bins.total(moves_mw),
            "perfagc_mw": bins.mean(level_mw),
            "minutes": bins.count(regulating) * SAMPLE_S / 60,
        }


class HourlyService(PerfectAgc):
    """Adds the capability, which is the MW, and the coverage."""

    interval_s = grid.HOUR_S

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        bins = Bins.of(trace, edges)
        covered = grid.is_covered(trace, grid.is_read(trace))
        assigned = covered & (trace.assigned_mw > 0)
        return {
            **super().columns(trace, edges),
            "mw": np.nan_to_num(bins.mean(capability(trace.assigned_mw, self.options), assigned)),
            "range_mw": bins.mean(regulating_range(trace.assigned_mw, self.options), assigned),
            "coverage": bins.share(covered),
        }

    def remarks(self, figures: Figures) -> list[Remark]:
        remarks = [] if figures["score"] is None else [Remark.ESTIMATE]
        narrow = round(figures["range_mw"] or 0, 6) < minimum_range(self.options.deadband_mw or 0)
        if narrow or self._response_mw_per_min < LEAST_RESPONSE_MW_PER_MIN:
            remarks.append(Remark.INVALID_OFFER)
        return remarks


class HourlySettled(HourlyService):
    """Adds when the hour's good readings begin and end, in seconds into it."""

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        read_s = np.append(trace.time_s[grid.is_covered(trace, grid.is_read(trace))], 0)
        after = np.searchsorted(read_s[:-1], edges)
        return super().columns(trace, edges) | {
            "first_s": (read_s[after[:-1]] - edges[:-1]).astype(np.float64),
            "until_s": (read_s[after[1:] - 1] + trace.period_s - edges[:-1]).astype(np.float64),
        }


class FiveMinuteService(HourlyService):
    interval_s = grid.FIVE_MINUTES_S
