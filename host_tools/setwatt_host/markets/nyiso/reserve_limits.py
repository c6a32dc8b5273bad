"""The most reserve that a unit may be scheduled for (manual, 6.2.2, 6.3.1 and 6.4.1)."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from setwatt_host.markets.awards import Product
from setwatt_host.markets.money import ZERO

SPINNING_MINUTES = 10
# Both are as printed: the first is probably what the ten minutes of spinning reserve leave.
THIRTY_MINUTE_MINUTES = {"day-ahead": 20, "real-time": 30}
_ON_LINE = (Product.SPINNING, Product.REGULATION, Product.ENERGY)


def breaches(
    awards_mw: Mapping[Product, Decimal],
    market: str,
    emergency_mw_per_min: Decimal | None,
    upper_limit_mw: Decimal | None,
) -> Iterator[str]:
    """The limits that one market's awards break. One that is not given is not checked."""
    on_line = any(awards_mw.get(product) for product in _ON_LINE)
    minutes = {Product.SPINNING: SPINNING_MINUTES}
    if on_line:
        minutes[Product.THIRTY_MINUTE] = THIRTY_MINUTE_MINUTES[market]
    for product, most in minutes.items() if emergency_mw_per_min is not None else ():
        if awards_mw.get(product, ZERO) > most * (emergency_mw_per_min or ZERO):
            yield f"{market} {product} is over {most} minutes at the emergency rate"
    if upper_limit_mw is not None and sum(awards_mw.values()) > upper_limit_mw:
        yield f"{market} energy, regulation and reserves add up to more than the high limit"
    if awards_mw.get(Product.NON_SYNCHRONIZED):
        if on_line:
            yield f"{market} non_synchronized is awarded to a unit that is scheduled on line"
        elif awards_mw.get(Product.THIRTY_MINUTE):
            yield f"{market} awards have both products of a unit that is off line"
