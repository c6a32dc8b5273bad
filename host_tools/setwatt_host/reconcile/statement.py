"""Reads what the ISO says that it paid: a row for each interval, hour or day."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets import Settlement
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import day_of, market_text, market_time, month_of
from setwatt_host.markets.grid import FIVE_MINUTES_S, HOUR_S
from setwatt_host.readers import (
    Column,
    FileOptions,
    Table,
    Times,
)
from setwatt_host.readers.cells import quoted
from setwatt_host.readers.delivery import DELIVERY_COLUMNS, read_delivery_times
from setwatt_host.readers.find_table import Search, check_column_names, read_each
from setwatt_host.readers.header import key, split_unit
from setwatt_host.readers.one_unit import UNIT_COLUMN, one_unit
from setwatt_host.readers.raw_rows import Row
from setwatt_host.readers.times import Marks, lacks_times, padding
from setwatt_host.reconcile.lines import Line as Line
from setwatt_host.reconcile.lines import Part, clash, in_order, separate_parts
from setwatt_host.reconcile.vocabulary import (
    AMOUNT_ALIASES,
    ERCOT_CODES,
    FIGURES,
    ITEM_ALIASES,
    figures_of,
)

# A column of whole numbers has had its zeros trimmed; it was not rounded that far.
_LEAST_PLACES = 2
_LENGTHS_S = (HOUR_S, HOUR_S // 2, HOUR_S // 4)
_NOT_DOLLARS = re.compile(r"[km]w|%|000|thousand", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    # In order of time, and not overlapping unless there are `parts`.
    lines: Sequence[Line]
    # The decimal places to which each figure is printed.
    places: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # Where tables for different dollars cover the same time, each is compared by itself.
    parts: Sequence[Part] = ()


def read_statement(
    paths: Iterable[Path | str],
    settlement: Settlement,
    options: FileOptions | None = None,
    *,
    unit: str | None = None,
    stamps: Marks | None = None,
) -> Statement:
    """`settlement` tells which columns to look for. `stamps`: if a time starts or ends its row."""
    first = settlement.intervals[0]
    dollars = {"amount": AMOUNT_ALIASES} | {n: ITEM_ALIASES.get(n, ()) for n in first.items}
    figures = {name: FIGURES[name].aliases for name in figures_of(first)}
    wanted = (Column(name, aliases, False) for name, aliases in (dollars | figures).items())
    columns = [*DELIVERY_COLUMNS, *wanted, UNIT_COLUMN]
    options = options or FileOptions()
    check_column_names([column.name for column in columns], options)

    def lacks(_headings: list[str], _below: list[Row], found: dict[str, list[int]]) -> str | None:
        if found.keys() & dollars:
            return lacks_times(found, options)
        return (
            f"found no column of dollars, such as {', '.join(dollars)}. Name each that there is: "
            f"{options.flag('column')} NAME=HEADING, where amount is the total of all."
        )

    def add(table: Table) -> None:
        table = _without_padding(one_unit(table, unit), list(dollars), settlement.zone)
        spans = _spans(table, settlement, stamps)
        lines = list(_lines(table, spans, list(dollars), list(figures)))
        # A later sheet with a bare total may be a summary of the first.
        _parts([*of_file, lines], settlement, options, itemised=True)
        of_file.append(lines)
        notes.extend(table.notes)

    tables: list[list[Line]] = []
    notes: list[str] = []
    for path in paths:
        of_file: list[list[Line]] = []
        read_each(Path(path), [Search(columns, options, lacks)], add, notes)
        tables += of_file
    parts = _parts(tables, settlement, options)
    if parts:
        notes.append("Tables of the statement that cover the same time were taken to add up.")
    lines = in_order(line for table in tables for line in table)
    return Statement(lines, {name: _places(lines, name) for name in figures}, tuple(notes), parts)


def _without_padding(table: Table, dollar_names: list[str], zone: ZoneInfo) -> Table:
    """A row for an hour that the day lacks may go only if it pays nothing."""
    amounts = (np.nan_to_num(table.floats(name)) for name in dollar_names if name in table)
    paid = np.any(list(amounts), axis=0)
    return table.where(paid | ~padding(table, zone, paid))


def _lines(
    table: Table, spans: list[tuple[int, int]], dollar_names: list[str], figure_names: list[str]
) -> Iterable[Line]:
    dollars = {name: table.decimals(name) for name in dollar_names if name in table}
    codes = set(map(key, ERCOT_CODES.values()))
    as_ercot = any(key(split_unit(table.heading(name))[0]) in codes for name in dollars)
    if as_ercot:
        table.note("ERCOT prints a payment as negative, so the signs were turned.")
    for name, values in dollars.items():
        if _NOT_DOLLARS.search(table.fields[name].unit):
            raise InputError(
                f"{table.place}: column {quoted(table.heading(name))} is not in dollars. Rename "
                f"it, or name the one that is: {table.options.flag('column')} {name}=HEADING."
            )
        if as_ercot or (name.endswith("_charge") and all(v >= 0 for v in values if v)):
            dollars[name] = [value and -value for value in values]
    figures = {name: table.decimals(name) for name in figure_names if name in table}
    if "score" in figures:
        figures["score"] = _as_shares(table, figures["score"])
    for row, span in enumerate(spans):
        yield Line(
            *span,
            {name: values[row] for name, values in dollars.items()},
            {name: values[row] for name, values in figures.items()},
            table.sheet.at(table.lines[row]),
        )


def _as_shares(table: Table, scores: list[Decimal | None]) -> list[Decimal | None]:
    if max(filter(None, scores), default=0) <= 2:
        return scores
    table.note(f"{table.heading('score')!r} was taken to be in percent.")
    return [score and score / 100 for score in scores]


def _spans(table: Table, settlement: Settlement, stamps: Marks | None) -> list[tuple[int, int]]:
    times = read_delivery_times(table, settlement.zone, stamps)
    time_s: list[int] = times.time_s.tolist()
    if stamps and times.marks != stamps and not times.hourly:
        table.note(
            f"{table.options.flag('stamps')} {stamps} was not used, since the heading "
            f"{quoted(table.heading(times.column))} says otherwise."
        )
    if _is_monthly(table, times, settlement):
        table.note("each row was taken to be for a whole month.")
        return [month_of(t, settlement.zone) for t in time_s]
    if _is_daily(times, settlement.zone):
        return [day_of(t, settlement.zone) for t in time_s]
    length_s = next((s for s in _LENGTHS_S if not (times.time_s % s).any()), None)
    if length_s and "delivery_interval" in table and not times.hourly:
        length_s = HOUR_S // 4
    ends = _stamps_end(table, times, length_s is None and settlement.rules.startswith("nyiso"))
    # NYISO's dispatch intervals are uneven, and are those of the price file.
    dispatch = {
        i.end_s if ends else i.start_s: (i.start_s, i.end_s)
        for i in settlement.intervals
        if length_s is None and i.end_s - i.start_s < 2 * FIVE_MINUTES_S
    }
    length_s = length_s or FIVE_MINUTES_S
    spans = []
    for stamp_s in time_s:
        if ends:
            usual = (stamp_s - 1) // length_s * length_s, stamp_s
        else:
            usual = stamp_s, (stamp_s // length_s + 1) * length_s
        spans.append(dispatch.get(stamp_s, usual))
    return _clipped(spans, ends)


def is_billed_monthly(settlement: Settlement) -> bool:
    names = settlement.rules.split(",")
    return all(name in LEDGERS and LEDGERS[name].is_monthly for name in names)


def _is_monthly(table: Table, times: Times, settlement: Settlement) -> bool:
    stated = [p for p in settlement.parts if p.intervals[0].items.keys() & table.fields.keys()]
    return (
        all(map(is_billed_monthly, stated or [settlement]))
        and all(month_of(t, settlement.zone)[0] == t for t in times.time_s.tolist())
        and not times.hourly
    )


def _is_daily(times: Times, zone: ZoneInfo) -> bool:
    if any(market_time(t, zone).hour or t % HOUR_S for t in times.time_s.tolist()):
        return False
    several = times.time_s.min() < times.time_s.max()
    return times.column == "date" or (several and not times.hourly and times.marks != "end")


def _clipped(spans: list[tuple[int, int]], ends: bool) -> list[tuple[int, int]]:
    """An uneven interval that we do not have ourselves reaches only to the next stamp."""
    stamps_s = sorted({span[ends] for span in spans})
    if ends:
        earlier = {stamp_s: before_s for before_s, stamp_s in pairwise(stamps_s)}
        return [(max(start_s, earlier.get(end_s, start_s)), end_s) for start_s, end_s in spans]
    later = dict(pairwise(stamps_s))
    return [(start_s, min(end_s, later.get(start_s, end_s))) for start_s, end_s in spans]


def _stamps_end(table: Table, times: Times, by_custom: bool) -> bool:
    if times.marks:
        return times.marks == "end"
    taken, other = ("end", "start") if by_custom else ("start", "end")
    table.note(
        f"each time was taken as the {taken} of its interval. "
        f"If it is the {other}, give {table.options.flag('stamps')} {other}."
    )
    return by_custom


def _parts(
    tables: list[list[Line]], settlement: Settlement, options: FileOptions, itemised: bool = False
) -> list[Part]:
    if (pair := clash(line for lines in tables for line in lines)) is None:
        return []
    is_bare = any(list(lines[0].dollars) == ["amount"] for lines in tables)
    if not (itemised and is_bare) and (parts := separate_parts(tables, settlement)):
        return parts
    one, other = next(filter(None, map(clash, tables)), pair)
    raise InputError(
        f"{other.origin} is for {market_text(other.start_s, settlement.zone)}, and so is "
        f"{one.origin}. If another column has each row's own time or unit, name it: "
        f"{options.flag('column')} time=HEADING, or unit=HEADING. If they are for different "
        "services, give each to --rules, or head each file's dollars with its own line items. "
        "Otherwise keep one row for each interval: its latest version, with any later adjustment "
        "added."
    )


def _places(lines: list[Line], name: str) -> int:
    values = filter(None, (line.figures.get(name) for line in lines))
    return max([_LEAST_PLACES, *(-int(value.as_tuple().exponent) for value in values)])
