"""The moment of each row, from whichever time columns a table has."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import product
from typing import Literal

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers.cells import CellError, Integers, as_cells, quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.header import Column, key
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.sections import TITLE_DATE
from setwatt_host.readers.stamps import Stamps, parse_stamps
from setwatt_host.readers.zones import (
    DAY_MS,
    EASTERN,
    HOUR_MS,
    NO_OFFSET,
    find_zone,
    offsets_ms,
    to_utc_ms,
)
from setwatt_host.trace import Flags

Marks = Literal["start", "end"]

_STARTS = ("beginning", "begin", "start", "start time")
_ENDS = ("ending", "end", "end time")
# In order of preference: the finest first, and a start before an end.
_NAMES = (
    *map(" ".join, product(("datetime", "interval", ""), _STARTS)),
    *("begin date", "time", "timestamp", "datetime", "date and time", "time of day", "ts"),
    *map(" ".join, product(("datetime", "interval", ""), _ENDS)),
    *map(" ".join, product(("hour",), _STARTS + _ENDS)),
    *("hb", "he", "hr end", "trading interval"),
)


def _in_zones(*zones: str) -> tuple[str, ...]:
    return tuple(n for a, b in product(_NAMES, zones) for n in (f"{a} {b}", f"{b} {a}"))


# Add these to the columns of any table that `read_times` is to read.
TIME_COLUMNS = (
    Column("time_utc", (*_in_zones("utc", "gmt"), "utc", "unix time", "epoch"), required=False),
    Column("time", (*_NAMES, *_in_zones("ept", "et", "est", "local"), "hour"), required=False),
    Column(
        "date",
        (
            *("day", "local date", "market date", "operating date", "operating day", "trade date"),
            *("trading date", "settlement date", "delivery date", TITLE_DATE),
        ),
        required=False,
    ),
    Column("time_zone", ("tz",), required=False),
)
_ZONE_IN_HEADING = re.compile(
    r"(?<![a-z])((?:utc|gmt)(?: ?[-+\u2212] ?[\d:]+)?|ept|[ecmp][sd]t)(?![a-z])", re.IGNORECASE
)
# These are searched for in a heading's key.
_SAYS_END = re.compile("(^|time|interval|hour|hr|period|utc|gmt|ept)end|^he$")
_SAYS_START = re.compile("begin|start|^hb$")
_SAYS_HOUR = re.compile("hour|^h[eb]$|^hrend")


@dataclass(frozen=True)
class Times:
    time_ms: Integers
    # Whether a time starts or ends its row's interval, if the heading says so.
    # Hours headed "hour ending" are turned into their starts.
    marks: Marks | None
    # The rows are whole hours, by their heading.
    hourly: bool
    # The column that was read, for `Table.error`.
    column: str

    @property
    def time_s(self) -> Integers:
        """Unix times, to the nearest second."""
        return (self.time_ms + 500) // 1000


def read_times(table: Table, zone: tzinfo | None = None, marks: Marks | None = None) -> Times:
    """`zone` and `marks` are the customs of this kind of file, for a file that does not say.

    With no zone from anywhere, US Eastern is assumed and noted. In a table of several series,
    such as a row per zone, choose one with `Table.where` first.
    """
    name = time_column(table)
    stamps = dated_stamps(table, name)
    heading = key(table.heading(name))
    if "tradinginterval" in heading:
        # ISO-NE numbers an hour by its end, but names five minutes by their start.
        by_clock = table.fields[name].cells.search(":").any()
        if (stamps.clock_ms % HOUR_MS).any() or (by_clock and not stamps.clock_ms.all()):
            marks = marks or ("end" if (stamps.clock_ms == DAY_MS).any() else "start")
        else:
            heading = "hourbeginning" if by_clock and marks == "start" else "hourending"
    if _SAYS_END.search(heading):
        marks = "end"
    elif _SAYS_START.search(heading):
        marks = "start"
    if marks == "end":
        stamps = _with_closing_midnights(table, stamps)
    hourly = bool(_SAYS_HOUR.search(heading)) and not (stamps.clock_ms % HOUR_MS).any()
    if hourly and heading == "hour":
        marks = _hour_numbering(table, name, stamps, marks)
    with table.blaming(name):
        if hourly and marks == "end":
            return Times(_hour_starts_ms(table, name, stamps, zone), "start", True, name)
        if (late := stamps.clock_ms > DAY_MS).any():
            raise CellError(late.argmax(), "is not a time of day. Correct it")
        convert = _interval_ends_ms if marks == "end" else _instants_ms
        return Times(convert(table, name, stamps, zone), marks, hourly, name)


def padding(table: Table, zone: tzinfo, filled: Flags) -> Flags:
    """Hour ending 2 on each day of 23 or 25 hours that has 24, as in ISO-NE's yearly workbook.

    Its notes say that the row is a mean: of its neighbours, or of the two hours that it names.
    Other files leave a row of the short day empty, which `filled` tells.
    """
    name = time_column(table)
    heading = key(table.heading(name))
    stamps = dated_stamps(table, name)
    found = np.zeros(len(table), dtype=np.bool_)
    if not re.search("hour|^he$|^hrend|tradinginterval", heading) or _SAYS_START.search(heading):
        return found
    for rows, long_day in _uneven_days(stamps, wall_zone(table, name, zone)):
        hours, counts = np.unique(stamps.clock_ms[rows] / HOUR_MS, return_counts=True)
        if hours.tolist() == list(range(1, 25)) and not np.ptp(counts):
            second, third = (rows[stamps.clock_ms[rows] == n * HOUR_MS] for n in (2, 3))
            found[second if long_day or filled[third].any() else third] = True
    found &= stamps.offset_ms == NO_OFFSET
    return found


def _uneven_days(stamps: Stamps, zone: tzinfo) -> Iterator[tuple[Integers, bool]]:
    """The rows of each day on which the clocks change, and whether it is the long one."""
    days = np.unique(stamps.day)
    midnights = offsets_ms(days * DAY_MS, zone)[0], offsets_ms((days + 1) * DAY_MS, zone)[0]
    for day, gained_ms in zip(days, midnights[0] - midnights[1], strict=True):
        if gained_ms:
            yield np.flatnonzero(stamps.day == day), gained_ms > 0


def parse_time(text: str, time_zone: str | None, flag: str) -> int:
    """Unix time of a date or time given as `flag`. Without a zone, it is US Eastern."""
    zone = _named_zone(time_zone, "--time-zone") if time_zone else EASTERN
    try:
        stamps = parse_stamps(as_cells([text.strip()]), None)
        if not stamps.has_date[0] or stamps.assumed_order:
            raise CellError(0, "needs a date that reads one way. Write it like 2024-04-13 14:00")
        wall_ms = stamps.day * DAY_MS + stamps.clock_ms
        if stamps.offset_ms[0] != NO_OFFSET:
            return int(wall_ms[0] - stamps.offset_ms[0]) // 1000
        before, after = offsets_ms(wall_ms, zone)
        if before[0] != after[0]:
            raise CellError(0, "falls in a change of the clocks. Add its offset, such as -05:00")
    except CellError as error:
        raise InputError(f"{flag}: {quoted(text)} {error}.") from None
    return int(wall_ms[0] - before[0]) // 1000


def time_column(table: Table) -> str:
    # UTC goes first, since no hour of it is skipped or repeated; but not if it would have to take
    # its date from a column that is in local time.
    undated = "time_utc" in table and "date" in table and "time" in table
    local_first = "time" in table.options.columns or (
        undated and len(table.fields["time_utc"].cells[0]) <= len("00:00:00")
    )
    for name in ("time",) if local_first else ("time_utc", "time", "date"):
        if name in table:
            return name
    raise InputError(f"{table.place}: {lacks_times(table.fields, table.options)}")


def lacks_times(names: Container[str], options: FileOptions) -> str | None:
    if any(name in names for name in ("time", "time_utc", "date")):
        return None
    return (
        "found no column of times. Check that this is the right file, "
        f"or name one: {options.flag('column')} time=HEADING."
    )


def read_stamps(table: Table, name: str) -> Stamps:
    with table.blaming(name) as cells:
        stamps = parse_stamps(cells, table.options.date_order)
    if stamps.assumed_order:
        first, other = ("month", "dmy") if stamps.assumed_order == "mdy" else ("day", "mdy")
        table.note(
            f"dates such as {quoted(cells[0])} were read with the {first} first. "
            f"If that is wrong, give {table.options.flag('date-order')} {other}."
        )
    return stamps


def dated_stamps(table: Table, name: str) -> Stamps:
    stamps = read_stamps(table, name)
    if not stamps.has_date.any() and "date" in table and name != "date":
        dates = read_stamps(table, "date")
        stamps = replace(stamps, day=dates.day, has_date=dates.has_date)
    if not stamps.has_date.all():
        problem = "has no date. Give each time its date, or add a column headed `date`"
        raise table.error(int(stamps.has_date.argmin()), name, problem)
    if "time_zone" in table and name != "time_utc":
        given = stamps.offset_ms != NO_OFFSET
        stamps = replace(stamps, offset_ms=np.where(given, stamps.offset_ms, _row_offsets(table)))
    return stamps


def _row_offsets(table: Table) -> Integers:
    """From a column like NYISO's, of EDT and EST."""
    cells = table.fields["time_zone"].cells
    offsets = np.full(len(cells), NO_OFFSET)
    for name in filter(None, cells.distinct()):
        rows = cells.each(name.__eq__, np.bool_)
        zone = find_zone(name)
        offset = zone.utcoffset(None) if zone else None
        if offset is not None:
            offsets[rows] = int(offset.total_seconds()) * 1000
        elif zone != (find_zone(table.options.time_zone or "ET")):
            flag = table.options.flag("time-zone")
            problem = f"is not EDT, EST or an offset. Correct it, or give the same zone as {flag}"
            raise table.error(int(rows.argmax()), "time_zone", problem)
    return offsets


