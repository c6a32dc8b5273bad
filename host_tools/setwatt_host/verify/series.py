"""A quick way to pass figures at regular intervals, of which a year can have over 100,000.

One run of the host's measure serves a whole day of them, as it does in `score`. It can only
pass a figure: `check_figure` has the last word on any other.
"""

import math

import numpy as np

from setwatt.telemetry.record import Figure
from setwatt_host.errors import InputError
from setwatt_host.markets import grid
from setwatt_host.markets.crosscheck import (
    ERCOT_SOURCES,
    HALF_HOURLY_SOURCES,
    HOURLY_SOURCES,
    NYISO_SOURCES,
    PERFAGC_SOURCES,
    SEEDS,
    TOLERANCE,
    TRACKING_SOURCES,
    Tracking,
    counts_per_unit,
)
from setwatt_host.markets.ercot.performance import Deployment
from setwatt_host.markets.isone.perfagc import PerfectAgc
from setwatt_host.markets.nyiso.performance import AtResponseRate, ControlError
from setwatt_host.markets.options import Options
from setwatt_host.markets.pjm.performance import Score2015, Score2025
from setwatt_host.trace import TraceSource

_SERIES = (
    ("tracking", grid.HOUR_S, Tracking, TRACKING_SOURCES),
    ("pjm-2015", grid.HOUR_S, Score2015, HOURLY_SOURCES),
    ("pjm-2025", grid.HOUR_S // 2, Score2025, HALF_HOURLY_SOURCES),
    ("ercot", grid.FIVE_MINUTES_S, Deployment, ERCOT_SOURCES),
    ("nyiso", grid.FIVE_MINUTES_S, ControlError, NYISO_SOURCES),
    ("nyiso", grid.FIVE_MINUTES_S, AtResponseRate, NYISO_SOURCES),
    ("perfagc", grid.FIVE_MINUTES_S, PerfectAgc, PERFAGC_SOURCES),
    ("perfagc", grid.HOUR_S, PerfectAgc, PERFAGC_SOURCES),
)


def agreeing(
    figures: list[Figure], source: TraceSource, running_since_s: int, day: range
) -> set[int]:
    """The places in `figures` of those that the records bear out. They are of one gateway run."""
    passed: set[int] = set()
    for kind, length_s, measure_type, sources in _SERIES:
        series = {
            place: figure
            for place, figure in enumerate(figures)
            if (figure.kind, figure.end_s - figure.start_s) == (kind, length_s)
            and place not in passed
            and figure.start_s in day[::length_s]
            and figure.values.keys() - SEEDS <= sources.keys()
        }
        if len(series) < 2:
            continue
        try:
            measure = measure_type(Options().with_terms(source.terms))
        except InputError:
            break
        starts_s = [figure.start_s for figure in series.values()]
        # An hour's lead lets a recursion reach the state that the gateway's was in.
        edges = grid.regular_edges(min(starts_s) - grid.HOUR_S, max(starts_s) + 1, length_s)
        columns = measure.columns(grid.since(measure.read(source, edges), running_since_s), edges)
        rows = np.searchsorted(edges, starts_s)
        agrees = np.ones(len(series), dtype=np.bool_)
        for name, (column, factor) in sources.items():
            per_unit = counts_per_unit(name)
            signed = np.array([f.values.get(name, math.nan) / per_unit for f in series.values()])
            computed = columns[column][rows] * factor
            agrees &= np.isclose(signed, computed, rtol=0, atol=TOLERANCE, equal_nan=True)
        passed.update(place for place, agreed in zip(series, agrees, strict=True) if agreed)
    return passed
