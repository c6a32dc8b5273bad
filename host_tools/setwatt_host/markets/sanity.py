"""Whether a trace makes sense as a unit on regulation, before any of it is priced."""

from dataclasses import replace

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.grid import FIVE_MINUTES_S, Bins, Edges
from setwatt_host.markets.results import Remark
from setwatt_host.trace import Flags, Trace

# A setpoint is out of band, or cannot belong to its basepoint at all, if it is over this many
# assignments and a MW from it.
FAR_ASSIGNMENTS, WRONG_ASSIGNMENTS = 2, 4
LEAST_FAR_S = 30
# No unit is this large, or this many times the top of its band.
MOST_MW, MOST_ASSIGNED_MW, MOST_BANDS = 10_000, 1_000, 100
# An offline unit shows between these shares of its basepoint: its meter sees the station's load.
OFFLINE_SHARES = -0.05, 0.01


def screened(trace: Trace, edges: Edges) -> tuple[Trace, dict[Remark, Flags]]:
    """The trace with an offline unit off control, and the intervals that each doubt applies to.

    The trace must be whole five minutes of the clock, since an outage is judged by those.
    """
    assigned, regulating = trace.assigned_mw, grid.is_regulating(trace)
    setpoint, actual = np.abs(trace.setpoint_mw), np.abs(trace.actual_mw)
    offline = np.zeros(len(trace), dtype=np.bool_)
    if trace.terms is None:  # a gateway knows the state of its unit, and signs it
        due_mw = np.where(np.isnan(trace.basepoint_mw), trace.setpoint_mw, trace.basepoint_mw)
        share = trace.actual_mw / np.where(np.abs(due_mw) > 1.5 * assigned, due_mw, np.nan)
        dead = (OFFLINE_SHARES[0] <= share) & (share <= OFFLINE_SHARES[1])
        offline = _throughout(trace, dead, regulating)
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
        kilowatts |= bins.mean(grid.movement(trace.setpoint_mw) - assigned, unplaced) > 0
    departure = np.abs(trace.setpoint_mw - trace.basepoint_mw)
    reach = FAR_ASSIGNMENTS * assigned + 1
    offset = ~kilowatts & mostly((setpoint <= reach) & (actual > 2 * reach) & ~(departure <= reach))
    wrong = ~(kilowatts | offset) & mostly(departure > WRONG_ASSIGNMENTS * assigned + 1)
    far_s = bins.count((departure > reach) & judged) * trace.period_s
    return trace, {
        Remark.OFFLINE: bins.count(offline) > 0,
        Remark.KILOWATTS: kilowatts,
        Remark.OFFSET: offset,
        Remark.WRONG_BASEPOINT: wrong,
        Remark.OUT_OF_BAND: ~(kilowatts | offset | wrong) & (far_s >= LEAST_FAR_S),
        Remark.IDLE: bins.count(_throughout(trace, largest == 0, judged)) > 0,
    }


def _throughout(trace: Trace, holds: Flags, among: Flags) -> Flags:
    """The readings `among`, in each five minutes of the clock in which it holds for them all."""
    if not (holds & among).any():
        return holds & among
    block = (trace.time_s - trace.start_s + trace.start_s % FIVE_MINUTES_S) // FIVE_MINUTES_S
    broken = np.bincount(block, weights=among & ~holds) > 0
    lasting: Flags = among & ~broken[block]
    return lasting