def _with_closing_midnights(table: Table, stamps: Stamps) -> Stamps:
    """A spreadsheet shows 24:00 as 0:00, which is then the last row of the day that it ends."""
    midnight = stamps.clock_ms == 0
    rows = np.flatnonzero(midnight)
    next_day = np.append(stamps.day[1:], stamps.day[-1] + 1)
    if (
        not len(rows)
        or rows[0] == 0
        or (stamps.day[rows - 1] != stamps.day[rows]).any()
        or (stamps.clock_ms[rows - 1] < DAY_MS - HOUR_MS).any()
        or (next_day[rows] <= stamps.day[rows]).any()
    ):
        return stamps
    table.note("0:00 comes last in each day, and was read as 24:00.")
    return replace(stamps, clock_ms=np.where(midnight, DAY_MS, stamps.clock_ms))


def _hour_numbering(table: Table, name: str, stamps: Stamps, custom: Marks | None) -> Marks:
    if stamps.clock_ms.min() == 0:
        return "start"
    if stamps.clock_ms.max() >= DAY_MS:
        return "end"
    if custom:
        return custom
    problem = "may begin or end its hour. Head the column `hour beginning` or `hour ending`"
    raise table.error(0, name, problem)


def _named_zone(name: str, flag: str) -> tzinfo:
    if zone := find_zone(name):
        return zone
    raise InputError(
        f"{flag}: {quoted(name)} is not a time zone. Write it like America/Chicago, UTC or -05:00."
    )


