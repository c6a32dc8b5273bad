"""NYISO's control errors, performance index and payment factor (manual, Attachment D)."""

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.measure import Measure
from setwatt_host.markets.nyiso.envelope import SCAN_S, SCANS, Seed, envelope
from setwatt_host.markets.options import Options
from setwatt_host.trace import Flags, Floats, Trace

CHECK_S = 30
GRACE = 0.10
SCHEDULE_MINUTES = 5
_READING_S = 2
# A record has one basepoint to two setpoints, so finer steps would see a ramp as movement.
_MOVEMENT_S = 4
_PER_CHECK = CHECK_S // _READING_S


def performance_index(margin_mw: Floats, error_mw: Floats, regulating_share: Floats) -> Floats:
    """PI = ((URM − (PCE + NCE)) ÷ URM + 0.10) × RegPeriod ÷ s, within 0…1."""
    index = (grid.ratio(margin_mw - error_mw, margin_mw) + GRACE) * regulating_share
    return np.clip(index, 0, 1)


def payment_factor(index: Floats, scaling_factor: float = 0) -> Floats:
    """K = (PI − PSF) ÷ (1 − PSF), within 0…1."""
    return np.clip((index - scaling_factor) / (1 - scaling_factor), 0, 1)


def _is_obliged(trace: Trace) -> Flags:
    """To follow the AGC signal. A pickup suspends that (Rate Schedule 3, 15.3.9)."""
    obliged = trace.assigned_mw > 0
    if trace.on_control is not None:
        obliged &= trace.on_control
    return obliged if trace.pickup is None else obliged & ~trace.pickup


class ControlError(Measure):
    """The figures that the gateway also streams."""

    interval_s = grid.FIVE_MINUTES_S
    before_s = 2 * CHECK_S
    after_s = _READING_S
    remembers = True
    shown, mileage_heading = ("index", "pce_mw", "nce_mw", "aauce_mw"), "Movement MW"

    def __init__(self, options: Options, seed: Seed | None = None) -> None:
        """`seed` is the modified signal five scans before the first interval."""
        super().__init__(options)
        self._response_mw_per_min = options.response_mw_per_min()
        self._seed = seed

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        bins = Bins.of(trace, edges)
        covered = grid.is_covered(trace, grid.is_read(trace))
        regulating_share = grid.ratio(bins.count(grid.is_regulating(trace)), bins.count(covered))
        checks, due, over_mw, under_mw = self._checks(trace, edges)
        # A missing check is not a passed one: the margin shrinks with the checks that were made.
        made_share = np.where(due > 0, grid.ratio(checks, due), 1)
        margin_mw = self._response_mw_per_min * (edges[1:] - edges[:-1]) / 60 * made_share
        assigned = bins.count(covered & (trace.assigned_mw > 0)) > 0
        index = performance_index(margin_mw, over_mw + under_mw, regulating_share)
        return {
            "index": np.where(assigned, index, np.nan),
            "pce_mw": over_mw,
            "nce_mw": under_mw,
            "urm_mw": margin_mw,
            "aauce_mw": self._average_error(trace, edges),
            "checks": checks,
            "regulating_share": regulating_share,
            "coverage": bins.share(covered),
        }

    def _checks(self, trace: Trace, edges: Edges) -> tuple[Floats, Floats, Floats, Floats]:
        """Checks made and due, PCE and NCE. A check counts where its 30 seconds end."""
        first_s = int(edges[0]) - int(edges[0]) % CHECK_S
        last_s = int(edges[-1]) - int(edges[-1]) % CHECK_S
        readings = grid.resample(trace, first_s, last_s + 1, _READING_S)
        # Each check sees the base points of its 30 seconds, both ends included.
        setpoint_mw = readings.setpoint_mw
        past_mw = setpoint_mw[:-1].reshape(-1, _PER_CHECK)
        now_mw, actual_mw = (mw[_PER_CHECK::_PER_CHECK] for mw in (setpoint_mw, readings.actual_mw))
        over_mw = np.maximum(0, actual_mw - np.maximum(past_mw.max(axis=1), now_mw))
        under_mw = np.maximum(0, np.minimum(past_mw.min(axis=1), now_mw) - actual_mw)
        obliged = _is_obliged(readings)[_PER_CHECK - 1 :: _PER_CHECK]
        bins = Bins(first_s + CHECK_S - 1, CHECK_S, edges)
        made = ~np.isnan(over_mw)
        return (
            bins.count(made),
            bins.size,
            bins.total(over_mw, obliged),
            bins.total(under_mw, obliged),
        )

    def rates(self, scans: Trace) -> Floats:
        """The modified signal's MW a minute: that of the regulation scheduled, not offered."""
        scheduled_mw = np.where(scans.assigned_mw > 0, scans.assigned_mw, np.inf)
        return np.minimum(scheduled_mw / SCHEDULE_MINUTES, self._response_mw_per_min)

    def _average_error(self, trace: Trace, edges: Edges) -> Floats:
        scans = grid.resample(trace, int(edges[0]) - SCANS * SCAN_S, int(edges[-1]), SCAN_S)
        bounds = envelope(scans.setpoint_mw, scans.actual_mw, self.rates(scans), self._seed)
        self._seed = bounds.seed(-SCANS)
        return Bins.of(scans, edges).mean(bounds.error_mw, _is_obliged(scans))


