"""Black start, energy imbalance and the scheduling charge (manual, sections 7, 5 and 2)."""

from decimal import Decimal

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import Product
from setwatt_host.markets.clock import month_of
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.ledger import Working, product
from setwatt_host.markets.money import ZERO, quantity
from setwatt_host.markets.nyiso import load_charges
from setwatt_host.markets.nyiso.draft import DRAFT, Metered, Service, earned, required
from setwatt_host.markets.nyiso.log import Event
from setwatt_host.markets.prices import Quote
from setwatt_host.markets.results import Remark, ScoredInterval
from setwatt_host.trace import Trace

TRANSMISSION_MULTIPLIER, TRANSMISSION_FLOOR = Decimal("1.5"), Decimal(100)


class Flow(Metered):
    """A generator's meter counts injections, and any other customer's counts withdrawals."""

    shown = ("withdrawn_mw",)

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        bins = Bins.of(trace, edges)
        withdraws = self.options.customer not in (None, "generator")
        withdrawn_mw = np.maximum(0, trace.actual_mw if withdraws else -trace.actual_mw)
        flows = {"mw": bins.mean(trace.actual_mw), "withdrawn_mw": bins.mean(withdrawn_mw)}
        return super().columns(trace, edges) | flows


class BlackStart(Service):
    caveat = f"{DRAFT}. How the year's cost is shared out over time is reconstructed."
    takes = ("black_start_cost", "log", "zone")
    measure = Metered
    is_monthly = True
    pool = load_charges.black_start, f"{DRAFT}."

    def prepare(self) -> None:
        self._annual = required(self.options, "black_start_cost", "the year's approved cost")
        self._tests = self.log.of(Event.BLACK_START_PASSED, Event.BLACK_START_FAILED)

    def work(self, measured: ScoredInterval) -> Working:
        start_s, end_s = measured.start_s, measured.end_s
        paid, forfeit, is_known = ZERO, ZERO, True
        is_paid, passed_s, reached_s = True, None, start_s
        for time_s, _, event, _ in (test for test in self._tests if test.start_s < end_s):
            if is_paid and time_s >= start_s:
                paid += earned(self._annual, reached_s, time_s)
                if event is Event.BLACK_START_FAILED:
                    is_known &= passed_s is not None
                    forfeit -= earned(self._annual, passed_s or time_s, time_s)
            is_paid, reached_s = event is Event.BLACK_START_PASSED, max(start_s, time_s)
            passed_s = time_s
        paid += earned(self._annual, reached_s, end_s) if is_paid else ZERO
        working = Working(measured, None, {}, dropped=(Remark.PARTIAL,))
        working.remarks += [Remark.DISQUALIFIED] * (not is_paid) + [Remark.NO_INPUT] * (
            not is_known
        )
        working.enter(
            {"black_start_payment": paid, "black_start_charge": forfeit if is_known else None},
            {
                "black_start_payment": earned(self._annual, start_s, end_s),
                "black_start_charge": ZERO,
            },
        )
        working.unmetered = tuple(working.items)
        return working


class Imbalance(Service):
    caveat = (
        f"{DRAFT}. The formula, and the side that a transmission customer pays, are reconstructed."
    )
    takes = ("customer", "zone")
    products = (Product.ENERGY,)
    overlaps = ("nyiso", "nyiso-reserves")
    measure, key_price = Flow, Quote.REAL_TIME_ENERGY

    def prepare(self) -> None:
        self.prices.require(self.key_price, *self.span)
        if not (self.options.awards and Product.ENERGY in self.options.awards.day_ahead):
            raise InputError(
                "An imbalance is measured from the day-ahead schedule. Give --awards a table "
                "with the day_ahead_mw of the product energy."
            )
        self._schedule = self.options.awards.day_ahead[Product.ENERGY]

    def work(self, measured: ScoredInterval) -> Working:
        span, customer = (measured.start_s, measured.end_s), self.options.customer
        price, scheduled_mw = self.lbmp.mean(*span), self._schedule.mean(*span)
        working = Working(measured, None, {"lbmp": price}, {"energy_day_ahead_mw": scheduled_mw})
        over_mw = None
        if scheduled_mw is None:
            working.remarks.append(Remark.NO_AWARD)
        elif measured.mw is not None:
            over_mw = quantity(measured.mw) - scheduled_mw
        if customer == "transmission":
            over_mw = over_mw and max(ZERO, over_mw)
            price = (
                None if price is None else max(TRANSMISSION_MULTIPLIER * price, TRANSMISSION_FLOOR)
            )
        hours = working.hours if customer in (None, "generator") else -working.hours
        working.enter({"imbalance_payment": product(over_mw, price, hours)})
        return working


class Scheduling(Service):
    caveat = f"{DRAFT}, in which injections are not billed."
    takes = ("scheduling_rate", "customer", "zone")
    measure = Flow
    is_monthly = True
    pool = load_charges.at_a_rate, f"{DRAFT}."

    def prepare(self) -> None:
        self._rate = required(self.options, "scheduling_rate", "the month's rate in $/MWh")
        if month_of(self.span[0], self.zone)[1] < self.span[1]:
            self.notes.append("NYISO sets the scheduling rate each month; one is used throughout.")

    def work(self, measured: ScoredInterval) -> Working:
        working = Working(measured, None, {"scheduling": self._rate})
        withdrawn_mw = working.details["withdrawn_mw"] = working.figure("withdrawn_mw")
        working.enter({"scheduling_charge": product(withdrawn_mw, -self._rate, working.hours)})
        return working
