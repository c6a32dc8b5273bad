"""The set point deviation charge of each 15 minutes, and what excuses it (Protocols, 6.6.5)."""

from decimal import Decimal

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.ercot.conditions import EXEMPT, GENERATOR_EXEMPT, Conditions
from setwatt_host.markets.ercot.performance import Following, frequency_error_hz, tolerance
from setwatt_host.markets.ercot.price_tables import QUARTER_S
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.money import ONE, ZERO
from setwatt_host.markets.results import Remark, ScoredInterval
from setwatt_host.trace import Trace

LEAST_PRICE = Decimal(20)
_EVENT_HZ = 0.05


class Quarters(Following):
    interval_s = QUARTER_S

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        options, bins, error_hz = self.options, Bins.of(trace, edges), frequency_error_hz(trace)
        good = grid.is_read(trace)
        kinds = EXEMPT if options.storage else GENERATOR_EXEMPT
        return self.means(trace, edges, good) | {
            "low_frequency": bins.count(error_hz < -_EVENT_HZ),
            "high_frequency": bins.count(error_hz > _EVENT_HZ),
            "no_frequency": bins.count(good & np.isnan(error_hz)),
            "excused": (options.conditions or Conditions()).touch(edges, *kinds).astype(np.float64),
        }


def excess_mw(asp_mw: Decimal, atg_mw: Decimal, storage: bool | None) -> Decimal:
    """How far the output is over the upper bound, or, if negative, under the lower one."""
    band_mw = tolerance(storage) * max((abs(asp_mw) if storage else asp_mw) / 100, ONE)
    return max(ZERO, abs(atg_mw - asp_mw) - band_mw).copy_sign(atg_mw - asp_mw) or ZERO


def rate(excess: Decimal, price: Decimal) -> Decimal:
    """In $/MWh."""
    return max(LEAST_PRICE, price if excess > 0 else -price)


def exemption(quarter: ScoredInterval, excess: Decimal, low_mw: float | None) -> Remark | None:
    figures = quarter.details
    # An error in both directions excuses everyone, and one of the two is then helped anyway.
    if figures["low_frequency" if excess > 0 else "high_frequency"]:
        return Remark.HELPED_FREQUENCY
    if low_mw is not None and (figures["asp_mw"] or 0) < low_mw:
        return Remark.UNDER_LOW_LIMIT
    return Remark.EXCUSED if figures["excused"] else None
