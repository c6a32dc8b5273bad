"""Holds a gateway's signed figures against the host's own, computed again from the records."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from setwatt.telemetry.record import Figure
from setwatt_host.errors import InputError
from setwatt_host.markets import grid
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.ercot.performance import Deployment
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.isone.measurement import measurements
from setwatt_host.markets.isone.perfagc import SAMPLE_S, PerfectAgc
from setwatt_host.markets.measure import Measure
from setwatt_host.markets.nyiso.envelope import Seed
from setwatt_host.markets.nyiso.performance import AtResponseRate, ControlError
from setwatt_host.markets.nyiso.pickups import TEN_MINUTES_S, pickups
from setwatt_host.markets.options import Options
from setwatt_host.markets.pjm.performance import Score2015, Score2025
from setwatt_host.readers.zones import CENTRAL, EASTERN
from setwatt_host.trace import Trace, TraceSource

TOLERANCE = 0.001
_LATEST_S = 2**35
_PER_UNIT = {"ppm": 1_000_000, "kw": 1000, "kw_per_min": 1000}
# Where a recursion stood when the interval began. The check starts from these.
SEEDS = ("before_w", "lead")

# For each of a figure's values: the measure's column, and what turns that into the same quantity.
Sources = Mapping[str, tuple[str, float]]
NYISO_SOURCES: Sources = {
    "checks": ("checks", 1),
    "index_ppm": ("index", 1),
    "pce_kw": ("pce_mw", 1),
    "nce_kw": ("nce_mw", 1),
    "aauce_kw": ("aauce_mw", 1),
}
PERFAGC_SOURCES: Sources = {
    "samples": ("minutes", 60 / SAMPLE_S),
    "service_kw": ("mileage", 1),
    "mean_kw": ("perfagc_mw", 1),
    "estimate_ppm": ("perfagc_tracking", 1),
}
ERCOT_SOURCES: Sources = {
    "readings": ("coverage", 150),
    **{f"{name}_kw": (f"{name}_mw", 1) for name in ("asp", "atg", "aepfr", "gredp")},
    "gredp_ppm": ("gredp_percent", 0.01),
    "score_ppm": ("score", 1),
}

Values = Mapping[str, float]
Compute = Callable[[Figure, TraceSource, int], Values]


class Tracking(Measure):
    before_s = after_s = 0

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        bins = Bins.of(trace, edges)
        return {
            "readings": bins.count(grid.is_read(trace)),
            "error": bins.mean(np.abs(trace.actual_mw - trace.setpoint_mw)),
            "mileage": bins.total(grid.movement(trace.setpoint_mw)),
        }


def check_figure(figure: Figure, source: TraceSource, running_since_s: int) -> str | None:
    """The problem in words, if the figure is over 0.001 from the host's; otherwise None.

    `running_since_s` is the time of the first record since the gateway last started, or since its
    clock last stepped: the figure rests on no earlier one. The source is read from a minute before
    the figure to at most 31 minutes after its end.
    """
    if figure.kind not in _KINDS:
        return f"the figure {figure.kind!r} is of a kind that this version cannot check"
    if not 0 <= figure.start_s < _LATEST_S:
        return f"the {figure.kind} figure starts at {figure.start_s}, which is no time"
    lengths_s, compute = _KINDS[figure.kind]
    length_s = figure.end_s - figure.start_s
    try:
        if length_s not in lengths_s:
            problems = [f"it cannot be {length_s} s long"]
        else:
            problems = _differences(figure.values, compute(figure, source, running_since_s))
            earlier = _AS_VERSION_1.get(figure.kind) if problems else None
            if earlier and not _differences(
                figure.values, earlier(figure, source, running_since_s)
            ):
                problems = []
    except InputError:
        problems = ["the unit's signed terms are missing or unusable"]
    if not problems:
        return None
    zone = CENTRAL if source.terms and source.terms.rules == "ercot" else EASTERN
    return f"{figure.kind} from {market_text(figure.start_s, zone)}: {'; '.join(problems)}"


def counts_per_unit(name: str) -> int:
    """How many of a signed value's counts make one of the unit in which it is compared."""
    return _PER_UNIT.get(name.partition("_")[2], 1)


def _differences(signed: Mapping[str, int], expected: Values) -> list[str]:
    if not expected:
        return ["the records hold no such interval"]
    problems = [f"{name!r} is unknown" for name in signed if name not in (*expected, *SEEDS)]
    for name, value in expected.items():
        per_unit = counts_per_unit(name)
        claimed = signed[name] / per_unit if name in signed else math.nan
        if not (abs(claimed - value) <= TOLERANCE or (math.isnan(claimed) and math.isnan(value))):
            problems.append(
                f"the gateway's {name} is {signed.get(name, 'missing')}, but the records give "
                f"{'none' if math.isnan(value) else round(value * per_unit)}"
            )
    return problems


