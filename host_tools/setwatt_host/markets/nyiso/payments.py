"""NYISO's payments for regulation, over the dispatch intervals of its real-time price file."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets import cost_shares
from setwatt_host.markets.awards import Product
from setwatt_host.markets.combining import known_sum
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.grid import DAY_S, FIVE_MINUTES_S, Edges, regular_edges
from setwatt_host.markets.ledger import Amounts, Ledger, Working, product
from setwatt_host.markets.money import ZERO, cents, dollar_text, quantity
from setwatt_host.markets.nyiso.demand_curve import clear_file
from setwatt_host.markets.nyiso.extras import Energy, PerformanceCharge, UndergenerationCharge
from setwatt_host.markets.nyiso.performance import Output, Performance
from setwatt_host.markets.prices import Quote, Series
from setwatt_host.markets.results import Remark, ScoredInterval, SettledInterval

CHARGE_MULTIPLIER = Decimal("1.1")


def shortfall_charge(
    day_ahead_mw: Decimal | None,
    real_time_mw: Decimal,
    factor: Decimal | None,
    day_ahead_price: Decimal | None,
    real_time_price: Decimal | None,
    hours: Decimal,
) -> Decimal | None:
    """−1.1 × (1 − K) × [inc × RT price + (RT MW − inc) × max(DA price, RT price)] × hours."""
    if not real_time_mw or factor == 1:
        return ZERO
    if day_ahead_mw is None:
        return None
    increment_mw = max(ZERO, real_time_mw - day_ahead_mw)
    scheduled_mw = real_time_mw - increment_mw
    if factor is None or real_time_price is None or (scheduled_mw and day_ahead_price is None):
        return None
    higher_price = max(day_ahead_price or ZERO, real_time_price)
    value = increment_mw * real_time_price + scheduled_mw * higher_price
    return -CHARGE_MULTIPLIER * (1 - factor) * value * hours


def dispatch_edges(real_time: Series, start_s: int, end_s: int) -> Edges:
    """The intervals of a real-time price; five-minute ones where it has none."""
    starts_s, ends_s = np.array([step[:2] for step in real_time.steps]).T
    marks_s = regular_edges(start_s - FIVE_MINUTES_S, end_s + FIVE_MINUTES_S, FIVE_MINUTES_S)
    before = np.searchsorted(starts_s, marks_s) - 1
    unpriced_s = marks_s[(before < 0) | (ends_s[before] <= marks_s)]
    edges = np.unique(np.concatenate((starts_s, ends_s, unpriced_s)))
    first = np.searchsorted(edges, start_s, side="right") - 1
    chosen: Edges = edges[first : np.searchsorted(edges, end_s) + 1]
    return chosen


def balancing_payment(
    working: Working, delivered_mw: Decimal | None, hours: Decimal | None
) -> Decimal | None:
    """(delivered MW − DA MW) × RT price × hours."""
    day_ahead_mw = working.details["day_ahead_mw"]
    if delivered_mw is None or day_ahead_mw is None:
        return None
    return product(delivered_mw - day_ahead_mw, working.prices["real_time"], hours)


class _Payments(Ledger):
    takes = (
        *("response_rate", "high_mw", "storage", "day_ahead_mw", "payment_scaling_factor"),
        *("performance_charge", "undergeneration", "fleet_index", "excess_only", "zone", "bids"),
    )
    service, key_price = "nyiso", Quote.REAL_TIME
    measure, settled_by = Performance, Output

    def prepare(self) -> None:
        options, prices = self.options, self.prices
        self._real_time = prices.require(Quote.REAL_TIME, *self.span)
        self._awarded = options.awards.day_ahead.get(Product.REGULATION) if options.awards else None
        if self._awarded is not None and options.day_ahead_mw is not None:
            raise InputError("--awards gives the day-ahead MW of regulation. Drop --day-ahead-mw.")
        awarded = self._awarded.steps if self._awarded else []
        self._sold_ahead = bool(options.day_ahead_mw) or any(step.value for step in awarded)
        if self._sold_ahead:
            prices.require(Quote.DAY_AHEAD, *self.span)
        elif options.day_ahead_mw is None and self._awarded is None:
            self.notes.append(
                "With no --day-ahead-mw or --awards, all the regulation is taken as sold in real "
                "time."
            )
        self._extras: list[Callable[[Working], None]] = []
        if options.performance_charge:
            self._extras.append(PerformanceCharge(self).enter)
        if options.undergeneration:
            self._extras.append(UndergenerationCharge(self).enter)
            self.lead_in_s = DAY_S  # nothing is left of its floor after 96 time constants
        has_energy_prices = prices[Quote.REAL_TIME_ENERGY] or prices[Quote.DAY_AHEAD_ENERGY]
        # Beside reserves, the zone may be given for their prices alone.
        zone = options.zone if prices.series.keys() <= {*Quote} else None
        if has_energy_prices or zone or options.bids:
            self._extras.append(Energy(self).enter)

    def edges(self, start_s: int, end_s: int) -> Edges:
        return dispatch_edges(self._real_time, start_s, end_s)

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        raise NotImplementedError

    def quotes(self, start_s: int, end_s: int) -> dict[str, Decimal | None]:
        quotes = {"real_time": self._real_time.mean(start_s, end_s)}
        if self._sold_ahead:
            quotes["day_ahead"] = self.prices[Quote.DAY_AHEAD].mean(start_s, end_s)
        return quotes

    def work(self, measured: ScoredInterval) -> Working:
        quotes = self.quotes(measured.start_s, measured.end_s)
        working = Working(measured, quantity(measured.score), quotes)
        day_ahead_mw: Decimal | None = self.options.day_ahead_mw or ZERO
        if self._awarded is not None:
            day_ahead_mw = self._awarded.mean(measured.start_s, measured.end_s)
        if day_ahead_mw is None:
            working.remarks.append(Remark.NO_AWARD)
        working.details["day_ahead_mw"] = day_ahead_mw
        sold = product(day_ahead_mw, quotes.get("day_ahead"), working.whole_hours)
        working.enter({"day_ahead_payment": sold})
        # With nothing sold ahead, a gap is no known $0.00.
        working.unmetered = ("day_ahead_payment",) if self._sold_ahead else ()
        if pickup_share := working.figure("pickup_share"):
            quotes["real_time"] = product(1 - pickup_share, quotes["real_time"])
            working.remarks.append(Remark.PICKUP)
        best_factor = working.figure("best_factor")
        working.enter(self.items(working, working.score), self.items(working, best_factor))
        for enter in self._extras:
            enter(working)
        return working


class CapacityPayments(_Payments):
    caveat = "The performance index is reconstructed; the manual's print of it is garbled."
    pool = cost_shares.nyiso, cost_shares.AS_PUBLISHED
    clearing = clear_file
    in_force = InForce(None, date(2013, 6, 25), Evidence.SOURCE)

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        delivered_mw = product(quantity(working.measured.mw), factor)
        return {"balancing_payment": balancing_payment(working, delivered_mw, working.hours)}


class MovementPayments(_Payments):
    caveat = "The performance index, payments and charge are reconstructed, not NYISO's text."
    pool = cost_shares.nyiso, "The allocation is carried over from nyiso-capacity: reconstructed."
    in_force = InForce(date(2013, 6, 26), None, Evidence.SOURCE)

    def prepare(self) -> None:
        super().prepare()
        self._movement = self.prices.require(Quote.MOVEMENT, *self.span)

    def quotes(self, start_s: int, end_s: int) -> dict[str, Decimal | None]:
        return {**super().quotes(start_s, end_s), "movement": self._movement.mean(start_s, end_s)}

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        mw, movement_mw = quantity(working.measured.mw or 0), quantity(working.measured.mileage)
        terms = working.prices.get("day_ahead"), working.prices["real_time"], working.hours
        # The balance is of two schedules, so it needs the assignment and no other reading.
        scheduled_hours = product(working.figure("scheduled_share"), working.whole_hours)
        return {
            "balancing_payment": balancing_payment(
                working, working.figure("scheduled_mw"), scheduled_hours
            ),
            "movement_payment": product(movement_mw, working.prices["movement"], factor),
            "shortfall_charge": shortfall_charge(
                working.details["day_ahead_mw"], mw, factor, *terms
            ),
        }

    def work(self, measured: ScoredInterval) -> Working:
        working = super().work(measured)
        working.unmetered += ("balancing_payment",)
        if measured.mileage and measured.details["basepoint_share"] == 0:
            working.remarks.append(Remark.NO_BASEPOINT)
        if self.options.storage:
            factor = working.details["measured_k"] = working.figure("measured_factor")
            items = {**working.items, **self.items(working, factor)}
            working.details["amount_at_measured_k"] = known_sum(items.values())
            if factor is not None and working.score is not None and factor < working.score:
                working.remarks.append(Remark.K_ASSUMED)
        return working

    def doubts(self, intervals: Sequence[SettledInterval]) -> list[str]:
        if not any(Remark.K_ASSUMED in interval.remarks for interval in intervals):
            return []
        paid = known_sum(interval.amount for interval in intervals) or ZERO
        measured = known_sum(
            i.details["amount_at_measured_k"]
            if Remark.K_ASSUMED in i.remarks and i.amount is not None
            else i.amount
            for i in intervals
        )
        return [
            "Storage is paid at K = 1, by a text that is older than these rules. At its measured "
            f"K, the total of {dollar_text(paid)} would be {dollar_text(cents(measured or ZERO))}."
        ]