class AtResponseRate(ControlError):
    """As the gateways of version 1 sign it: the modified signal moves at the rate offered."""

    def rates(self, scans: Trace) -> Floats:
        return np.full(len(scans), self._response_mw_per_min)


class Performance(ControlError):
    """Adds the payment factor K, which is the score, and the MW of movement and of schedule."""

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        columns = super().columns(trace, edges)
        bins = Bins.of(trace, edges)
        covered = grid.is_covered(trace, grid.is_read(trace))
        assigned = covered & (trace.assigned_mw > 0)
        if self.options.storage:
            mw = bins.mean(trace.assigned_mw, covered)
            # K is 1 while it is on control. Time off control is no regulation at all.
            factor = grid.ratio(bins.count(grid.is_regulating(trace)), bins.count(assigned))
        else:
            factor = self.factor(columns["index"])
            # The index already counts the time without regulation, so the schedule must not.
            mw = np.nan_to_num(bins.mean(trace.assigned_mw, assigned))
        return {
            "score": np.where(mw > 0, factor, np.nan),
            "mileage": self._instructed_mw(trace, edges),
            "mw": mw,
            **columns,
        }

    def _instructed_mw(self, trace: Trace, edges: Edges) -> Floats:
        """The movement of the setpoint about the basepoint, whose own ramp is not movement."""
        samples = grid.resample(trace, int(edges[0]) - _MOVEMENT_S, int(edges[-1]), _MOVEMENT_S)
        assigned = grid.is_read(samples) & (samples.assigned_mw > 0)
        setpoint_mw = np.where(assigned, samples.setpoint_mw, np.nan)
        whole_mw = grid.movement(setpoint_mw)
        own_mw = grid.movement(setpoint_mw - samples.basepoint_mw)
        # A new basepoint that the setpoint has yet to ramp to has moved nothing.
        fastest_mw = self._response_mw_per_min * max(trace.period_s, _MOVEMENT_S) / 30
        ramping = grid.movement(samples.basepoint_mw) <= fastest_mw
        moved_mw = np.where(ramping, own_mw, np.fmin(own_mw, whole_mw))
        return Bins.of(samples, edges).total(moved_mw, _is_obliged(samples))

    def factor(self, index: Floats) -> Floats:
        return payment_factor(index, float(self.options.payment_scaling_factor or 0))


class Output(Performance):
    """Adds what only a settlement needs: the mean levels, pickups, and K without any error."""

    without_readings = ("scheduled_mw", "scheduled_share", "pickup_share")

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        columns = super().columns(trace, edges)
        bins = Bins.of(trace, edges)
        covered = grid.is_covered(trace, grid.is_read(trace))
        pickup = np.zeros(len(trace), np.bool_) if trace.pickup is None else trace.pickup
        # No regulation is bought during a pickup.
        called, regulating = (grid.is_regulating(trace) & flags for flags in (pickup, ~pickup))
        apart = covered & ~grid.is_regulating(trace)
        deviation_mw = trace.actual_mw - trace.basepoint_mw
        deviation_mw = np.where(pickup, np.maximum(0, -deviation_mw), np.abs(deviation_mw))
        scheduled = trace.assigned_mw >= 0
        scheduled_mw = bins.mean(trace.assigned_mw, scheduled)
        if not self.options.storage:
            scheduled_mw = np.fmax(
                scheduled_mw, bins.mean(trace.assigned_mw, trace.assigned_mw > 0)
            )
        # Time without an assignment is no fault of the unit's; time off control is.
        assigned_share = bins.mean((trace.assigned_mw > 0).astype(np.float64), covered)
        best_factor = self.factor(np.minimum(1, (1 + GRACE) * assigned_share))
        # Storage's MW already counts the time without an assignment.
        index_share = assigned_share if self.options.storage else np.ones_like(assigned_share)

        def level(mw: Floats) -> Floats:
            """While regulating; or over an interval without regulation."""
            return np.where(assigned_share > 0, bins.mean(mw, regulating), bins.mean(mw))

        return {
            **columns,
            "best_factor": np.ones_like(best_factor) if self.options.storage else best_factor,
            "measured_factor": self.factor(grid.ratio(columns["index"], index_share)),
            "scheduled_mw": scheduled_mw,
            "scheduled_share": bins.share(scheduled),
            "basepoint_share": bins.share(~np.isnan(trace.basepoint_mw)),
            "pickup_share": bins.mean(pickup.astype(np.float64), covered | scheduled),
            "called_share": grid.ratio(bins.count(called), bins.count(covered)),
            "called_mw": bins.mean(trace.actual_mw, called),
            "apart_share": grid.ratio(bins.count(apart), bins.count(covered)),
            "deviation_mw": bins.mean(deviation_mw, apart),
            "rtd_mw": level(trace.basepoint_mw),
            "agc_mw": level(trace.setpoint_mw),
            "actual_mw": level(trace.actual_mw),
        }
