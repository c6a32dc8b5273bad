"""NYISO's payments for operating reserves (manual, section 6)."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import RESERVES, Product
from setwatt_host.markets.clock import day_of, hour_of, market_text
from setwatt_host.markets.grid import Edges
from setwatt_host.markets.ledger import Working, product
from setwatt_host.markets.measure import Progress
from setwatt_host.markets.money import ONE, ZERO, quantity
from setwatt_host.markets.nyiso import load_charges, reserve_limits
from setwatt_host.markets.nyiso.draft import DRAFT, Service, days
from setwatt_host.markets.nyiso.log import Event, dollars_in
from setwatt_host.markets.nyiso.payments import dispatch_edges
from setwatt_host.markets.nyiso.pickups import Pickup, Pickups, pickups
from setwatt_host.markets.nyiso.reserve_prices import DAY_AHEAD, LAYOUT, REAL_TIME, clear_file
from setwatt_host.markets.prices import Quote, Series
from setwatt_host.markets.results import Remark, ScoredInterval, SettledInterval
from setwatt_host.trace import TraceSource

_SCHEDULED = (*RESERVES, Product.REGULATION, Product.ENERGY)


def pickup_ratio(called: Sequence[Pickup]) -> Decimal | None:
    """MW picked up over MW requested. With no request it is 1."""
    if not all(pickup.is_scored for pickup in called):
        return None
    requested_mw = quantity(sum(pickup.requested_mw for pickup in called))
    return quantity(sum(p.picked_up_mw for p in called)) / requested_mw if requested_mw else ONE


class Reserves(Service):
    caveat = f"{DRAFT}. The balancing's time factor and the measure of a pickup are reconstructed."
    takes = ("zone", "high_mw", "emergency_rate", "pickup_ratio", "log")
    products = _SCHEDULED
    measure = Pickups
    key_price, price_layouts = REAL_TIME[Product.SPINNING], (LAYOUT,)
    pool = load_charges.reserves, f"{DRAFT}."
    clearing = clear_file

    def prepare(self) -> None:
        options, awards = self.options, self.options.awards
        self._sold = [p for p in RESERVES if awards and p in awards.products]
        if not (awards and self._sold):
            raise InputError(
                "Reserves are paid by their schedules, which no trace has. Give --awards a table "
                f"of time, product, day_ahead_mw and real_time_mw, for {', '.join(RESERVES)}."
            )
        self._awards = awards
        self._dispatch = self.prices.require(self.key_price, *self.span)
        for sold in self._sold:
            if sold in awards.day_ahead and any(s.value for s in awards.day_ahead[sold].steps):
                self.prices.require(DAY_AHEAD[sold], *self.span)
        self._pays_energy = Product.ENERGY in awards.day_ahead and bool(self.lbmp)
        self._trips = self.log.of(Event.TRIP) if options.pickup_ratio else []
        self._inputs = {
            f"reserve_{event}": entries
            for event in (Event.COST_GUARANTEE, Event.MARGIN_ASSURANCE)
            if (entries := self.log.of(event))
        }
        self._found: dict[str, int] = {}  # each doubt, and when it first arose
        if absent := [p for p in RESERVES if p not in self._sold]:
            self.notes.append(f"The awards have no row for {' or '.join(absent)}: not settled.")
        limits = (("--emergency-rate", options.emergency_rate), ("--high-mw", options.high_mw))
        if unset := [name for name, limit in limits if limit is None]:
            self.notes.append(f"The awards' limits that need {' or '.join(unset)} are not checked.")

    def edges(self, start_s: int, end_s: int) -> Edges:
        return dispatch_edges(self._dispatch, start_s, end_s)

    def intervals(
        self, source: TraceSource, progress: Progress | None = None
    ) -> Iterator[SettledInterval]:
        start_s, end_s = self.span
        whole_days = day_of(start_s, self.zone)[0], day_of(end_s - 1, self.zone)[1]
        called = [p for day in days(*whole_days) for p in pickups(source, *day, self._awards)]
        told = [pickup for pickup in called if start_s <= pickup.call_s < end_s]
        self.tell(told, "pickups")
        if told and not self._pays_energy:
            self.notes.append(
                f"The energy of a pickup is not settled. That needs {Quote.REAL_TIME_ENERGY}, and "
                "the day-ahead schedule as awards of energy."
            )
        if source.window(start_s, start_s + 60).pickup is None:
            if self.options.pickup_ratio:
                raise InputError("--pickup-ratio needs a pickup column in the trace. Add one.")
            self.notes.append("The trace has no pickup column: no pickup is judged or paid.")
        elif self.options.pickup_ratio:
            self.notes.append("A day's pickup ratio rests on the pickups that the trace shows.")
        self._by_day: dict[int, list[Pickup]] = {}
        for pickup in called:
            if not self._has_tripped(*hour_of(pickup.call_s)):
                self._by_day.setdefault(day_of(pickup.call_s, self.zone)[0], []).append(pickup)
        return super().intervals(source, progress)

    def work(self, measured: ScoredInterval) -> Working:
        span = measured.start_s, measured.end_s
        working = Working(measured, None, {})
        ahead, now = (_mw(m, *span) for m in (self._awards.day_ahead, self._awards.real_time))
        if self._has_tripped(*span):
            now |= dict.fromkeys(self._sold, ZERO)
        for sold in self._sold:
            self._enter_product(working, sold, ahead.get(sold), now.get(sold))
        working.enter({name: dollars_in(rows, *span) for name, rows in self._inputs.items()})
        working.unmetered = tuple(working.items)
        if self._pays_energy:
            self._enter_energy(working, ahead.get(Product.ENERGY))
        if self.options.pickup_ratio:
            self._enter_penalties(working)
        self._check(working, {"day-ahead": ahead, "real-time": now})
        return working

    def _enter_product(
        self, working: Working, sold: Product, ahead_mw: Decimal | None, now_mw: Decimal | None
    ) -> None:
        span, hours = (working.measured.start_s, working.measured.end_s), working.whole_hours
        ahead, now = (self.prices[quotes[sold]].mean(*span) for quotes in (DAY_AHEAD, REAL_TIME))
        working.prices |= {f"{sold}_day_ahead": ahead, f"{sold}_real_time": now}
        working.details |= {f"{sold}_day_ahead_mw": ahead_mw, f"{sold}_real_time_mw": now_mw}
        change_mw = None if ahead_mw is None or now_mw is None else now_mw - ahead_mw
        if change_mw is None:
            working.remarks.append(Remark.NO_AWARD)
        working.enter({f"{sold}_day_ahead_payment": product(ahead_mw, ahead, hours)})
        working.enter({f"{sold}_balancing_payment": product(change_mw, now, hours)})

    def _enter_energy(self, working: Working, scheduled_mw: Decimal | None) -> None:
        measured = working.measured
        lbmp = working.prices["lbmp"] = self.lbmp.mean(measured.start_s, measured.end_s)
        hours = product(working.figure("called_share"), working.whole_hours)
        directed_mw, above_mw = working.figure("directed_mw"), None
        if directed_mw is not None and scheduled_mw is not None:
            above_mw = max(ZERO, directed_mw - scheduled_mw)
        elif hours:
            working.remarks.append(Remark.NO_AWARD if scheduled_mw is None else Remark.NO_INPUT)
        working.enter({"reserve_energy_payment": product(hours, above_mw, lbmp)})
        if working.figure("called_regulating_share"):
            self.notes.append("The energy of a pickup while regulating is under --rules nyiso.")

    def _enter_penalties(self, working: Working) -> None:
        start_s, end_s = working.measured.start_s, working.measured.end_s
        called = self._by_day.get(day_of(start_s, self.zone)[0], [])
        ratio = ONE if self._has_tripped(*hour_of(start_s)) else pickup_ratio(called)
        working.score = quantity(ratio)
        paid = [working.items[f"{sold}_day_ahead_payment"] for sold in self._sold]
        available = None if None in paid else sum(filter(None, paid), ZERO)
        if ratio is None:
            working.remarks.append(Remark.NO_VERDICT)
        charges = {"pickup_ratio_charge": product(available, None if ratio is None else ratio - 1)}
        working.unmetered += tuple(charges)
        if self.lbmp:
            own = [pickup for pickup in called if start_s <= pickup.call_s < end_s]
            costs = [self._shortfall_cost(pickup) for pickup in own]
            known = None not in costs
            charges["pickup_shortfall_charge"] = -sum(filter(None, costs), ZERO) if known else None
        else:
            self.notes.append(
                f"A pickup's shortfall is not charged: it needs {Quote.REAL_TIME_ENERGY}."
            )
        working.enter(charges, dict.fromkeys(charges, ZERO))

    def _shortfall_cost(self, pickup: Pickup) -> Decimal | None:
        short_mw = quantity(pickup.requested_mw - pickup.picked_up_mw) if pickup.is_scored else None
        hours = Decimal(pickup.deadline_s - pickup.call_s) / 3600
        return product(short_mw, hours, self.lbmp.mean(pickup.call_s, pickup.deadline_s))

    def _has_tripped(self, start_s: int, end_s: int) -> bool:
        return any(trip.start_s < end_s and start_s < trip.end_s for trip in self._trips)

    def _check(self, working: Working, markets: Mapping[str, Mapping[Product, Decimal]]) -> None:
        span = working.measured.start_s, working.measured.end_s
        limits = self.options.emergency_rate, quantity(self.options.high_mw)
        doubts = []
        for (market, awards_mw), quotes in zip(
            markets.items(), (DAY_AHEAD, REAL_TIME), strict=True
        ):
            for breach in reserve_limits.breaches(awards_mw, market, *limits):
                working.remarks.append(Remark.OVER_LIMIT)
                doubts.append(f"The awards break a limit: {breach}. They are priced as given.")
            prices = (self.prices[quotes[each]].mean(*span) for each in RESERVES)
            if any(a < b for a, b in pairwise(price for price in prices if price is not None)):
                doubts.append(
                    f"A faster reserve has a lower {market} price than a slower one, which "
                    "NYISO's sums cannot give. Check the file's columns."
                )
        if span[1] > self.span[0]:
            self._found = dict.fromkeys(doubts, span[0]) | self._found

    def doubts(self, intervals: Sequence[SettledInterval]) -> list[str]:
        return [f"{doubt} The first is at {market_text(t)}." for doubt, t in self._found.items()]


def _mw(market: Mapping[Product, Series], start_s: int, end_s: int) -> dict[Product, Decimal]:
    means = {each: market[each].mean(start_s, end_s) for each in _SCHEDULED if each in market}
    return {each: mw for each, mw in means.items() if mw is not None}
