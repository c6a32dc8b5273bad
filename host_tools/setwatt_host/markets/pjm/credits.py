"""PJM's capability and performance credits."""

from datetime import date
from decimal import Decimal
from typing import ClassVar

from setwatt_host.markets.clock import hour_of
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.ledger import Amounts, Ledger, Working, product
from setwatt_host.markets.measure import Measure
from setwatt_host.markets.money import ONE, ZERO, quantity
from setwatt_host.markets.pjm.clearing import clear_file
from setwatt_host.markets.pjm.performance import (
    FiveMinutes2018,
    FiveMinutes2025,
    Hours2015,
    Score2015,
    Score2025,
)
from setwatt_host.markets.prices import Quote
from setwatt_host.markets.results import Remark, ScoredInterval

PAYMENT_THRESHOLD = Decimal("0.25")
LEAST_REGA_MILEAGE = Decimal("0.1")


def mileage_ratio(mileage: Decimal, rega_mileage: Decimal) -> Decimal:
    return mileage / max(rega_mileage, LEAST_REGA_MILEAGE)


def regulation_credits(
    megawatt_hours: Decimal | None,
    score: Decimal | None,
    rmccp: Decimal | None,
    rmpcp: Decimal | None,
    ratio: Decimal | None,
) -> Amounts:
    """MW × score × (RMCCP + mileage ratio × RMPCP), as its two line items."""
    return {
        "capability_credit": product(megawatt_hours, score, rmccp),
        "performance_credit": product(megawatt_hours, score, ratio, rmpcp),
    }


class _Credits(Ledger):
    service, key_price = "pjm", Quote.RMCCP
    takes = ("mileage_ratio",)
    unpriced = (*Ledger.unpriced, Remark.WRONG_BASEPOINT)

    def prepare(self) -> None:
        self._rmccp = self.prices.require(Quote.RMCCP, *self.span)
        self._rmpcp = self.prices.require(Quote.RMPCP, *self.span)

    def is_paid(self, score: Decimal) -> bool:
        raise NotImplementedError

    def ratio(self, working: Working) -> Decimal | None:
        if self.options.mileage_ratio is not None:
            return self.options.mileage_ratio
        if ratios := self.prices[Quote.MILEAGE_RATIO]:
            return ratios.mean(working.measured.start_s, working.measured.end_s)
        return self.own_ratio(working)

    def own_ratio(self, working: Working) -> Decimal | None:
        """Where nothing gives the ratio itself."""
        if working.measured.mw:
            working.remarks.append(Remark.RATIO_ASSUMED)
        return ONE

    def work(self, measured: ScoredInterval) -> Working:
        rmccp = self._rmccp.mean(measured.start_s, measured.end_s)
        rmpcp = self._rmpcp.mean(measured.start_s, measured.end_s)
        score = quantity(measured.score)
        working = Working(measured, score, {"rmccp": rmccp, "rmpcp": rmpcp})
        ratio = working.details["mileage_ratio"] = self.ratio(working)
        if ratio is None and measured.mw:
            working.remarks.append(Remark.NO_MILEAGE)
        if score is not None and not self.is_paid(score):
            score = ZERO
            working.remarks.append(Remark.UNPAID)
        megawatt_hours = product(quantity(measured.mw), working.hours)
        working.enter(
            regulation_credits(megawatt_hours, score, rmccp, rmpcp, ratio),
            regulation_credits(megawatt_hours, ONE, rmccp, rmpcp, ratio),
        )
        return working


class Credits2015(_Credits):
    caveat = "The score's three parts and the mileage ratio are reconstructed, not PJM's text."
    in_force = InForce(None, date(2018, 3, 31), Evidence.SOURCE)
    measure = Score2015
    settled_by: ClassVar[type[Measure]] = Hours2015
    clearing = clear_file

    def is_paid(self, score: Decimal) -> bool:
        return score > PAYMENT_THRESHOLD

    def own_ratio(self, working: Working) -> Decimal | None:
        if not (rega := self.prices[Quote.REGA_MILEAGE]):
            return super().own_ratio(working)
        rega_mileage = rega.mean(*hour_of(working.measured.start_s))
        mileage, share = working.figure("scored_mileage"), working.figure("scored_signal_share")
        if rega_mileage is None or mileage is None or not share:
            return None
        # RegA's mileage is a whole hour's, so the signal's is put on the same footing.
        return mileage_ratio(mileage / share, rega_mileage)


class Credits2018(Credits2015):
    """The hour's score and mileage ratio, on each five minutes' own MW and prices."""

    caveat = "The score, the mileage ratio and the five-minute credit are reconstructed."
    in_force = InForce(date(2018, 4, 1), date(2025, 9, 30), Evidence.SECOND_HAND)
    settled_by = FiveMinutes2018


class Credits2025(_Credits):
    caveat = "These rules are reconstructed, not PJM's text; RegUp and RegDown are not covered."
    in_force = InForce(
        date(2025, 10, 1),
        date(2026, 9, 30),
        Evidence.SECOND_HAND,
        afterwards="RegUp and RegDown were due to follow, and setwatt has no rules for them.",
    )
    measure, settled_by = Score2025, FiveMinutes2025

    def is_paid(self, score: Decimal) -> bool:
        return score >= PAYMENT_THRESHOLD
