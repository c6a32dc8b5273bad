"""Whether a trace makes sense as a unit on regulation, before any of it is priced."""

from dataclasses import replace

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.awards import MOST_MW
from setwatt_host.markets.grid import FIVE_MINUTES_S, Bins, Edges
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark
from setwatt_host.trace import Flags, Floats, Trace

# A setpoint is out of band, or cannot belong to its basepoint at all, if it is over this many
# assignments and a MW from it.
FAR_ASSIGNMENTS, WRONG_ASSIGNMENTS = 2, 4
LEAST_FAR_S = 30
# No assignment is this large, and no unit this many times the top of its band.
MOST_ASSIGNED_MW, MOST_BANDS = 1_000, 100
# An offline unit shows between these shares of its basepoint: its meter sees the station's load.
OFFLINE_SHARES = -0.05, 0.01
# A basepoint may step to a target that the setpoint takes this long to reach.
RAMP_S = 2 * FIVE_MINUTES_S
FASTEST_RAMP_MW_PER_S = 1


def screened(
    trace: Trace, edges: Edges, options: Options, signal_rests: bool
) -> tuple[Trace, dict[Remark, Flags]]:
    """The trace with an offline unit off control, and the intervals that each doubt applies to.

    The trace must be whole five minutes of the clock, since an outage is judged by those, and
    begin RAMP_S before the edges.
    """
    assigned, regulating = trace.assigned_mw, grid.is_regulating(trace)
    setpoint, actual = np.abs(trace.setpoint_mw), np.abs(trace.actual_mw)
    offline, idle = _stops(trace, regulating, options, signal_rests)
    if offline.any():
        on_control = ~offline if trace.on_control is None else trace.on_control & ~offline
        trace, regulating = replace(trace, on_control=on_control), regulating & ~offline
    judged = regulating if trace.pickup is None else regulating & ~trace.pickup

    bins = Bins.of(trace, edges)
    half = bins.count(judged) / 2

    def mostly(chosen: Flags) -> Flags:
        return bins.count(chosen & judged) > half

    largest = np.maximum(setpoint, actual)
    top = np.fmin(MOST_MW, MOST_BANDS * (np.abs(trace.basepoint_mw) + assigned + 1))
    kilowatts = mostly((largest > top) | (assigned > MOST_ASSIGNED_MW))
    if (unplaced := judged & np.isnan(trace.basepoint_mw)).any():
        # With no band to compare with: no signal crosses its assignment at every reading.
        step_mw = assigned + FASTEST_RAMP_MW_PER_S * trace.period_s
        kilowatts |= bins.mean(grid.movement(trace.setpoint_mw) - step_mw, unplaced) > 0
    departure = np.abs(trace.setpoint_mw - trace.basepoint_mw)
    reach = FAR_ASSIGNMENTS * assigned + 1
    apart = (actual > reach) & (np.abs(trace.actual_mw - trace.setpoint_mw) > reach)
    offset = ~kilowatts & mostly((setpoint <= reach) & apart & ~(departure <= reach))
    wrong_mw = WRONG_ASSIGNMENTS * assigned + 1
    if (wrong := ~(kilowatts | offset) & mostly(departure > wrong_mw)).any():
        wrong &= mostly(_beyond_recent_basepoints(trace) > wrong_mw)
    far_s = bins.count((departure > reach) & judged) * trace.period_s
    return trace, {
        Remark.OFFLINE: bins.count(offline) > 0,
        Remark.KILOWATTS: kilowatts,
        Remark.OFFSET: offset,
        Remark.WRONG_BASEPOINT: wrong,
        Remark.OUT_OF_BAND: ~(kilowatts | offset | wrong) & (far_s >= LEAST_FAR_S),
        Remark.IDLE: bins.count(idle) > 0,
    }


def _stops(
    trace: Trace, regulating: Flags, options: Options, signal_rests: bool
) -> tuple[Flags, Flags]:
    """The readings of a unit that is offline, and of one that may be offline or at rest."""
    nowhere = np.zeros(len(trace), dtype=np.bool_)
    if trace.terms is not None:  # a gateway knows the state of its unit, and signs it
        return nowhere, nowhere
    assigned = trace.assigned_mw
    unbanded = np.isnan(trace.basepoint_mw) | (nowhere if trace.pickup is None else trace.pickup)
    due_mw = np.where(unbanded, trace.setpoint_mw, trace.basepoint_mw)
    away = np.abs(due_mw) > np.where(unbanded, 1.5, 1.05) * assigned
    share = trace.actual_mw / np.where(away, due_mw, np.nan)
    dead = (OFFLINE_SHARES[0] <= share) & (share <= OFFLINE_SHARES[1])
    offline = _throughout(trace, dead, regulating)
    if options.storage:
        return offline, nowhere
    # A historian's basepoint and setpoint often fall to 0 with the unit.
    at_zero = (trace.setpoint_mw == 0) & (due_mw == 0) & (np.abs(trace.actual_mw) <= assigned)
    if trace.pickup is not None:
        at_zero &= ~trace.pickup
    idle = _throughout(trace, at_zero, regulating)
    if (options.low_mw or 0) > 0 or (trace.on_control is None and not signal_rests):
        return offline | idle, nowhere
    return offline, nowhere if trace.on_control is not None and signal_rests else idle


def _beyond_recent_basepoints(trace: Trace) -> Floats:
    """How far the setpoint is outside the span of the basepoints that it may be ramping between."""
    delays = range(0, RAMP_S + 1, FIVE_MINUTES_S)
    basepoints = [np.roll(trace.basepoint_mw, delay_s // trace.period_s) for delay_s in delays]
    low_mw, high_mw = np.fmin.reduce(basepoints), np.fmax.reduce(basepoints)
    beyond_mw: Floats = np.maximum(low_mw - trace.setpoint_mw, trace.setpoint_mw - high_mw)
    return beyond_mw


def _throughout(trace: Trace, holds: Flags, among: Flags) -> Flags:
    """The readings `among`, in each five minutes of the clock in which it holds for them all."""
    if not (holds & among).any():
        return holds & among
    block = (trace.time_s - trace.start_s + trace.start_s % FIVE_MINUTES_S) // FIVE_MINUTES_S
    broken = np.bincount(block, weights=among & ~holds) > 0
    lasting: Flags = among & ~broken[block]
    return lasting
