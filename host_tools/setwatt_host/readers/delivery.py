"""Times as ERCOT writes them: a date, an hour ending, a quarter of it, a repeated-hour flag."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from setwatt_host.readers.cells import Integers
from setwatt_host.readers.columns import Table
from setwatt_host.readers.header import Column, key
from setwatt_host.readers.stamps import parse_stamps
from setwatt_host.readers.times import (
    TIME_COLUMNS,
    Marks,
    Times,
    dated_stamps,
    read_times,
    time_column,
    wall_zone,
)
from setwatt_host.readers.zones import DAY_MS, HOUR_MS, NO_OFFSET, offsets_ms
from setwatt_host.trace import Flags

# In place of TIME_COLUMNS, for a table that `read_delivery_times` is to read. A historian's
# "DST flag" means summer time, so traces do not take these.
DELIVERY_COLUMNS = (
    *(
        replace(c, aliases=(*c.aliases, "delivery hour", "SCED timestamp"))
        if c.name == "time"
        else c
        for c in TIME_COLUMNS
    ),
    Column("delivery_interval", ("settlement interval",), required=False),
    Column("repeated_hour_flag", ("repeat hour flag", "repeated hour", "DST flag"), required=False),
)
_HOURS_ENDING = ("deliveryhour", "hourending", "hourend", "he")


def read_delivery_times(table: Table, zone: tzinfo, marks: Marks | None = None) -> Times:
    """As `read_times`, which reads any table that has none of ERCOT's ways."""
    name = time_column(table)
    heading = key(table.heading(name))
    by_hour = heading in _HOURS_ENDING
    quartered = by_hour and "delivery_interval" in table
    flagged = "repeated_hour_flag" in table and (by_hour or heading == "scedtimestamp")
    if not (quartered or flagged or heading == "deliveryhour"):
        return read_times(table, zone, marks)
    stamps = dated_stamps(_month_first(table, name), name)
    if (stamps.offset_ms != NO_OFFSET).any() or (stamps.clock_ms > DAY_MS).any():
        raise table.error(
            int(((stamps.offset_ms != NO_OFFSET) | (stamps.clock_ms > DAY_MS)).argmax()),
            name,
            "is not as ERCOT writes it: hours end at 1 to 24, and times have no zone. Correct it",
        )
    clock_ms = stamps.clock_ms
    if by_hour:
        if (odd := clock_ms % HOUR_MS != 0).any():
            raise table.error(int(odd.argmax()), name, "is not a whole hour. Correct it")
        if heading == "deliveryhour" and not clock_ms.all():
            raise table.error(int(clock_ms.argmin()), name, "is not from 1 to 24. Correct it")
        if not clock_ms.all():
            table.note("the hour ending 0:00 was read as 24:00, which a spreadsheet shows so.")
        clock_ms = (clock_ms - HOUR_MS) % DAY_MS + (_quarters_ms(table) if quartered else 0)
    wall_ms = stamps.day * DAY_MS + clock_ms
    before, after = offsets_ms(wall_ms, wall_zone(table, name, zone))
    if not by_hour and (skipped := before < after).any():
        problem = "never happened: the clocks went forward. Correct it"
        raise table.error(int(skipped.argmax()), name, problem)
    # The hour that spring shortens is called 2 in some files and 3 in others. Both end at 03:00.
    second = (before < after) | _repeated(table, name, before > after) | stamps.repeated
    return Times(
        wall_ms - np.where(second, after, before), "start", by_hour and not quartered, name
    )


def _month_first(table: Table, name: str) -> Table:
    """That is ERCOT's order, so it needs no note on each of a month's 3,000 files."""
    if table.options.date_order:
        return table
    with table.blaming("date" if "date" in table else name) as cells:
        is_usual = parse_stamps(cells, None).assumed_order == "mdy"
    return replace(table, options=replace(table.options, date_order="mdy")) if is_usual else table


def _quarters_ms(table: Table) -> Integers:
    quarters = table.floats("delivery_interval")
    if (wrong := ~np.isin(quarters, (1, 2, 3, 4))).any():
        problem = "is not a quarter of its hour. Write 1, 2, 3 or 4"
        raise table.error(int(wrong.argmax()), "delivery_interval", problem)
    return (quarters.astype(np.int64) - 1) * (HOUR_MS // 4)


def _repeated(table: Table, name: str, twice: Flags) -> Flags:
    """The rows of the second pass, among those of the hour that autumn has `twice`."""
    if not twice.any():
        return twice
    column = "repeated_hour_flag"
    flags = table.flags(column) if column in table else np.full(len(table), np.nan)
    if (unknown := twice & np.isnan(flags)).any():
        problem = "happened twice. Give it a RepeatedHourFlag: N for the first, Y for the second"
        raise table.error(int(unknown.argmax()), name, problem)
    if (stray := ~twice & (flags == 1)).any():
        problem = "marks an hour that was not repeated. Write Y for the second 01:00 to 02:00 alone"
        raise table.error(int(stray.argmax()), column, problem)
    second: Flags = twice & (flags == 1)
    return second
