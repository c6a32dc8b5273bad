"""What the unit sold, by product and by time. Time without a row is unknown, never zero."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.clock import hour_of
from setwatt_host.markets.grid import HOUR_S, Integers
from setwatt_host.markets.prices import Series, Step
from setwatt_host.markets.required_cells import has_times, required_choices
from setwatt_host.readers import (
    EASTERN,
    Column,
    FileOptions,
    Table,
    read_table,
)
from setwatt_host.readers.delivery import DELIVERY_COLUMNS, read_delivery_times
from setwatt_host.readers.zones import CENTRAL
from setwatt_host.trace import Floats

MOST_MW = 10_000  # no unit is so large


class Product(StrEnum):
    REGULATION = "regulation"
    SPINNING = "spinning"
    NON_SYNCHRONIZED = "non_synchronized"
    THIRTY_MINUTE = "thirty_minute"
    REG_UP = "reg_up"
    REG_DOWN = "reg_down"
    ENERGY = "energy"


# NYISO's, the fastest first.
RESERVES = (Product.SPINNING, Product.NON_SYNCHRONIZED, Product.THIRTY_MINUTE)
_ERCOTS = (Product.REG_UP, Product.REG_DOWN)
_MARKETS = ("day_ahead_mw", "real_time_mw")
_COLUMNS = [
    *DELIVERY_COLUMNS,
    Column("product", ("service",)),
    Column("day_ahead_mw", ("day ahead", "DA MW", "DAM MW"), required=False),
    Column("real_time_mw", ("real time", "RT MW"), required=False),
]


@dataclass(frozen=True)
class Awards:
    """MW by product. A product is absent from a market for which the table has no row or column."""

    day_ahead: Mapping[Product, Series]
    real_time: Mapping[Product, Series]
    notes: tuple[str, ...] = ()

    @property
    def products(self) -> list[Product]:
        return [p for p in Product if p in self.day_ahead or p in self.real_time]

    def regulation_mw(self, time_s: Integers) -> Floats:
        """The real-time award of regulation at each time; NaN where there is none."""
        starts_s, ends_s, megawatts = self._regulation
        step = np.searchsorted(starts_s, time_s, side="right") - 1
        return np.where(time_s < ends_s[step], megawatts[step], np.nan)

    @cached_property
    def _regulation(self) -> Floats:
        series = self.real_time.get(Product.REGULATION)
        steps = [step[:3] for step in series.steps] if series else []
        return np.array([(-np.inf, -np.inf, np.nan), *steps], dtype=np.float64).T.copy()


def read_awards(path: Path | str, options: FileOptions | None = None) -> Awards:
    """A row holds until its product's next row, and the last to the end of its hour."""
    table = read_table(path, _COLUMNS, options)
    if not has_times(table) or not any(name in table for name in _MARKETS):
        raise InputError(
            f"{table.place}: an award needs a time, a product, and day_ahead_mw or real_time_mw. "
            f"Name a column that has another heading: {table.options.flag('column')} NAME=HEADING."
        )
    markets: dict[str, dict[Product, Series]] = defaultdict(dict)
    for product, rows in _by_product(table).items():
        starts_s = _starts_s(rows, CENTRAL if product in _ERCOTS else EASTERN)
        for name in filter(rows.__contains__, _MARKETS):
            markets[name][product] = Series(f"{product} awards", _steps(rows, name, starts_s))
    return Awards(markets["day_ahead_mw"], markets["real_time_mw"], tuple(table.notes))


def _by_product(table: Table) -> dict[Product, Table]:
    products = required_choices(table, "product", Product, {Product.REG_DOWN: ("REGDN",)})
    return {p: table.where([each is p for each in products]) for p in Product if p in products}


def _starts_s(table: Table, zone: ZoneInfo) -> list[int]:
    times = read_delivery_times(table, zone)
    if times.marks == "end" and (within := times.time_s % HOUR_S != 0).any():
        problem = "ends an interval of unknown length. Give the time at which each award starts"
        raise table.error(int(within.argmax()), times.column, problem)
    starts_s: list[int] = (times.time_s - HOUR_S * (times.marks == "end")).tolist()
    return starts_s


def _steps(table: Table, name: str, starts_s: list[int]) -> list[Step]:
    awarded: dict[int, Decimal | None] = {}
    for row, (start_s, mw) in enumerate(zip(starts_s, table.decimals(name), strict=True)):
        if mw is not None and not 0 <= mw <= MOST_MW:
            raise table.error(row, name, f"is not from 0 to {MOST_MW:,} MW. Correct it")
        if awarded.setdefault(start_s, mw) != mw:
            problem = "differs from an earlier row of this time and product. Keep one of them"
            raise table.error(row, name, problem)
    ordered_s = sorted(awarded)
    ends_s = [*ordered_s[1:], hour_of(ordered_s[-1])[1]]
    steps = [
        Step(start_s, end_s, mw, table.place)
        for start_s, end_s in zip(ordered_s, ends_s, strict=True)
        if (mw := awarded[start_s]) is not None
    ]
    # An ISO's download has a row for each hour that was awarded, and none for the others.
    held = [step for step in steps if step.value and step.end_s - step.start_s > HOUR_S]
    if held and 2 * len(held) < sum(bool(step.value) for step in steps):
        table.note(
            f"most awards last an hour or less, but that on line "
            f"{table.lines[starts_s.index(held[0].start_s)]} holds for "
            f"{(held[0].end_s - held[0].start_s) / HOUR_S:g} hours, until its product's next row. "
            "Where nothing was sold, add a row of 0."
        )
    return steps
