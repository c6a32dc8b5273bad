"""Deployment performance over five minutes: GREDP, or ESREDP for storage (Protocols, 8.1.1.4.1)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets import grid
from setwatt_host.markets.awards import MOST_MW, Product
from setwatt_host.markets.ercot.conditions import UNCOUNTED, Conditions
from setwatt_host.markets.ercot.monthly import monthly_report
from setwatt_host.markets.grid import FIVE_MINUTES_S, WATTS_PER_MW, Bins, Columns, Edges
from setwatt_host.markets.measure import Figures, Measure
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark, ScoredInterval, Summary
from setwatt_host.trace import Flags, Floats, Trace

PRODUCTS = (Product.REG_UP, Product.REG_DOWN)
_NOMINAL_HZ = 60
_PLAUSIBLE_HZ = 3
# A mean that is over this many times the unit's rating is not in MW.
_MOST_RATINGS = 10


def frequency_error_hz(trace: Trace) -> Floats:
    """Rounded, so that 59.95 Hz is not over 0.05 Hz out. A dead meter's reading is a gap."""
    error_hz = np.round(trace.column("frequency_hz") - _NOMINAL_HZ, 9)
    return np.where(np.abs(error_hz) <= _PLAUSIBLE_HZ, error_hz, np.nan)


def tolerance(storage: bool | None) -> int:
    """Of the deviation charge: this many percent of the set point, or MW if that is more."""
    return 3 if storage else 5


class Following(Measure):
    """What the score and the charge share: mean set point and output, with or without an award."""

    before_s = after_s = 0
    regulates = False
    mileage_heading = ""
    without_readings = ("mw",)
    needs = "setpoint and actual"

    def means(self, trace: Trace, edges: Edges, good: Flags) -> Columns:
        bins = Bins.of(trace, edges)
        asp_mw, atg_mw = (
            bins.mean(grid.watts(megawatts), good) / WATTS_PER_MW
            for megawatts in (trace.setpoint_mw, trace.actual_mw)
        )
        unknown = np.full(len(asp_mw), np.nan)
        return {
            "score": unknown,
            "mileage": unknown,
            "mw": self.regulation_mw(trace, edges).sum(axis=1),
            "coverage": bins.share(good),
            "asp_mw": asp_mw,
            "atg_mw": atg_mw,
        }

    def regulation_mw(self, trace: Trace, edges: Edges) -> Floats:
        """A row for each interval: its real-time awards, or without any the trace's assignment."""
        if self.options.awards is None:
            return Bins.of(trace, edges).mean(trace.assigned_mw)[:, np.newaxis]
        awards = self.options.awards.real_time
        means = [
            [awards[p].mean(*span) if p in awards else None for p in PRODUCTS]
            for span in pairwise(edges.tolist())
        ]
        return np.array(means, dtype=np.float64)

    def _all_remarks(self, figures: Figures, coverage: float) -> tuple[Remark, ...]:
        if not coverage:
            return (Remark.NO_DATA,)
        remarks = [Remark.PARTIAL] if coverage < 1 else []
        asp_mw, atg_mw = abs(figures["asp_mw"] or 0), abs(figures["atg_mw"] or 0)
        rating_mw = max(abs(self.options.high_mw or MOST_MW), abs(self.options.low_mw or 0))
        if max(asp_mw, atg_mw) > min(MOST_MW, _MOST_RATINGS * rating_mw):
            remarks.append(Remark.KILOWATTS)
        return (*remarks, *self.remarks(figures))


class Deployment(Following):
    interval_s = FIVE_MINUTES_S
    shown = ("asp_mw", "atg_mw", "aepfr_mw", "gredp_mw", "gredp_percent")
    needs = (
        "setpoint, actual and a frequency near 60 Hz. If the frequency has another heading, give "
        "--column frequency_hz=HEADING"
    )

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        low_mw, high_mw, capacity_mw = options.low_mw, options.high_mw, options.responsive_mw
        droop, deadband_hz = options.droop, options.governor_deadband_hz
        needed = {"--droop (0.05 for 5 %)": droop, "--governor-deadband-hz": deadband_hz}
        if capacity_mw is None:
            needed |= {"--high-mw": high_mw} | ({"--low-mw": low_mw} if options.storage else {})
            capacity_mw = (high_mw or 0) - ((low_mw or 0) if options.storage else 0)
        if droop is None or deadband_hz is None or None in needed.values():
            raise InputError(
                "ERCOT allows for the response of the unit's governor, and the trace does not "
                f"describe it. Add {', '.join(n for n, v in needed.items() if v is None)}."
            )
        if (options.limit_percent is None) != (options.limit_mw is None):
            raise InputError("--limit-percent and --limit-mw are one test. Give both, or neither.")
        self._deadband_hz = deadband_hz
        self._mw_per_hz = capacity_mw / (_NOMINAL_HZ * droop - deadband_hz)

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        options, error_hz = self.options, frequency_error_hz(trace)
        good = grid.is_read(trace) & ~np.isnan(error_hz)
        columns = self.means(trace, edges, good)
        asp_mw = columns["asp_mw"]
        beyond_hz = error_hz.clip(-self._deadband_hz, self._deadband_hz) - error_hz
        aepfr_mw = Bins.of(trace, edges).mean(beyond_hz, good) * self._mw_per_hz
        error_mw = np.abs(columns["atg_mw"] - asp_mw - aepfr_mw)
        tolerance_mw = tolerance(options.storage) * np.maximum(np.abs(asp_mw) / 100, 1)
        uncounted = (options.conditions or Conditions()).touch(edges, *UNCOUNTED)
        if options.low_mw is not None and not options.storage:
            uncounted |= asp_mw < options.low_mw
        awarded_mw = self.regulation_mw(trace, edges)
        return columns | {
            "score": tolerance_mw / np.maximum(error_mw, tolerance_mw),
            "aepfr_mw": aepfr_mw,
            # Rounded, so that how a decimal is stored does not move it across a limit.
            "gredp_mw": error_mw.round(9),
            "gredp_percent": grid.ratio(100 * error_mw, np.abs(asp_mw)).round(9),
            "counted": (~uncounted).astype(np.float64),
            "regulating": np.where((awarded_mw > 0).any(axis=1), 1, columns["mw"]),
        }

    def remarks(self, figures: Figures) -> list[Remark]:
        return [] if figures["counted"] else [Remark.NOT_COUNTED]

    def summaries(self, intervals: Sequence[ScoredInterval]) -> list[Summary]:
        return monthly_report(intervals, self.options)
