"""What every rule set's settlement shares: working in Decimal, rounding, and what is missing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar
from zoneinfo import ZoneInfo

from setwatt_host.markets.awards import Product
from setwatt_host.markets.clock import hour_of, month_of
from setwatt_host.markets.cost_shares import ShareOut
from setwatt_host.markets.dates import InForce
from setwatt_host.markets.grid import Edges, regular_edges
from setwatt_host.markets.measure import Measure, Progress
from setwatt_host.markets.money import NOTHING, ZERO, CarriedRounding, quantity
from setwatt_host.markets.options import Options
from setwatt_host.markets.prices import PriceLayout, Prices
from setwatt_host.markets.results import Cleared, Remark, ScoredInterval, SettledInterval
from setwatt_host.readers import EASTERN, FileOptions
from setwatt_host.trace import TraceSource

Amounts = Mapping[str, Decimal | None]


@dataclass
class Working:
    """One interval's settlement before rounding."""

    measured: ScoredInterval
    score: Decimal | None
    prices: dict[str, Decimal | None]
    details: dict[str, Decimal | None] = field(default_factory=dict)
    items: dict[str, Decimal | None] = field(default_factory=dict)
    at_perfect_score: dict[str, Decimal | None] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)
    dropped: tuple[Remark, ...] = ()
    """Remarks on the measurement that do not bear on the settlement."""
    unmetered: tuple[str, ...] = ()
    """The items that need no reading, and so stand through a gap."""

    @property
    def whole_hours(self) -> Decimal:
        return Decimal(self.measured.end_s - self.measured.start_s) / 3600

    @cached_property
    def hours(self) -> Decimal:
        """The covered time, which alone is settled by what needs readings."""
        measured = self.measured
        return (measured.end_s - measured.start_s) * Decimal(repr(measured.coverage)) / 3600

    def figure(self, name: str) -> Decimal | None:
        return quantity(self.measured.details[name])

    def enter(self, items: Amounts, at_perfect_score: Amounts | None = None) -> None:
        self.items.update(items)
        self.at_perfect_score.update(items if at_perfect_score is None else at_perfect_score)


def product(*factors: Decimal | None) -> Decimal | None:
    """None if a factor is missing, unless the first is 0: nothing bought needs no price."""
    if factors[0] == 0:
        return ZERO
    result = Decimal(1)
    for factor in factors:
        if factor is None:
            return None
        result *= factor
    return result


