"""PJM's capability and performance credits."""

from decimal import Decimal

from setwatt_host.markets.ledger import Amounts, Ledger, Working, product
from setwatt_host.markets.money import ONE, ZERO, quantity
from setwatt_host.markets.pjm.clearing import clear_file
from setwatt_host.markets.pjm.performance import FiveMinutes2025, Score2015, Score2025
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
    takes = ("mileage_ratio",)

    def prepare(self) -> None:
        self._rmccp = self.prices.require(Quote.RMCCP, *self.span)
        self._rmpcp = self.prices.require(Quote.RMPCP, *self.span)

    def is_paid(self, score: Decimal) -> bool:
        raise NotImplementedError

    def ratio(self, working: Working) -> Decimal | None:
        if self.options.mileage_ratio is not None:
            return self.options.mileage_ratio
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
    measure = Score2015
    clearing = clear_file

    def is_paid(self, score: Decimal) -> bool:
        return score > PAYMENT_THRESHOLD

    def ratio(self, working: Working) -> Decimal | None:
        if self.options.mileage_ratio is not None or not self.prices[Quote.REGA_MILEAGE]:
            return super().ratio(working)
        measured = working.measured
        rega_mileage = self.prices[Quote.REGA_MILEAGE].mean(measured.start_s, measured.end_s)
        mileage, share = quantity(measured.mileage), working.figure("signal_share")
        if rega_mileage is None or mileage is None or not share:
            return None
        # RegA's mileage is a whole hour's, so the signal's is put on the same footing.
        return mileage_ratio(mileage / share, rega_mileage)


class Credits2025(_Credits):
    caveat = "These rules are reconstructed, not PJM's text; RegUp and RegDown are not covered."
    measure, settled_by = Score2025, FiveMinutes2025

    def is_paid(self, score: Decimal) -> bool:
        return score >= PAYMENT_THRESHOLD
