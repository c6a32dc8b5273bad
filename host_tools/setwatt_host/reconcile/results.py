"""What a reconciliation finds. A difference is the statement less ours: below 0 is underpaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from setwatt_host.markets.money import NOTHING
from setwatt_host.markets.results import Result


@dataclass(frozen=True)
class Quantity:
    name: str
    ours: Decimal
    statement: Decimal


@dataclass(frozen=True)
class Difference:
    start_s: int
    end_s: int
    ours: Decimal
    statement: Decimal
    # MW, score, price, mileage, coverage, not on statement, or unexplained.
    cause: str
    # The figures that differ, the one that accounts for most dollars first.
    quantities: Sequence[Quantity]
    # The line items that differ, where the statement lists them.
    items: Sequence[Quantity]

    @property
    def difference(self) -> Decimal:
        return self.statement - self.ours


@dataclass(frozen=True)
class Unchecked:
    """An interval in which one side has no amount to compare."""

    start_s: int
    end_s: int
    ours: Decimal | None
    statement: Decimal | None
    reason: str


@dataclass(frozen=True)
class Reconciliation(Result):
    # The count and the totals are of the intervals that could be compared.
    compared: int
    our_total: Decimal
    statement_total: Decimal
    # Largest first, whichever way.
    differences: Sequence[Difference]
    unchecked: Sequence[Unchecked]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.differences and not self.unchecked

    @property
    def difference(self) -> Decimal:
        return self.statement_total - self.our_total

    @property
    def by_cause(self) -> Mapping[str, Decimal]:
        """These add up to `difference`."""
        sums: dict[str, Decimal] = {}
        for found in self.differences:
            sums[found.cause] = sums.get(found.cause, NOTHING) + found.difference
        if rest := self.difference - sum(sums.values()):
            sums["within tolerance"] = rest
        return dict(sorted(sums.items(), key=lambda pair: -abs(pair[1])))
