"""NYISO's regulation demand curve (Rate Schedule 3, 15.3.7), and offers cleared against it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path

from setwatt_host.markets.money import ZERO, cents
from setwatt_host.markets.required_cells import distinct_names, required_decimals
from setwatt_host.markets.results import Cleared
from setwatt_host.readers import Column, FileOptions, read_table

# MW short of the target, and the price of every quantity up to there.
STEPS = ((Decimal(25), Decimal(300)), (ZERO, Decimal(250)))
CAVEAT = "Offers are stacked by price alone; NYISO optimises them together with energy."
_COLUMNS = [
    Column("resource", ("unit", "name")),
    Column("regulation_mw", ("mw",)),
    Column("price", ("bid", "offer")),
]


@dataclass(frozen=True)
class Offer:
    resource: str
    regulation_mw: Decimal
    price: Decimal
    """The availability bid plus the margin given up on energy and reserves."""


@dataclass(frozen=True)
class Clearing:
    offers: Sequence[Offer]
    """In the order in which they were taken."""
    cleared_mw: dict[str, Decimal]
    shortfall_mw: Decimal
    price: Decimal


def demand_price(quantity_mw: Decimal, target_mw: Decimal) -> Decimal:
    return next((price for short_mw, price in STEPS if quantity_mw <= target_mw - short_mw), ZERO)


def clear(offers: Sequence[Offer], target_mw: Decimal) -> Clearing:
    """The marginal offer sets the price; in a shortage, the curve does if it is higher."""
    stack = sorted(offers, key=lambda offer: offer.price)
    cleared_mw, bought_mw, price = {}, ZERO, ZERO
    for offer in stack:
        wanted_mw = max((target_mw - mw for mw, most in STEPS if offer.price <= most), default=ZERO)
        taken_mw = max(ZERO, min(offer.regulation_mw, wanted_mw - bought_mw))
        cleared_mw[offer.resource] = taken_mw
        if taken_mw:
            bought_mw, price = bought_mw + taken_mw, offer.price
    unmet = [most for short_mw, most in STEPS if bought_mw < target_mw - short_mw]
    return Clearing(stack, cleared_mw, target_mw - bought_mw, cents(max([price, *unmet])))


def clear_file(path: Path, target_mw: Decimal, options: FileOptions) -> Cleared:
    table = read_table(path, _COLUMNS, options)
    numbers = (required_decimals(table, name, 0) for name in ("regulation_mw", "price"))
    rows = zip(distinct_names(table, "resource"), *numbers, strict=True)
    result = clear([Offer(*row) for row in rows], target_mw)
    offers = [asdict(o) | {"cleared_mw": result.cleared_mw[o.resource]} for o in result.offers]
    return Cleared(CAVEAT, {"price": result.price}, result.shortfall_mw, offers, table.notes)
