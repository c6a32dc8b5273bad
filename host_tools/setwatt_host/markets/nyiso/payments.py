"""NYISO's payments for regulation, over the dispatch intervals of its real-time price file."""

from collections.abc import Callable
from decimal import Decimal

import numpy as np

from setwatt_host.markets import cost_shares
from setwatt_host.markets.grid import FIVE_MINUTES_S, Edges, regular_edges
from setwatt_host.markets.ledger import Amounts, Ledger, Working, product
from setwatt_host.markets.money import ZERO, quantity
from setwatt_host.markets.nyiso.demand_curve import clear_file
from setwatt_host.markets.nyiso.extras import Energy, PerformanceCharge, UndergenerationCharge
from setwatt_host.markets.nyiso.performance import Output, Performance
from setwatt_host.markets.prices import Quote
from setwatt_host.markets.results import Remark, ScoredInterval

CHARGE_MULTIPLIER = Decimal("1.1")


def capacity_payments(
    day_ahead_mw: Decimal,
    delivered_mw: Decimal | None,
    day_ahead_price: Decimal | None,
    real_time_price: Decimal | None,
    hours: Decimal,
) -> Amounts:
    """[DA price × DA MW + (delivered MW − DA MW) × RT price] × hours, as its two line items."""
    imbalance_mw = None if delivered_mw is None else delivered_mw - day_ahead_mw
    return {
        "day_ahead_payment": product(day_ahead_mw, day_ahead_price, hours),
        "balancing_payment": product(imbalance_mw, real_time_price, hours),
    }


def shortfall_charge(
    day_ahead_mw: Decimal,
    real_time_mw: Decimal,
    factor: Decimal | None,
    day_ahead_price: Decimal | None,
    real_time_price: Decimal | None,
    hours: Decimal,
) -> Decimal | None:
    """−1.1 × (1 − K) × [inc × RT price + (RT MW − inc) × max(DA price, RT price)] × hours."""
    if not real_time_mw or factor == 1:
        return ZERO
    increment_mw = max(ZERO, real_time_mw - day_ahead_mw)
    scheduled_mw = real_time_mw - increment_mw
    if factor is None or real_time_price is None or (scheduled_mw and day_ahead_price is None):
        return None
    higher_price = max(day_ahead_price or ZERO, real_time_price)
    value = increment_mw * real_time_price + scheduled_mw * higher_price
    return -CHARGE_MULTIPLIER * (1 - factor) * value * hours


class _Payments(Ledger):
    takes = (
        *("response_rate", "high_mw", "storage", "day_ahead_mw", "payment_scaling_factor"),
        *("performance_charge", "undergeneration", "zone", "bids"),
    )
    measure, settled_by = Performance, Output

    def prepare(self) -> None:
        options, prices = self.options, self.prices
        self._real_time = prices.require(Quote.REAL_TIME, *self.span)
        self.day_ahead_mw = options.day_ahead_mw or ZERO
        if self.day_ahead_mw:
            prices.require(Quote.DAY_AHEAD, *self.span)
        elif options.day_ahead_mw is None:
            self.notes.append(
                "With no --day-ahead-mw, all the regulation is taken as sold in real time."
            )
        self._extras: list[Callable[[Working], None]] = []
        if options.performance_charge:
            self._extras.append(PerformanceCharge().enter)
        if options.undergeneration:
            self._extras.append(UndergenerationCharge(self).enter)
        has_energy_prices = prices[Quote.REAL_TIME_ENERGY] or prices[Quote.DAY_AHEAD_ENERGY]
        if has_energy_prices or options.zone or options.bids:
            self._extras.append(Energy(self).enter)

    def edges(self) -> Edges:
        """The price file's intervals; five-minute ones where it has none."""
        start_s, end_s = self.span
        starts_s, ends_s = np.array([step[:2] for step in self._real_time.steps]).T
        marks_s = regular_edges(start_s - FIVE_MINUTES_S, end_s + FIVE_MINUTES_S, FIVE_MINUTES_S)
        before = np.searchsorted(starts_s, marks_s) - 1
        unpriced_s = marks_s[(before < 0) | (ends_s[before] <= marks_s)]
        edges = np.unique(np.concatenate((starts_s, ends_s, unpriced_s)))
        first = np.searchsorted(edges, start_s, side="right") - 1
        chosen: Edges = edges[first : np.searchsorted(edges, end_s) + 1]
        return chosen

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        raise NotImplementedError

    def quotes(self, start_s: int, end_s: int) -> dict[str, Decimal | None]:
        quotes = {"real_time": self._real_time.mean(start_s, end_s)}
        if self.day_ahead_mw:
            quotes["day_ahead"] = self.prices[Quote.DAY_AHEAD].mean(start_s, end_s)
        return quotes

    def work(self, measured: ScoredInterval) -> Working:
        quotes = self.quotes(measured.start_s, measured.end_s)
        working = Working(measured, quantity(measured.score), quotes)
        working.details["day_ahead_mw"] = self.day_ahead_mw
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

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        return capacity_payments(
            self.day_ahead_mw,
            product(quantity(working.measured.mw), factor),
            working.prices.get("day_ahead"),
            working.prices["real_time"],
            working.hours,
        )


class MovementPayments(_Payments):
    caveat = "The performance index, payments and charge are reconstructed, not NYISO's text."
    pool = cost_shares.nyiso, "The allocation is carried over from nyiso-capacity: reconstructed."

    def prepare(self) -> None:
        super().prepare()
        self._movement = self.prices.require(Quote.MOVEMENT, *self.span)

    def quotes(self, start_s: int, end_s: int) -> dict[str, Decimal | None]:
        return {**super().quotes(start_s, end_s), "movement": self._movement.mean(start_s, end_s)}

    def items(self, working: Working, factor: Decimal | None) -> Amounts:
        mw, movement_mw = quantity(working.measured.mw or 0), quantity(working.measured.mileage)
        terms = working.prices.get("day_ahead"), working.prices["real_time"], working.hours
        return {
            **capacity_payments(self.day_ahead_mw, mw, *terms),
            "movement_payment": product(movement_mw, working.prices["movement"], factor),
            "shortfall_charge": shortfall_charge(self.day_ahead_mw, mw, factor, *terms),
        }
