"""What the services of NYISO's draft manual of 2005 share."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import ClassVar

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import MOST_MW, Product
from setwatt_host.markets.clock import month_of
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.grid import DAY_S, FIVE_MINUTES_S, Bins, Columns, Edges
from setwatt_host.markets.ledger import Ledger
from setwatt_host.markets.measure import Figures, Measure
from setwatt_host.markets.money import cents
from setwatt_host.markets.nyiso.log import Log
from setwatt_host.markets.nyiso.payments import dispatch_edges
from setwatt_host.markets.options import Options, flag
from setwatt_host.markets.prices import Quote, Series
from setwatt_host.markets.results import Remark
from setwatt_host.readers import EASTERN
from setwatt_host.trace import Floats, Trace

DRAFT = "From a 2005 draft of NYISO's manual"
MOST_TOLD = 20


class Metered(Measure):
    """Five minutes of a service that is not regulation."""

    interval_s, before_s, after_s = FIVE_MINUTES_S, 0, 0
    regulates = False

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        return self.covered_by(trace.actual_mw, trace, edges)

    @staticmethod
    def covered_by(readings: Floats, trace: Trace, edges: Edges) -> Columns:
        columns = dict.fromkeys(("score", "mileage", "mw"), np.full(len(edges) - 1, np.nan))
        return columns | {"coverage": Bins.of(trace, edges).share(~np.isnan(readings))}

    def _all_remarks(self, figures: Figures, coverage: float) -> tuple[Remark, ...]:
        if not coverage:
            return (Remark.NO_DATA,)
        remarks = [Remark.PARTIAL] if coverage < 1 else []
        if any(abs(mw or 0) > MOST_MW for name, mw in figures.items() if name.endswith("mw")):
            remarks.append(Remark.KILOWATTS)
        return (*remarks, *self.remarks(figures))


class Service(Ledger):
    in_force = InForce(None, None, Evidence.RECONSTRUCTED)
    products: ClassVar[tuple[Product, ...]] = ()

    @property
    def log(self) -> Log:
        return self.options.log or Log()

    @property
    def lbmp(self) -> Series:
        return self.prices[Quote.REAL_TIME_ENERGY]

    def edges(self, start_s: int, end_s: int) -> Edges:
        if self.lbmp:
            return dispatch_edges(self.lbmp, start_s, end_s)
        return super().edges(start_s, end_s)

    def tell(self, events: Sequence[object], what: str) -> None:
        self.notes += map(str, events[:MOST_TOLD])
        if more := len(events[MOST_TOLD:]):
            self.notes.append(f"And {more:,} more {what}: see them with --from and --to.")


def required(options: Options, name: str, meaning: str) -> Decimal:
    value: Decimal | None = getattr(options, name)
    if value is None:
        raise InputError(f"These rules need {meaning}, which has no default. Add {flag(name)}.")
    return value


def days(start_s: int, end_s: int) -> Iterator[tuple[int, int]]:
    """The span in pieces that fit in memory."""
    return ((time_s, min(time_s + DAY_S, end_s)) for time_s in range(start_s, end_s, DAY_S))


def earned(annual: Decimal, start_s: int, end_s: int) -> Decimal:
    """A twelfth for each month, spread over it in whole cents that add up to the month's."""
    total = Decimal(0)
    while start_s < end_s:
        first_s, last_s = month_of(start_s, EASTERN)
        until_s = min(end_s, last_s)
        for sign, time_s in ((1, until_s), (-1, start_s)):
            total += sign * cents(annual * (time_s - first_s) / (12 * (last_s - first_s)))
        start_s = until_s
    return total
