"""ISO-NE's credits to a unit: by the hour (Manual M-REG, 2.1), and by five minutes."""

from datetime import date
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets import cost_shares
from setwatt_host.markets.bids import BidCurve
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.isone.perfagc import FiveMinuteService, HourlyService, HourlySettled
from setwatt_host.markets.ledger import Amounts, Ledger, Working, product
from setwatt_host.markets.money import ONE, ZERO, quantity
from setwatt_host.markets.prices import Quote, Series
from setwatt_host.markets.results import Remark, ScoredInterval

CAPACITY_TO_SERVICE_RATIO = Decimal("0.1")
_SHARED = ("response_rate", "low_mw", "high_mw", "deadband_mw", "capacity_offer")


def economic_dispatch_point(
    curve: BidCurve, lmp: Decimal, low_mw: Decimal, high_mw: Decimal
) -> Decimal:
    """The highest output that is offered at or below the LMP, within EcoMin and EcoMax."""
    in_merit_mw = max((b.up_to_mw for b in curve.blocks if b.price <= lmp), default=low_mw)
    return max(low_mw, min(high_mw, in_merit_mw))


def opportunity_cost(
    curve: BidCurve, lmp: Decimal, dispatch_mw: Decimal, perfagc_mw: Decimal
) -> Decimal | None:
    """Dollars an hour of energy margin lost at PERFAGC. None if the curve does not reach."""
    lost = curve.integral(perfagc_mw, dispatch_mw, lambda block: lmp - block.price)
    return None if lost is None else max(ZERO, lost)


def make_whole(costs: Amounts, credits: Amounts) -> Decimal | None:
    """max(0, costs − credits)."""
    shortfall = ZERO
    for sign, amounts in ((1, costs), (-1, credits)):
        for dollars in amounts.values():
            if dollars is None:
                return None
            shortfall += sign * dollars
    return max(ZERO, shortfall)


def _time_on_regulation_mw(working: Working) -> Decimal | None:
    """(minutes ÷ 60) × capability."""
    minutes = working.measured.details["minutes"]
    hours = None if minutes is None else Decimal(round(minutes * 60)) / 3600
    return product(hours, quantity(working.measured.mw))


def _hours_price(series: Series, working: Working) -> Decimal | None:
    """The hour's mean; or, for part of an hour whose other prices are missing, that part's."""
    start_s, first_s, until_s = (
        working.measured.start_s,
        *map(working.figure, ("first_s", "until_s")),
    )
    price = series.mean(start_s, working.measured.end_s)
    if price is None and first_s is not None and until_s is not None:
        price = series.mean(start_s + int(first_s), start_s + int(until_s))
        if price is not None:
            working.remarks.append(Remark.PART_PRICE)
    return price


class HourlyCredits(Ledger):
    caveat = "The capacity-to-service ratio, opportunity cost and make-whole are reconstructed."
    takes = (*_SHARED, "capacity_to_service_ratio", "zone", "bids")
    in_force = InForce(None, date(2015, 3, 30), Evidence.SOURCE)
    service, key_price = "isone", Quote.CAPACITY
    measure, settled_by = HourlyService, HourlySettled
    pool = cost_shares.isone_hourly, cost_shares.AS_PUBLISHED

    def prepare(self) -> None:
        options = self.options
        self._rcp = self.prices.require(Quote.CAPACITY, *self.span)
        ratio = options.capacity_to_service_ratio
        self._ratio = CAPACITY_TO_SERVICE_RATIO if ratio is None else ratio
        self._bids = options.bids
        if self._bids:
            self.prices.require(Quote.LMP, *self.span)
            if None in (options.low_mw, options.high_mw, options.capacity_offer):
                raise InputError(
                    "The make-whole payment needs the regulation offer and the economic limits "
                    "beside --bids. Give --capacity-offer, --low-mw and --high-mw."
                )
        elif options.capacity_offer is not None:
            self.notes.append("With no --bids, the make-whole payment has no opportunity cost.")

    def work(self, measured: ScoredInterval) -> Working:
        working = Working(measured, None, {})
        rcp = working.prices["rcp"] = _hours_price(self._rcp, working)
        working.dropped = (Remark.ESTIMATE, Remark.NO_SCORE)  # no score enters these credits
        working.details["minutes"] = working.figure("minutes")
        credits = self._at_price(working, rcp)
        working.enter(credits)
        if self.options.capacity_offer is not None:
            costs = dict(self._at_price(working, self.options.capacity_offer))
            if self._bids:
                costs["opportunity"] = self._opportunity_cost(working)
                working.details["opportunity_cost"] = costs["opportunity"]
            working.enter({"make_whole_payment": make_whole(costs, credits)})
        return working

    def _at_price(self, working: Working, price: Decimal | None) -> Amounts:
        return {
            "time_on_regulation_credit": product(_time_on_regulation_mw(working), price),
            "service_credit": product(quantity(working.measured.mileage), price, self._ratio),
        }

    def _opportunity_cost(self, working: Working) -> Decimal | None:
        measured, options = working.measured, self.options
        lmp = working.prices["lmp"] = _hours_price(self.prices[Quote.LMP], working)
        perfagc_mw = working.figure("perfagc_mw")
        if perfagc_mw is None:
            return ZERO if measured.coverage else None
        if lmp is None:
            return None
        curve = self._bids.at(measured.start_s) if self._bids else None
        if curve is None:
            working.remarks.append(Remark.NO_INPUT)
            return None
        limits_mw = quantity(options.low_mw or 0), quantity(options.high_mw or 0)
        lost = opportunity_cost(
            curve, lmp, economic_dispatch_point(curve, lmp, *limits_mw), perfagc_mw
        )
        if lost is None:
            working.remarks.append(Remark.OFF_CURVE)
        return product(lost, working.figure("minutes"), ONE / 60)


