"""Dollars are Decimal, and are rounded to the cent in this file alone."""

from collections.abc import Callable, Mapping
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction
from typing import TypeVar, overload

Key = TypeVar("Key")

LARGEST = 1_000_000  # of any price or quantity that is read
ZERO = Decimal(0)
ONE = Decimal(1)
CENT = Decimal("0.01")
NOTHING = Decimal("0.00")
_TRILLIONTH = Decimal("1e-12")


def cents(dollars: Decimal) -> Decimal:
    """Half a cent goes away from zero. There is no negative zero."""
    return dollars.quantize(CENT, ROUND_HALF_UP) or NOTHING


@overload
def quantity(value: float | Decimal) -> Decimal: ...
@overload
def quantity(value: None) -> None: ...
def quantity(value: float | Decimal | None) -> Decimal | None:
    """A measured figure as it enters a formula and is shown: to six places, without end zeros."""
    if value is None:
        return None
    return Decimal(f"{value:.6f}".rstrip("0").rstrip(".")) or ZERO


def allocate(dollars: Decimal, weights: Mapping[Key, Decimal]) -> dict[Key, Decimal]:
    """Shares in proportion to the weights, which sum to `dollars` to the cent.

    The cents that rounding down leaves over go to the largest remainders, then in the order given.
    """
    amount = int(cents(dollars) / CENT)
    whole = Fraction(sum(weights.values(), ZERO))
    if not amount:
        return dict.fromkeys(weights, NOTHING)
    if whole <= 0 or min(weights.values()) < 0:
        raise ValueError("the weights must not be negative, and one must be above zero")
    exact = {key: abs(amount) * Fraction(weight) / whole for key, weight in weights.items()}
    shares = {key: int(share) for key, share in exact.items()}
    by_remainder = sorted(shares, key=lambda key: shares[key] - exact[key])
    for key in by_remainder[: abs(amount) - sum(shares.values())]:
        shares[key] += 1
    return {key: (share if amount > 0 else -share) * CENT for key, share in shares.items()}


class CarriedRounding:
    """Rounds line items so that a period's lines add up to its exact amount, to the cent.

    Twelve lines of $4.1666… rounded one by one would come to $50.04.
    """

    def __init__(self, period_of: Callable[[int], tuple[int, int]]) -> None:
        self._period_of = period_of
        self._period = range(0)
        self._sums: dict[str, tuple[Decimal, Decimal]] = {}

    def round(self, start_s: int, items: Mapping[str, Decimal | None]) -> dict[str, Decimal | None]:
        if start_s not in self._period:
            self._period, self._sums = range(*self._period_of(start_s)), {}
        return {
            name: None if dollars is None else self._add(name, dollars)
            for name, dollars in items.items()
        }

    def _add(self, name: str, dollars: Decimal) -> Decimal:
        exact, paid = self._sums.get(name, (ZERO, NOTHING))
        exact += dollars
        # Twelfths do not end; without this, a sum that is half a cent exactly could fall short.
        due = cents(exact.quantize(_TRILLIONTH))
        self._sums[name] = exact, due
        return due - paid or NOTHING


def dollar_text(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${abs(amount):,.2f}"