def wall_zone(table: Table, name: str, custom: tzinfo | None = None) -> tzinfo:
    """The zone of the times in a column that do not give their own."""
    options, field = table.options, table.fields[name]
    if name == "time_utc":
        return UTC
    if options.time_zone:
        return _named_zone(options.time_zone, options.flag("time-zone"))
    for word in (field.unit, *_ZONE_IN_HEADING.findall(f"{field.unit} {field.heading}")):
        if zone := find_zone(word):
            if zone.utcoffset(None):
                # People write EST for Eastern time in summer too.
                table.note(
                    f"by their heading, the times are {zone} all year. "
                    f"If they follow daylight saving, give {options.flag('time-zone')}."
                )
            return zone
    if custom:
        return custom
    table.note(
        "the times have no zone, and were taken as US Eastern. "
        f"If they are not, give {options.flag('time-zone')}."
    )
    return EASTERN


def _instants_ms(table: Table, name: str, stamps: Stamps, custom: tzinfo | None) -> Integers:
    wall_ms = stamps.day * DAY_MS + stamps.clock_ms
    time_ms = wall_ms - stamps.offset_ms
    if len(rows := np.flatnonzero(stamps.offset_ms == NO_OFFSET)):
        zone, flag = wall_zone(table, name, custom), table.options.flag("time-zone")
        try:
            time_ms[rows] = to_utc_ms(wall_ms[rows], zone, stamps.repeated[rows], flag)
        except CellError as error:
            raise CellError(rows[error.row], str(error)) from None
    return time_ms


