"""NYISO's payments and penalties for voltage support (manual, section 3)."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.bids import BidCurve
from setwatt_host.markets.clock import day_of, market_text, market_time, month_of
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.grid import DAY_S
from setwatt_host.markets.ledger import Working, product
from setwatt_host.markets.measure import Progress
from setwatt_host.markets.money import ONE, ZERO
from setwatt_host.markets.nyiso import load_charges
from setwatt_host.markets.nyiso.draft import DRAFT, Service, days, earned, required
from setwatt_host.markets.nyiso.log import Entry, Event, dollars_in
from setwatt_host.markets.nyiso.reactive_requests import Request, Requests, Verdict
from setwatt_host.markets.nyiso.voltage_standing import MOST_FAILURES, standing
from setwatt_host.markets.prices import Quote
from setwatt_host.markets.results import Remark, ScoredInterval, SettledInterval
from setwatt_host.trace import TraceSource
from setwatt_host.words import duration

# How far before the selection the trace is searched for failures.
HISTORY_S = 366 * DAY_S


def lost_opportunity(
    curve: BidCurve, before_mw: Decimal, after_mw: Decimal, lbmp: Decimal
) -> Decimal | None:
    """Dollars an hour. None if the curve does not reach."""
    if after_mw >= before_mw:
        return ZERO
    margin = curve.integral(after_mw, before_mw, lambda block: lbmp - block.price)
    return margin and max(ZERO, margin)


class VoltageSupport(Service):
    caveat = (
        f"{DRAFT}. How a request is timed, and how the month is shared out, are reconstructed. "
        "NYISO proposed in 2011 to ease the penalties; those terms were not found."
    )
    in_force = InForce(
        None,
        date(2026, 4, 30),
        Evidence.SOURCE,
        afterwards="From 1 May 2026 a generator is not paid for reactive power inside its standard "
        "power factor range: give --paid-mvar only what is still paid for.",
    )
    takes = (
        *("lagging_mvar", "leading_mvar", "least_band_mvar", "voltage_rate", "paid_mvar"),
        *("contract_mvar", "capacity_contract", "log", "bids", "zone", "storage"),
    )
    measure = Requests
    is_monthly = True
    pool = load_charges.at_a_rate, f"{DRAFT}."

    def prepare(self) -> None:
        options = self.options
        rate = required(options, "voltage_rate", "the tariff's rate in $ for a MVAr a year")
        mvar = required(options, "paid_mvar", "the tested MVAr on which the rate is paid")
        self._annual = rate * min(m for m in (mvar, options.contract_mvar) if m is not None)
        self._replacements = self.log.of(Event.REPLACEMENT_COST)
        self._orders = self.log.of(Event.BACKED_DOWN)
        start_s, end_s = self.span
        self._loses = any(each.start_s < end_s and start_s < each.end_s for each in self._orders)
        if self._loses:
            self.prices.require(Quote.REAL_TIME_ENERGY, *self.span)
            if not options.bids:
                raise InputError("The log has a unit backed_down, whose loss needs --bids. Add it.")
        if not options.capacity_contract:
            self.notes.append("With no --capacity-contract, only the hours operated are paid.")

    def intervals(
        self, source: TraceSource, progress: Progress | None = None
    ) -> Iterator[SettledInterval]:
        edges = self.edges(*self.span)
        start_s, end_s = int(edges[0]), int(edges[-1])
        # A failure before --from still disqualifies.
        first_s = max(getattr(source, "whole", source).start_s, start_s - HISTORY_S)
        requests, outages = self._search(source, min(first_s, start_s), end_s)
        told = [each for each in requests if each.deadline_s >= start_s]
        self.tell(told or ["Neither reactive_setpoint_mvar nor --log shows a request."], "requests")
        self.tell(
            [
                f"The AVR was out of automatic from {market_text(since_s)}, for "
                f"{duration(until_s - since_s)}. NYISO must be told of each outage."
                for since_s, until_s in outages
                if until_s > start_s
            ],
            "AVR outages",
        )
        failures = (
            Entry(each.deadline_s, each.deadline_s, Event.VOLTAGE_FAILURE)
            for each in requests
            if each.verdict is Verdict.FAILED
        )
        self._standing = standing([*failures, *self.log.of(*MOST_FAILURES, Event.CAPABILITY_TEST)])
        return super().intervals(source, progress)

    def _search(
        self, source: TraceSource, start_s: int, end_s: int
    ) -> tuple[list[Request], list[list[int]]]:
        judge, requests = Requests(self.options), []
        outages: list[list[int]] = []
        for day in days(start_s, end_s):
            trace = judge.read(source, np.array(day))
            requests += judge.requests(trace, *day)
            trace = trace.window(*day)
            turns = np.flatnonzero(np.diff(judge.avr_is_off(trace), prepend=False, append=False))
            for since_s, until_s in (
                (trace.start_s + turns * trace.period_s).reshape(-1, 2).tolist()
            ):
                if outages and outages[-1][1] == since_s:
                    since_s = outages.pop()[0]
                outages.append([since_s, until_s])
        return requests, outages

    def work(self, measured: ScoredInterval) -> Working:
        start_s, end_s = measured.start_s, measured.end_s
        working = Working(measured, None, {})
        for name in ("mvar", "passed", "failed", "operated_share", "avr_off_share"):
            working.details[name] = working.figure(name)
        unpaid_s = sum(
            max(0, int(min(end_s, until_s)) - max(start_s, since_s))
            for since_s, until_s in self._standing.unpaid
        )
        if unpaid_s:
            working.remarks.append(Remark.DISQUALIFIED)
        paid_share = 1 - Decimal(unpaid_s) / (end_s - start_s)
        served = ONE if self.options.capacity_contract else working.figure("operated_share")
        due = {"voltage_payment": product(served, earned(self._annual, start_s, end_s))}
        if self._loses:
            due["lost_opportunity_payment"] = self._lost_opportunity(working)
        working.enter({name: product(paid_share, dollars) for name, dollars in due.items()}, due)
        charges = {"voltage_penalty_charge": self._penalty(working, is_paid=paid_share > 0)}
        if self._replacements:
            charges["replacement_charge"] = -dollars_in(self._replacements, start_s, end_s)
        working.enter(charges, dict.fromkeys(charges, ZERO))
        # In a gap a request may have gone unseen, so no penalty there is no known $0.00.
        working.unmetered = tuple(
            name for name in working.items if name != "voltage_penalty_charge" or charges[name]
        )
        return working

    def _lost_opportunity(self, working: Working) -> Decimal | None:
        start_s, end_s = working.measured.start_s, working.measured.end_s
        lbmp = working.prices["lbmp"] = self.lbmp.mean(start_s, end_s)
        curve = self.options.bids.at(start_s) if self.options.bids else None
        after_mw, total, reached_s = working.figure("backed_down_mw"), ZERO, start_s
        for order in self._orders:
            if (seconds := min(end_s, order.end_s) - max(reached_s, order.start_s)) <= 0:
                continue
            if lbmp is None:
                return None
            if curve is None or after_mw is None:
                working.remarks.append(Remark.NO_INPUT)
                return None
            if (rate := lost_opportunity(curve, order.value, after_mw, lbmp)) is None:
                working.remarks.append(Remark.OFF_CURVE)
                return None
            total, reached_s = total + rate * seconds / 3600, order.end_s
        return total

    def _penalty(self, working: Working, is_paid: bool) -> Decimal | None:
        start_s, end_s = working.measured.start_s, working.measured.end_s
        total = ZERO
        for time_s, months in self._standing.forfeits:
            if start_s <= time_s < end_s:
                working.remarks.append(Remark.FAILED)
                if (dollars := self._forfeit(time_s, months)) is None:
                    working.remarks.append(Remark.NO_MONTH)
                    return None
                total -= dollars
        midnight_s = day_of(start_s, self.zone)[0]
        is_lost = any(midnight_s <= time_s < end_s for time_s, _ in self._standing.forfeits)
        return None if working.figure("unjudged") and is_paid and not is_lost else total

    def _forfeit(self, time_s: int, months: int) -> Decimal | None:
        if self.options.capacity_contract:
            return self._annual * months / 12
        logged = {each.start_s: each.value for each in self.log.of(Event.VOLTAGE_PAYMENT)}
        month_s = month_of(time_s, self.zone)[0]
        paid: list[Decimal] = []
        while len(paid) < months:
            month_s = month_of(month_s - 1, self.zone)[0]
            if month_s not in logged:
                return None
            if logged[month_s] > 0:
                paid.append(logged[month_s])
        return sum(paid, ZERO)

    def doubts(self, intervals: Sequence[SettledInterval]) -> list[str]:
        start_s, end_s = self.span
        doubts = [
            f"Disqualified at {market_text(since_s)}, and unpaid until "
            + (
                "30 clean days after a capability_test in the log."
                if until_s == math.inf
                else f"{market_text(int(until_s))}."
            )
            for since_s, until_s in self._standing.unpaid
            if since_s < end_s and start_s < until_s
        ]
        tested = {market_time(each.start_s).year for each in self.log.of(Event.CAPABILITY_TEST)}
        year = market_time(end_s - 1).year
        if tested and not tested & {year - 1, year}:
            doubts.append(
                f"The log has no capability_test in {year - 1} or {year}. Without one each year "
                "NYISO withholds these payments."
            )
        return doubts
