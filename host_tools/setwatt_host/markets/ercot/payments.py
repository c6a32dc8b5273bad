"""What ERCOT pays for Reg-Up and Reg-Down, less the set point deviation charge."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import ClassVar

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import Product
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.ercot import deviation, price_tables
from setwatt_host.markets.ercot.performance import PRODUCTS, Deployment
from setwatt_host.markets.ercot.price_tables import DAY_AHEAD, DISPATCH, ENERGY, REAL_TIME
from setwatt_host.markets.ledger import Ledger, Working, product
from setwatt_host.markets.money import ZERO
from setwatt_host.markets.prices import Series
from setwatt_host.markets.results import Remark, ScoredInterval, SettledInterval
from setwatt_host.readers.zones import CENTRAL

CHARGE = "deviation_charge"
# A longer wait for the next run of dispatch means that its file is missing.
_LONGEST_RUN_S = 540
_NO_AWARDS = Series("awards")


class Payments(Ledger):
    caveat = (
        "GREDP and the deviation charge are from the source, and pay for Reg-Up and Reg-Down is "
        "second-hand. GREDP at a set point of 0 is reconstructed. The score is setwatt's own."
    )
    in_force = InForce(
        date(2025, 12, 5),
        None,
        Evidence.SOURCE,
        before="Until then ERCOT charged for deviation from the base point, and had no real-time "
        "market for regulation.",
    )
    zone = CENTRAL
    products = PRODUCTS
    price_layouts = (price_tables.LAYOUT,)
    key_price = ENERGY
    takes = (
        *("low_mw", "high_mw", "storage", "zone", "droop", "governor_deadband_hz"),
        *("responsive_mw", "limit_percent", "limit_mw", "conditions"),
    )
    headings: ClassVar[Mapping[str, str]] = {
        "energy": "SPP",
        "reg_up_day_ahead_payment": "Up DA $",
        "reg_up_imbalance_payment": "Up RT $",
        "reg_down_day_ahead_payment": "Down DA $",
        "reg_down_imbalance_payment": "Down RT $",
        CHARGE: "Deviation $",
    }
    measure = Deployment
    settled_by = deviation.Quarters

    def prepare(self) -> None:
        quotes = [ENERGY, *DAY_AHEAD.values(), *REAL_TIME.values()]
        given = [quote for quote in quotes if self.prices[quote]] or [ENERGY]
        for quote in given:
            self.prices.require(quote, *self.span)
        awards = self.options.awards
        if awards and not set(awards.products) & set(PRODUCTS):
            raise InputError(
                "ERCOT buys each direction of regulation apart, and the awards have neither. "
                "Write their product as reg_up or reg_down."
            )
        self._runs = {p: _until_the_next(self.prices[quote]) for p, quote in DISPATCH.items()}

    def work(self, measured: ScoredInterval) -> Working:
        working = Working(measured, None, {})
        if awards := self.options.awards:
            for each in PRODUCTS:
                sold = (
                    market.get(each, _NO_AWARDS) for market in (awards.day_ahead, awards.real_time)
                )
                self._pay(working, each, *sold)
            working.unmetered = tuple(working.items)
        self._charge(working)
        return working

    def _pay(self, working: Working, sold: Product, day_ahead: Series, real_time: Series) -> None:
        span = working.measured.start_s, working.measured.end_s
        ahead_mw, real_mw = day_ahead.mean(*span), real_time.mean(*span)
        ahead_price = self.prices[DAY_AHEAD[sold]].mean(*span)
        real_price = self.prices[REAL_TIME[sold]].mean(*span)
        working.prices |= {f"{sold}_day_ahead": ahead_price, f"{sold}_real_time": real_price}
        working.details |= {f"{sold}_day_ahead_mw": ahead_mw, f"{sold}_real_time_mw": real_mw}
        hours, imbalance = working.whole_hours, None
        if ahead_mw is None or real_mw is None:
            working.remarks.append(Remark.NO_AWARD)
        elif (imbalance := product(real_mw - ahead_mw, real_price, hours)) is not None:
            timing = _timing(real_time, self._runs[sold], *span)
            imbalance += (timing or ZERO) * hours
            if timing is None:
                working.remarks.append(Remark.EVEN_PRICE)
        working.enter(
            {
                f"{sold}_day_ahead_payment": product(ahead_mw, ahead_price, hours),
                f"{sold}_imbalance_payment": imbalance,
            }
        )

    def _charge(self, working: Working) -> None:
        measured, options = working.measured, self.options
        price = working.prices["energy"] = self.prices[ENERGY].mean(
            measured.start_s, measured.end_s
        )
        asp_mw, atg_mw = working.figure("asp_mw"), working.figure("atg_mw")
        excess_mw = charge = None
        if asp_mw is not None and atg_mw is not None:
            excess_mw = deviation.excess_mw(asp_mw, atg_mw, options.storage)
            if not excess_mw:
                charge = ZERO
            elif exemption := deviation.exemption(measured, excess_mw, options.low_mw):
                charge = ZERO
                working.remarks.append(exemption)
            else:
                working.remarks.append(Remark.DEVIATED)
                if measured.details["no_frequency"]:
                    working.remarks.append(Remark.NO_FREQUENCY)
                if price is not None:
                    charge = -deviation.rate(excess_mw, price) * abs(excess_mw) * working.hours
        working.details |= {"asp_mw": asp_mw, "atg_mw": atg_mw, "excess_mw": excess_mw}
        working.enter({CHARGE: charge}, at_perfect_score={CHARGE: ZERO})

    def doubts(self, intervals: Sequence[SettledInterval]) -> list[str]:
        doubts = []
        if self.options.awards is None:
            doubts.append(
                "Without --awards, the pay for Reg-Up and Reg-Down is unknown, and is not in the "
                "total."
            )
        if any(Remark.DEVIATED in interval.remarks for interval in intervals):
            doubts += self._unseen()
        return doubts

    def _unseen(self) -> list[str]:
        unseen = []
        if self.options.low_mw is None:
            unseen.append("a set point under the low limit (give --low-mw)")
        if self.options.conditions is None:
            generator = ", STARTUP, a quick start, a qualifying facility with no offer curve"
            unseen.append(
                "ONTEST, emergency base points, must-run, constant frequency control"
                f"{'' if self.options.storage else generator}, or a deployment of ECRS or, by "
                "hand, of responsive reserve (give --conditions)"
            )
        lead = "A deviation may have been excused by what the readings cannot show"
        return [f"{lead}: {'; '.join(unseen)}."] if unseen else []


def _until_the_next(runs: Series) -> Series:
    ends_s = [run.start_s for run in runs.steps[1:]]
    steps = [
        run._replace(end_s=min(end_s, run.start_s + _LONGEST_RUN_S))
        for run, end_s in zip(runs.steps, [*ends_s, 2**63], strict=False)
    ]
    return Series("prices by SCED run", steps, CENTRAL)


def _timing(awards: Series, runs: Series, start_s: int, end_s: int) -> Decimal | None:
    """$ an hour that the award-weighted price adds to the 15-minute one. None if it is not known.

    Dispatch's own prices lack an adder that both of those have, so only the difference is taken.
    """
    changes_s = [step.start_s for step in awards.within(start_s, end_s)[1:]]
    spans = list(pairwise([start_s, *changes_s, end_s]))
    levels_mw = [awards.mean(*span) or ZERO for span in spans]
    if len(set(levels_mw)) == 1:
        return ZERO
    if (mean_price := runs.mean(start_s, end_s)) is None:
        return None
    gains = (
        mw * ((runs.mean(*span) or ZERO) - mean_price) * (span[1] - span[0])
        for mw, span in zip(levels_mw, spans, strict=True)
    )
    return sum(gains, ZERO) / (end_s - start_s)