def _interval_ends_ms(table: Table, name: str, stamps: Stamps, custom: tzinfo | None) -> Integers:
    """Where the clocks change, some files stamp an end by the old clock and some by the new."""
    readings, errors = [], []
    for early_ms in (0, 1):
        try:
            shifted = replace(stamps, clock_ms=stamps.clock_ms - early_ms)
            readings.append(_instants_ms(table, name, shifted, custom) + early_ms)
        except CellError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return max(readings, key=lambda time_ms: len(np.unique(time_ms)))


def _hour_starts_ms(table: Table, name: str, stamps: Stamps, custom: tzinfo | None) -> Integers:
    """Hours ending 1 to 24, in each of the ways that files number the short and the long day."""
    if (stamps.offset_ms != NO_OFFSET).all():
        return _instants_ms(table, name, stamps, custom) - HOUR_MS
    zone = wall_zone(table, name, custom)
    clock_ms = stamps.clock_ms - HOUR_MS
    repeated = stamps.repeated.copy()
    for rows, long_day in _uneven_days(stamps, zone):
        hours, again = _renumbered(table, stamps.clock_ms[rows] // HOUR_MS, long_day)
        clock_ms[rows] = (hours - 1) * HOUR_MS
        repeated[rows] |= again
    if (late := clock_ms >= DAY_MS).any():
        raise CellError(late.argmax(), "is not an hour of that day. Correct it")
    return _instants_ms(table, name, replace(stamps, clock_ms=clock_ms, repeated=repeated), custom)


def _renumbered(table: Table, hours: Integers, long_day: bool) -> tuple[Integers, Flags]:
    """Hours ending 1, 2, 4 … on the short day and 1, 2, 2, 3 … on the long, as in the US."""
    never = np.zeros(len(hours), dtype=np.bool_)
    if not long_day:
        if 2 not in hours:
            return np.where(hours == 3, 2, hours), never
        if 3 not in hours or 24 in hours:
            return hours, never
        table.note("the hours of the short day were taken as counted from 1 to 23.")
        return hours + (hours >= 3), never
    if 25 in hours:
        if hours[max(0, (hours == 25).argmax() - 1)] == 2:
            return np.where(hours == 25, 2, hours), hours == 25
        table.note("the hours of the long day were taken as counted from 1 to 25.")
        return hours - (hours >= 3), hours == 3
    if (hours == 1).sum() == 2 * (hours == 2).sum() > 0:
        # By the clock at its end, the first of the two hours ends at 01:00.
        ones = np.flatnonzero(hours == 1)
        return np.where(
            np.isin(np.arange(len(hours)), ones[len(ones) // 2 :]), 2, hours
        ), hours == 2
    return hours, never
