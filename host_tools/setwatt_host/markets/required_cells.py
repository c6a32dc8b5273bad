"""Columns of the markets' own small tables, in which no cell may be missing."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TypeVar

import numpy as np

from setwatt_host.markets.money import LARGEST
from setwatt_host.readers import Table

Choice = TypeVar("Choice", bound=str)


def has_times(table: Table) -> bool:
    return any(name in table for name in ("time", "time_utc", "date"))


def required_decimals(
    table: Table,
    name: str,
    least: int | Decimal = -LARGEST,
    most: int = LARGEST,
    absent: Decimal | None = None,
) -> list[Decimal]:
    """`absent` stands for every cell of an optional column that the table does not have."""
    if absent is not None and name not in table:
        return [absent] * len(table)
    values = []
    for row, value in enumerate(table.decimals(name)):
        if value is None or not least <= value <= most:
            raise table.error(row, name, f"will not do. Give a number from {least:,} to {most:,}")
        values.append(value)
    return values


def required_names(table: Table, name: str) -> list[str]:
    names = table.text(name)
    if "" in names:
        raise table.error(names.index(""), name, "is empty. Give every row a name")
    return names


def distinct_names(table: Table, name: str) -> list[str]:
    names = required_names(table, name)
    first_rows: dict[str, int] = {}
    for row, text in enumerate(names):
        if first_rows.setdefault(text, row) != row:
            raise table.error(row, name, "is on two rows. Give each row a name of its own")
    return names


def required_flags(table: Table, name: str) -> list[bool]:
    """All false if the table does not have the column."""
    flags = table.flags(name).tolist() if name in table else [0] * len(table)
    for row, flag in enumerate(flags):
        if flag not in (0, 1):
            raise table.error(row, name, "will not do. Write yes or no")
    return [flag == 1 for flag in flags]


def required_choices(
    table: Table,
    name: str,
    choices: Iterable[Choice],
    aliases: Mapping[Choice, Iterable[str]] | None = None,
) -> list[Choice]:
    """Whatever the case, spaces and punctuation."""
    listed = list(choices)
    matches = np.array(
        [table.matches(name, choice, *(aliases or {}).get(choice, ())) for choice in listed]
    )
    if (unknown := ~matches.any(axis=0)).any():
        problem = f"is no {name}. Write one of: {', '.join(listed)}"
        raise table.error(int(unknown.argmax()), name, problem)
    return [listed[index] for index in matches.argmax(axis=0).tolist()]