def _measured(
    measure: Measure, figure: Figure, source: TraceSource, since_s: int, sources: Sources
) -> Values:
    edges = np.array([figure.start_s, figure.end_s])
    columns = measure.columns(grid.since(measure.read(source, edges), since_s), edges)
    return {name: float(columns[column][0]) * factor for name, (column, factor) in sources.items()}


def _plain(measure: type[Measure], sources: Sources) -> Compute:
    return partial(_measured, measure(Options()), sources=sources)


def _options(source: TraceSource) -> Options:
    return Options().with_terms(source.terms)


def _perfagc(figure: Figure, source: TraceSource, since_s: int) -> Values:
    before_mw = figure.values.get("before_w", math.nan) / grid.WATTS_PER_MW
    measure = PerfectAgc(_options(source), before_mw)
    return _measured(measure, figure, source, since_s, PERFAGC_SOURCES)


def _nyiso(
    figure: Figure, source: TraceSource, since_s: int, measure: type[ControlError] = ControlError
) -> Values:
    seed = None
    if "before_w" in figure.values:
        seed = Seed(figure.values["before_w"] / grid.WATTS_PER_MW, figure.values.get("lead", 0))
    return _measured(measure(_options(source), seed), figure, source, since_s, NYISO_SOURCES)


def _ercot(figure: Figure, source: TraceSource, since_s: int) -> Values:
    return _measured(Deployment(_options(source)), figure, source, since_s, ERCOT_SOURCES)


def _audit(figure: Figure, source: TraceSource, since_s: int) -> Values:
    for found in measurements(source, figure.start_s, figure.start_s + 1, _options(source)):
        if found.end_s == figure.end_s and since_s < figure.start_s:
            return {
                "offered_kw": found.offered_mw,
                "observed_kw": found.observed_mw,
                "rate_kw_per_min": found.observed_mw_per_min,
            }
    return {}


def _pickup(figure: Figure, source: TraceSource, since_s: int) -> Values:
    for found in pickups(source, figure.start_s, figure.start_s + 1):
        if found.deadline_s == figure.end_s and since_s < figure.start_s:
            return {
                "call_kw": found.call_mw,
                "target_kw": found.target_mw,
                "deadline_kw": found.deadline_mw,
            }
    return {}


class _Hourly1(Score2015):
    def columns(self, trace: Trace, edges: Edges) -> Columns:
        return super().columns(replace(trace, on_control=None), edges)


class _HalfHourly1(Score2025):
    def columns(self, trace: Trace, edges: Edges) -> Columns:
        return super().columns(replace(trace, on_control=None), edges)


def _namesakes(*names: str) -> Sources:
    """For values that are named as their columns are, but for the unit."""
    return {name: (name.partition("_")[0], 1) for name in names}


TRACKING_SOURCES = _namesakes("readings", "error_kw", "mileage_kw")
HOURLY_SOURCES = _namesakes(
    "windows", "score_ppm", "accuracy_ppm", "delay_ppm", "precision_ppm", "mileage_ppm"
)
HALF_HOURLY_SOURCES = _namesakes("marks", "score_ppm", "mileage_ppm")
# By kind: the lengths that it can have, and how the host computes it.
_KINDS: dict[str, tuple[range | tuple[int, ...], Compute]] = {
    "tracking": ((3600,), _plain(Tracking, TRACKING_SOURCES)),
    "perfagc": ((300, 3600), _perfagc),
    "pjm-2015": ((3600,), _plain(Score2015, HOURLY_SOURCES)),
    "pjm-2025": ((1800,), _plain(Score2025, HALF_HOURLY_SOURCES)),
    "nyiso": ((300,), _nyiso),
    "ercot": ((300,), _ercot),
    "pickup": (range(1, TEN_MINUTES_S + 1), _pickup),
    "isone-audit": (range(SAMPLE_S, 1801), _audit),
}
# Version 1 of the gateway scores PJM's time off control like any other, and moves NYISO's modified
# signal at the rate offered. What it signed is true to its records, so it passes too.
_AS_VERSION_1: dict[str, Compute] = {
    "pjm-2015": _plain(_Hourly1, HOURLY_SOURCES),
    "pjm-2025": _plain(_HalfHourly1, HALF_HOURLY_SOURCES),
    "nyiso": partial(_nyiso, measure=AtResponseRate),
}
