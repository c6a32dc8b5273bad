"""ERCOT's price tables, as they are published."""

from collections.abc import Iterator

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import Product
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.markets.money import LARGEST
from setwatt_host.markets.price_files import zone_rows
from setwatt_host.markets.prices import PriceLayout, Step
from setwatt_host.readers import Column, FileOptions, Table
from setwatt_host.readers.cells import listed
from setwatt_host.readers.delivery import DELIVERY_COLUMNS, read_delivery_times
from setwatt_host.readers.header import key
from setwatt_host.readers.times import lacks_times, time_column
from setwatt_host.readers.zones import CENTRAL

QUARTER_S = 900
ENERGY = "real-time settlement point prices"
_CODES = {Product.REG_UP: "REGUP", Product.REG_DOWN: "REGDN"}
DAY_AHEAD = {product: f"day-ahead {code} prices" for product, code in _CODES.items()}
REAL_TIME = {product: f"15-minute {code} prices" for product, code in _CODES.items()}
# Each run is published in a file of its own, so a step marks only the second in which it begins.
DISPATCH = {product: f"{code} prices by SCED run" for product, code in _CODES.items()}

_COLUMNS = [
    *DELIVERY_COLUMNS,
    Column("AncillaryType", ("ASType",), required=False),
    Column("MCPC", ("CappedMCPC",), required=False),
    *(Column(code, required=False) for code in _CODES.values()),
    Column("zone", ("settlement point name", "settlement point"), required=False),
    Column("SettlementPointPrice", required=False),
]
_KINDS = ({"AncillaryType", "MCPC"}, {"REGUP"}, {"REGDN"}, {"SettlementPointPrice"})


def _lacks(found: dict[str, list[int]], options: FileOptions) -> str | None:
    if any(names <= found.keys() for names in _KINDS):
        return lacks_times(found, options)
    return (
        "found none of ERCOT's prices: AncillaryType with MCPC, REGUP and REGDN, or "
        "SettlementPointPrice. Check that this is the right file, or give "
        f"{options.flag('column')} NAME=HEADING."
    )


def _series(table: Table, zone: str | None) -> Iterator[tuple[str, list[Step]]]:
    if "SettlementPointPrice" in table:
        yield from _energy(table, zone)
    columns = [(product, table, code) for product, code in _CODES.items() if code in table]
    if "AncillaryType" in table and "MCPC" in table:
        chosen = {p: table.matches("AncillaryType", code, p) for p, code in _CODES.items()}
        columns = [(p, table.where(rows), "MCPC") for p, rows in chosen.items() if rows.any()]
        if not columns:
            raise InputError(
                f"{table.place} has no row for REGUP or REGDN among "
                f"{listed(table.distinct('AncillaryType'))}. Export those rows."
            )
    for product, rows, name in columns:
        length_s = _length_s(rows)
        quotes = {1: DISPATCH, QUARTER_S: REAL_TIME, HOUR_S: DAY_AHEAD}[length_s]
        yield quotes[product], _steps(rows, name, length_s)


def _energy(whole: Table, zone: str | None) -> Iterator[tuple[str, list[Step]]]:
    if _length_s(whole) != QUARTER_S:
        whole.note("its energy prices are not those of real time's 15 minutes, and are not used.")
    elif (table := zone_rows(whole, zone)) is None:
        raise InputError(
            f"{whole.place} has the prices of several settlement points. Give --zone the unit's "
            f"own, one of: {listed(sorted(whole.distinct('zone')))}."
        )
    else:
        yield ENERGY, _steps(table, "SettlementPointPrice", QUARTER_S)


def _length_s(table: Table) -> int:
    """Which market a table is of. Its times alone would not tell: one file has one interval."""
    name = time_column(table)
    heading = key(table.heading(name))
    if heading == "scedtimestamp":
        return 1
    if "delivery_interval" in table:
        return QUARTER_S
    if heading != "deliveryhour" and read_delivery_times(table, CENTRAL).hourly:
        return HOUR_S
    raise InputError(
        f"{table.place} does not show which market it is of. Keep ERCOT's columns: HourEnding for "
        "day-ahead, and DeliveryHour with DeliveryInterval for real time."
    )


def _steps(table: Table, name: str, length_s: int) -> list[Step]:
    starts_s = read_delivery_times(table, CENTRAL).time_s.tolist()
    steps = []
    for row, (start_s, price) in enumerate(zip(starts_s, table.decimals(name), strict=True)):
        if price is not None:
            if abs(price) > LARGEST:
                raise table.error(row, name, f"is over {LARGEST:,}. Correct it")
            steps.append(Step(start_s, start_s + length_s, price, table.place))
    return steps


LAYOUT = PriceLayout(_COLUMNS, _series, _lacks, CENTRAL)
