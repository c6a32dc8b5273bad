"""From a recorded trace to site settings: fit a model, then try the aids on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from setwatt_host import markets
from setwatt_host.errors import CheckError, InputError
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.sim import rig, units
from setwatt_host.sim.identify import Estimate, identify
from setwatt_host.sim.plants import Dynamics, Plant
from setwatt_host.site.control import ControlKeys
from setwatt_host.trace import Trace, TraceSource

# The scores of following a regulation signal, which is what the model is played.
RULES = [name for name, rules in LEDGERS.items() if rules.measure.regulates]
TRIAL_S = 3 * 3600
_MOST_STRETCHES_TRIED = 50
# A model that misses by more than this share of the unit's movement explains too little.
_WORST_FIT = 0.25
# An aid costs movement, so it must earn at least this much score.
WORTHWHILE_GAIN = 0.003
_LEAST_DEADBAND_MW = 0.005
_UNAIDED: dict[str, Any] = {"initial_step": False, "trim_gain": 0}


@dataclass(frozen=True)
class Outcome:
    score: float | None
    movement_mw_per_hour: float


@dataclass(frozen=True)
class Trial:
    """The trace's own signal, played to the fitted model."""

    start_s: int
    end_s: int
    rules: str
    caveat: str | None
    recorded_score: float | None
    pass_through: Outcome
    tuned: Outcome


@dataclass(frozen=True)
class Tuning:
    estimate: Estimate
    # Keys for the site file's [[unit]]. Never a rate or an operating limit: those are the plant's
    # to set, and a trace shows only what was asked of the unit.
    settings: dict[str, Any]
    # None if the trace has no basepoint and assignment to score by.
    trial: Trial | None


def tune(source: TraceSource, rules: str | None = None) -> Tuning:
    if rules in LEDGERS and rules not in RULES:
        raise InputError(f"{rules} cannot be tuned for. Give --rules one of: {', '.join(RULES)}.")
    own = source.terms.rules if source.terms and source.terms.rules in RULES else rig.RULES
    estimate = identify(source)
    if estimate.error_mw >= _WORST_FIT * estimate.spread_mw:
        raise CheckError(
            "the unit's output does not follow its setpoint as any model would "
            f"(it moves by {estimate.spread_mw:.2f} MW, and the best model misses by "
            f"{estimate.error_mw:.2f}). "
            "Check the columns, and choose a time when it was on control with --from and --to."
        )
    dynamics = estimate.dynamics
    plain = {"deadband_mw": round(_two_digits(dynamics.deadband_mw), 3)}
    schedule = _scorable_stretch(source)
    if schedule is None:
        return Tuning(estimate, plain | _UNAIDED, None)

    bench = _Bench(schedule, dynamics, rules or own)
    copied = bench.outcome(units.pass_through(bench.keys(plain)))
    settings = plain | _UNAIDED
    best = bench.outcome(bench.keys(settings))
    for aids in _aids(plain["deadband_mw"], float(np.nanmax(schedule.assigned_mw))):
        outcome = bench.outcome(bench.keys(plain | aids))
        if (outcome.score or 0) >= (best.score or 0) + WORTHWHILE_GAIN:
            best, settings = outcome, plain | _UNAIDED | aids
    recorded = bench.scores(schedule)
    trial = Trial(
        schedule.start_s,
        schedule.end_s,
        recorded.rules,
        recorded.caveat,
        recorded.score,
        copied,
        best,
    )
    return Tuning(estimate, settings, trial)


def _aids(deadband_mw: float, assigned_mw: float) -> Iterator[dict[str, Any]]:
    """From the gentlest to the most wearing."""
    limit_mw = max(0.001, round(assigned_mw / 2, 3))
    trims = [{"trim_gain": gain, "trim_limit_mw": limit_mw} for gain in (0.5, 1)]
    yield from trims
    if deadband_mw >= _LEAST_DEADBAND_MW:
        step = units.steps_on_every_move(deadband_mw)
        yield from (step, *(step | trim for trim in trims))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _scorable_stretch(source: TraceSource) -> Trace | None:
    """The first whole stretch with a signal and an assignment, or else the most nearly whole."""
    best, most = None, 0
    starts = range(source.start_s, source.end_s, TRIAL_S)
    for start_s in starts[:: -(-len(starts) // _MOST_STRETCHES_TRIED)]:
        window = source.window(start_s, min(start_s + TRIAL_S, source.end_s))
        usable = np.isfinite(window.setpoint_mw + window.basepoint_mw) & (window.assigned_mw > 0)
        if usable.sum() > most:
            best, most = window, usable.sum()
        if usable.all():
            break
    return best


class _Bench:
    def __init__(self, schedule: Trace, dynamics: Dynamics, rules: str) -> None:
        self._schedule = schedule
        self._dynamics = dynamics
        self._rules = rules
        terms = schedule.terms
        self._rate_mw_per_min = terms.response_mw_per_min if terms else dynamics.ramp_mw_per_min

    def keys(self, settings: dict[str, Any]) -> ControlKeys:
        schedule, terms = self._schedule, self._schedule.terms
        levels_mw = np.append(schedule.setpoint_mw, schedule.basepoint_mw)
        room_mw = float(np.nanmax(schedule.assigned_mw)) + self._dynamics.deadband_mw
        unit = {
            "low_mw": terms.low_mw if terms else float(np.nanmin(levels_mw)) - room_mw,
            "high_mw": terms.high_mw if terms else float(np.nanmax(levels_mw)) + room_mw,
            "ramp_mw_per_min": max(0.001, _two_digits(self._rate_mw_per_min)),
            # The trace's basepoints are ramped already, and its gaps are not the unit's fault.
            "basepoint_ramp_seconds": 0,
            "auto_resume": True,
        }
        return ControlKeys.model_validate(unit | settings)

    def outcome(self, keys: ControlKeys) -> Outcome:
        schedule = self._schedule
        run = rig.follow(schedule, keys, Plant(self._dynamics, units.first_setpoint_mw(schedule)))
        hours = (schedule.end_s - schedule.start_s) / 3600
        return Outcome(self.scores(run.trace).score, run.movement_mw / hours)

    def scores(self, trace: Trace) -> markets.Scores:
        options = markets.Options(response_rate=self._rate_mw_per_min)
        return markets.score(trace, self._rules, options)