class FiveMinuteCredits(Ledger):
    caveat = "The formulas are reconstructed; ISO-NE's summary names the line items only."
    takes = (*_SHARED, "service_offer")
    in_force = InForce(
        date(2017, 12, 1),
        None,
        Evidence.SECOND_HAND,
        before="From 31 March 2015 until then ISO-NE paid by the hour, under rules not covered.",
    )
    service, key_price = "isone", Quote.CAPACITY
    measure = FiveMinuteService
    pool = cost_shares.isone_five_minute, "The allocation by load share is reconstructed."

    def prepare(self) -> None:
        options = self.options
        self._capacity = self.prices.require(Quote.CAPACITY, *self.span)
        self._service = self.prices.require(Quote.SERVICE, *self.span)
        self._offered = options.capacity_offer is not None
        if self._offered != (options.service_offer is not None):
            raise InputError(
                "The make-whole payment needs both offers. "
                "Give --capacity-offer and --service-offer; either may be 0."
            )
        if self._offered and not self.prices[Quote.OPPORTUNITY_COST]:
            self.notes.append("No file gives an opportunity_cost, so the make-whole has none.")
        if not self._offered and self.prices[Quote.OPPORTUNITY_COST]:
            self.notes.append(
                "There is no make-whole payment without --capacity-offer and --service-offer."
            )

    def work(self, measured: ScoredInterval) -> Working:
        span = measured.start_s, measured.end_s
        quotes = {"capacity": self._capacity.mean(*span), "service": self._service.mean(*span)}
        iso_score = self.prices[Quote.SCORE].mean(*span)
        working = Working(measured, quantity(measured.score), quotes)
        if iso_score is not None:
            working.score, working.dropped = iso_score, (Remark.ESTIMATE, Remark.NO_SCORE)
        working.details["minutes"] = working.figure("minutes")
        at_perfect_score, _ = self._items(working, ONE)
        items, costs = self._items(working, working.score)
        working.details.update(costs)
        working.enter(items, at_perfect_score)
        return working

    def _items(self, working: Working, score: Decimal | None) -> tuple[Amounts, Amounts]:
        """The line items, and the costs that the make-whole payment covers."""
        capacity_mw, service_mw = (
            _time_on_regulation_mw(working),
            quantity(working.measured.mileage),
        )
        items = {
            "capacity_credit": product(capacity_mw, working.prices["capacity"], score),
            "service_credit": product(service_mw, working.prices["service"], score),
        }
        costs: dict[str, Decimal | None] = {}
        if self._offered:
            costs["capacity_cost"] = product(capacity_mw, self.options.capacity_offer, score)
            costs["service_cost"] = product(service_mw, self.options.service_offer, score)
            if self.prices[Quote.OPPORTUNITY_COST]:
                costs["opportunity_cost"] = self._input(working, Quote.OPPORTUNITY_COST)
            items["make_whole_payment"] = make_whole(costs, items)
        if self.prices[Quote.UP_RESERVE_CHARGE]:
            charge = self._input(working, Quote.UP_RESERVE_CHARGE)
            items["up_reserve_charge"] = None if charge is None else -abs(charge)
            working.unmetered = ("up_reserve_charge",)
        return items, costs

    def _input(self, working: Working, quote: Quote) -> Decimal | None:
        """Dollars of the ISO's own reckoning. It reports none for time without regulation."""
        dollars = self.prices[quote].mean(working.measured.start_s, working.measured.end_s)
        if dollars is None and working.measured.details["minutes"] == 0:
            return ZERO
        if dollars is None:
            working.remarks.append(Remark.NO_INPUT)
        return dollars