class Ledger:
    """A rule set. An instance settles one span, and `notes` gathers what it had to assume."""

    name: ClassVar[str]  # from its row in setwatt/rule_sets.py
    caveat: ClassVar[str]
    in_force: ClassVar[InForce]
    zone: ClassVar[ZoneInfo] = EASTERN
    # Rule sets of one service follow each other in time, and `--rules SERVICE` picks by date.
    # Those of one ISO's different services add up. By default a rule set is a service by itself.
    service: ClassVar[str] = ""
    overlaps: ClassVar[tuple[str, ...]] = ()  # the services that pay for some of the same thing
    is_monthly: ClassVar[bool] = False  # whether it is billed, and so rounded, by the month
    products: ClassVar[tuple[Product, ...]] = (Product.REGULATION,)  # the awards that it reads
    price_layouts: ClassVar[tuple[PriceLayout, ...]] = ()  # beyond those of price_files.py
    key_price: ClassVar[str] = ""  # the series by which price files are known; "" if it needs none
    # With one of these, an interval is not priced.
    unpriced: ClassVar[tuple[Remark, ...]] = (Remark.KILOWATTS, Remark.OFFSET)
    # For a table that would be too wide: the headings of the prices to show, and of the items.
    headings: ClassVar[Mapping[str, str]] = {}
    takes: ClassVar[tuple[str, ...]]  # the fields of Options that it reads
    measure: ClassVar[type[Measure]]
    settled_by: ClassVar[type[Measure] | None] = None  # if a settlement needs another measure
    pool: ClassVar[tuple[ShareOut, str] | None] = None  # with its caveat
    clearing: ClassVar[Callable[[Path, Decimal, FileOptions], Cleared] | None] = None

    def __init__(self, prices: Prices, options: Options, start_s: int, end_s: int) -> None:
        self.prices = prices
        self.options = options
        self.span = start_s, end_s
        self.notes: list[str] = []
        self.meter = (self.settled_by or self.measure)(options)
        self.lead_in_s = 0  # how long before the span `work` must begin, if it remembers
        self.prepare()

    @classmethod
    def out_of_force(cls, start_s: int, end_s: int) -> str:
        """Says so, if these rules were not in force on all of the span."""
        dates = cls.in_force
        first_s, last_s = dates.span_s(cls.zone)
        if first_s <= start_s and end_s <= last_s:
            return ""
        partly = "all of " if start_s < last_s and first_s < end_s else ""
        return (
            f"Not in force on {partly}these dates: {cls.name} applies {dates} ({dates.evidence}). "
            f"{dates.before if start_s < first_s else dates.afterwards}"
        ).strip()

    def prepare(self) -> None:
        """Refuse now what would leave nothing to settle."""
        raise NotImplementedError

    def work(self, measured: ScoredInterval) -> Working:
        raise NotImplementedError

    def doubts(self, intervals: Sequence[SettledInterval]) -> list[str]:
        """What must be said ahead of these figures."""
        return []

    def edges(self, start_s: int, end_s: int) -> Edges:
        return regular_edges(start_s, end_s, self.meter.interval_s)

    def intervals(
        self, source: TraceSource, progress: Progress | None = None
    ) -> Iterator[SettledInterval]:
        period_of = partial(month_of, zone=self.zone) if self.is_monthly else hour_of
        rounding, perfect_rounding = CarriedRounding(period_of), CarriedRounding(period_of)
        # Cents are carried through an hour, so the work begins on one even if the span does not.
        first_s = int(self.edges(*self.span)[0])
        edges = self.edges(hour_of(first_s - self.lead_in_s)[0], self.span[1])
        for measured in self.meter.intervals(source, edges, progress):
            working = self.work(measured)
            if any(remark in self.unpriced for remark in measured.remarks):
                working.items = dict.fromkeys(working.items)
            elif not measured.coverage:
                working.items |= {n: None for n in working.items if n not in working.unmetered}
            perfect = {
                name: None if dollars is None else working.at_perfect_score[name]
                for name, dollars in working.items.items()
            }
            items = rounding.round(measured.start_s, working.items)
            amount = _known_sum(items)
            perfect_amount = _known_sum(perfect_rounding.round(measured.start_s, perfect))
            if measured.start_s < first_s:
                continue
            yield SettledInterval(
                measured.start_s,
                measured.end_s,
                quantity(measured.mw),
                working.score,
                quantity(measured.mileage),
                measured.coverage,
                {name: _shown(price) for name, price in working.prices.items()},
                {name: quantity(value) for name, value in working.details.items()},
                items,
                amount,
                perfect_amount,
                _remarks(working),
                self.name,
            )


def _shown(price: Decimal | None) -> Decimal | None:
    """A price as its file gave it, or a mean of prices to six places."""
    return price if price is None or price == round(price, 6) else quantity(price)


def _known_sum(items: Amounts) -> Decimal | None:
    """None if all that is known is zero, and something is not known: that is no $0.00."""
    known = [dollars for dollars in items.values() if dollars is not None]
    return sum(known, NOTHING) if any(known) or len(known) == len(items) else None


def _remarks(working: Working) -> tuple[Remark, ...]:
    remarks, due = [*working.measured.remarks, *working.remarks], working.items
    if not working.measured.coverage:
        remarks = [r for r in remarks if r in (*working.measured.remarks, Remark.NO_AWARD)]
        due = {name: working.items[name] for name in working.unmetered}
    if _any_missing(working.prices) and _any_missing(due):
        remarks.append(Remark.NO_PRICE)
    return tuple(remark for remark in dict.fromkeys(remarks) if remark not in working.dropped)


def _any_missing(values: Amounts) -> bool:
    return any(value is None for value in values.values())
