"""Reserve prices: as NYISO publishes them, and from shadow prices (manual, 6.5 to 6.8)."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from enum import StrEnum
from itertools import product as pairs
from pathlib import Path

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import RESERVES, Product
from setwatt_host.markets.money import LARGEST, ZERO, cents
from setwatt_host.markets.nyiso.draft import DRAFT
from setwatt_host.markets.price_files import nyiso_series, zone_rows
from setwatt_host.markets.prices import PriceLayout, Step
from setwatt_host.markets.required_cells import required_choices
from setwatt_host.markets.results import Cleared
from setwatt_host.readers import TIME_COLUMNS, Column, FileOptions, Table, read_table
from setwatt_host.readers.cells import listed

DAY_AHEAD = {product: f"day-ahead {product} reserve prices" for product in RESERVES}
REAL_TIME = {product: f"real-time {product} reserve prices" for product in RESERVES}
_HEADINGS = {
    Product.SPINNING: "10 Min Spinning Reserve",
    Product.NON_SYNCHRONIZED: "10 Min Non-Synchronous Reserve",
    Product.THIRTY_MINUTE: "30 Min Operating Reserve",
}


def _published(table: Table, zone: str | None) -> Iterator[tuple[str, list[Step]]]:
    if (rows := zone_rows(table, zone)) is None:
        raise InputError(
            f"{table.place} has reserve prices for several zones. Give --zone the unit's: "
            f"{listed(sorted(table.distinct('zone')))}."
        )
    return nyiso_series(rows, {p: (DAY_AHEAD[p], REAL_TIME[p]) for p in RESERVES})


LAYOUT = PriceLayout(
    [
        *TIME_COLUMNS,
        *(Column(product.value, (heading,)) for product, heading in _HEADINGS.items()),
        Column("zone", ("name",), required=False),
        Column("regulation_movement", ("NYCA Regulation Movement",), required=False),
    ],
    _published,
)


class Location(StrEnum):
    """Each lies within those before it."""

    STATE = "state"
    EAST = "east"
    LONG_ISLAND = "long_island"


Requirement = tuple[Location, Product]
# Each product also meets the requirements before its own.
_RISING = RESERVES[::-1]
REQUIREMENTS = list(pairs(Location, _RISING))
# For each requirement: MW short of the target, and the price of every quantity up to there.
DEMAND_CURVES = dict(
    zip(
        REQUIREMENTS,
        [((400, 200), (200, 100), (0, 50))]
        + [((0, price),) for price in (150, 500, 25, 500, 25, 300, 25, 25)],
        strict=True,
    )
)
# The state's targets, in its largest contingency.
CONTINGENCIES = dict(zip(_RISING, (Decimal("1.5"), Decimal(1), Decimal("0.5")), strict=True))
CAVEAT = f"{DRAFT}, with its demand curves. Suppliers on Long Island are paid the East's prices."
_NUMBERS = ("shadow_price", "scheduled_mw", "target_mw", "curve_price")
_COLUMNS = [Column("location"), Column("product"), *(Column(n, required=False) for n in _NUMBERS)]


def demand_price(requirement: Requirement, quantity_mw: Decimal, target_mw: Decimal) -> Decimal:
    steps = DEMAND_CURVES[requirement]
    return Decimal(next((price for mw, price in steps if quantity_mw <= target_mw - mw), 0))


def clearing_prices(shadow_prices: Mapping[Requirement, Decimal]) -> dict[Requirement, Decimal]:
    """A MW is paid the shadow price of every requirement that it helps to meet."""
    locations = list(Location)
    return {
        (location, product): sum(
            map(shadow_prices.__getitem__, pairs(locations[: row + 1], _RISING[: column + 1])), ZERO
        )
        for row, location in enumerate(locations)
        for column, product in enumerate(_RISING)
    }


def clear_file(path: Path, total_mw: Decimal, options: FileOptions) -> Cleared:
    """`total_mw` is the state's 30-minute target, from which its other two follow."""
    table = read_table(path, _COLUMNS, options)
    rows = _requirement_rows(table)
    cells = [_optional(table, name) for name in _NUMBERS]
    shadow_prices, offers, shortfall_mw = {}, [], ZERO
    for requirement in REQUIREMENTS:
        (location, product), row = requirement, rows[requirement]
        given, scheduled_mw, target_mw, most = (column[row] for column in cells)
        if target_mw is None and location is Location.STATE:
            target_mw = total_mw * CONTINGENCIES[product] / CONTINGENCIES[Product.THIRTY_MINUTE]
        curve, short_mw = Decimal(DEMAND_CURVES[requirement][0][1]), ZERO
        if scheduled_mw is not None and target_mw is not None:
            curve = demand_price(requirement, scheduled_mw, target_mw)
            short_mw = target_mw - scheduled_mw
        if most is not None and curve:
            curve = most
        if given is None and not short_mw:
            problem = "needs a shadow_price, or a scheduled_mw that differs from its target_mw"
            raise table.error(row, "product", problem)
        price = shadow_prices[requirement] = cents(curve if given is None else min(given, curve))
        if given is not None and given > curve:
            table.note(f"the demand curve holds {location} {product} to ${price}, not ${given}.")
        shortfall_mw = max(shortfall_mw, short_mw)
        offers.append(
            {"requirement": f"{location} {product}", "target_mw": target_mw}
            | {"scheduled_mw": scheduled_mw, "shadow_price": price}
        )
    prices = {
        f"{'west' if location is Location.STATE else location}_{product}": price
        for (location, product), price in clearing_prices(shadow_prices).items()
    }
    return Cleared(CAVEAT, prices, shortfall_mw, offers, table.notes)


def _requirement_rows(table: Table) -> dict[Requirement, int]:
    named = (
        required_choices(table, "location", Location),
        required_choices(table, "product", RESERVES),
    )
    rows: dict[Requirement, int] = {}
    for row, requirement in enumerate(zip(*named, strict=True)):
        if rows.setdefault(requirement, row) != row:
            raise table.error(row, "product", "is on two rows of this location. Keep one")
    if absent := [" ".join(each) for each in REQUIREMENTS if each not in rows]:
        raise InputError(
            f"{table.place} has no row for {', '.join(absent)}. Give all nine requirements, with a "
            "shadow_price of 0 for one that does not bind."
        )
    return rows


def _optional(table: Table, name: str) -> list[Decimal | None]:
    if name not in table:
        return [None] * len(table)
    values = table.decimals(name)
    for row, value in enumerate(values):
        if value is not None and not 0 <= value <= LARGEST:
            raise table.error(row, name, f"is not from 0 to {LARGEST:,}. Correct it")
    return values
