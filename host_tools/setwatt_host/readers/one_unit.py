"""One generating unit's rows, from a file that may hold several."""

from setwatt_host.errors import InputError
from setwatt_host.readers.cells import listed, quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.header import Column, key

UNIT_COLUMN = Column(
    "unit",
    ("unit name", "unit id", "resource", "resource name", "asset name", "asset id"),
    required=False,
)


def one_unit(table: Table, unit: str | None) -> Table:
    flag = table.options.flag("unit")
    if "unit" not in table:
        if unit is None:
            return table
        raise InputError(f"{table.place} has no column `unit` to choose from. Drop {flag}.")
    units = {key(name): name for name in table.distinct("unit") if name}
    if list(units) == ["kw"]:
        raise table.error(0, "unit", "is no generating unit. Drop the column, and head each (kW)")
    if unit is None and len(units) <= 1:
        return table
    if unit is not None and key(unit) in units:
        return table.where(table.matches("unit", unit))
    problem = "has several units" if unit is None else f"has no unit {quoted(unit)}"
    raise InputError(f"{table.place} {problem}. Give {flag} one of: {listed(units.values())}.")
