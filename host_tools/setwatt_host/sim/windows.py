"""The stretches of a trace that a unit's dynamics can be learnt from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setwatt_host.errors import InputError
from setwatt_host.trace import Floats, Trace, TraceSource

STEP_S = 0.5
WINDOW_S = 900
_MOST_TRIED = 400
_MOST_KEPT = 8
_QUICK_S = 10
_LEAST_COVERAGE = 0.9
_LEAST_MOVE_MW = 0.005
_SAME_MW = 0.002


@dataclass(frozen=True)
class Windows:
    """A column for each window."""

    # What the unit was told, every STEP_S.
    command_mw: Floats
    # What it did, every `period_s`. NaN is a gap.
    actual_mw: Floats
    period_s: int


def usable_windows(source: TraceSource) -> Windows:
    """The liveliest of those in which the unit was driven and its readings are whole."""
    length_s = WINDOW_S - WINDOW_S % source.period_s
    starts = range(source.start_s, source.end_s - length_s + 1, length_s)
    if not starts:
        raise InputError(
            f"the trace covers {(source.end_s - source.start_s) // 60} minutes. "
            f"Give at least {WINDOW_S // 60}, and better some hours."
        )
    found = []
    for start_s in starts[:: -(-len(starts) // _MOST_TRIED)]:
        window = source.window(start_s, start_s + length_s)
        command_mw = _command(window)
        if command_mw is None or np.ptp(command_mw) < _LEAST_MOVE_MW:
            continue
        if np.isfinite(window.actual_mw).mean() >= _LEAST_COVERAGE:
            found.append((command_mw, window.actual_mw))
    if not found:
        raise InputError(
            f"the trace has no {WINDOW_S // 60} minutes in which the unit is on control, its "
            "readings are whole and its setpoint moves. Give a time when it was regulating."
        )
    # Slow moves show only the deadband; dead time, lag and ramp show in the quick ones.
    found.sort(key=lambda pair: -np.square(np.diff(pair[0][:: round(_QUICK_S / STEP_S)])).sum())
    commands, actuals = zip(*found[:_MOST_KEPT], strict=True)
    return Windows(np.column_stack(commands), np.column_stack(actuals), source.period_s)


def _command(window: Trace) -> Floats | None:
    """A setpoint stands until the next one. A gateway's command that is not yet there ramps."""
    time_s = np.arange(len(window)) * window.period_s
    fine_s = np.arange(0, len(window) * window.period_s, STEP_S)
    setpoint_mw = _held(time_s, window.setpoint_mw, fine_s)
    if window.command_mw is None or np.isnan(window.command_mw).all():
        driven = np.isfinite(window.setpoint_mw).mean() >= _LEAST_COVERAGE
        on_control = window.on_control is None or window.on_control.mean() >= _LEAST_COVERAGE
        return setpoint_mw if driven and on_control and window.command_mw is None else None
    # Stored records have the command at every other reading.
    known = np.isfinite(window.command_mw)
    if known.mean() < _LEAST_COVERAGE / 2:
        return None
    if (np.abs(window.command_mw - window.setpoint_mw)[known] < _SAME_MW).all():
        return setpoint_mw
    # It is written once a scan, so it trails the line through its readings by about one step.
    return np.interp(fine_s - STEP_S, time_s[known], window.command_mw[known])


def _held(time_s: NDArray[np.int64], values: Floats, fine_s: Floats) -> Floats:
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(fine_s), np.nan)
    latest = np.searchsorted(time_s[known], fine_s, side="right") - 1
    return values[known][np.maximum(latest, 0)]
