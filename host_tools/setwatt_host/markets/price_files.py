"""Each ISO's price tables, as they are published. A file is known by its columns."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.clock import market_time
from setwatt_host.markets.grid import FIVE_MINUTES_S, HOUR_S
from setwatt_host.markets.money import LARGEST
from setwatt_host.markets.prices import PriceLayout, Prices, Quote, Series, Step
from setwatt_host.readers import (
    EASTERN,
    TIME_COLUMNS,
    Column,
    FileOptions,
    Table,
    Times,
    read_times,
)
from setwatt_host.readers.cells import Integers, listed, quoted
from setwatt_host.readers.find_table import NoTable, Search, check_column_names, read_each
from setwatt_host.readers.header import key, split_unit
from setwatt_host.readers.raw_rows import Row
from setwatt_host.readers.times import lacks_times, padding, time_column
from setwatt_host.readers.zips import TABLE_SUFFIXES, unzipped
from setwatt_host.words import counted

# A longer wait between two of NYISO's stamps means that a row is missing.
LONGEST_DISPATCH_S = 599
# ISO-NE's five-minute stamps are sometimes a little past the mark.
_LATEST_STAMP_S = 59
_MOST_OF_A_DAY = 20

# By column: its other headings, and what it holds.
_REGULAR = {
    "reg_ccp": (("RMCCP", "capability clearing price"), Quote.RMCCP),
    "reg_pcp": (("RMPCP", "performance clearing price"), Quote.RMPCP),
    "rega_hourly": ((), Quote.REGA_MILEAGE),
    "mileage_ratio": (("RTO mileage ratio",), Quote.MILEAGE_RATIO),
    "RegCapacityClearingPrice": (
        (
            *("RegCP", "reg capacity price", "regulation capacity clearing price"),
            *("RegClearingPrice", "regulation clearing price", "RCP"),
        ),
        Quote.CAPACITY,
    ),
    "RegServiceClearingPrice": (
        ("RegSP", "reg service price", "regulation service clearing price"),
        Quote.SERVICE,
    ),
    "LmpTotal": (("LMP", "locational marginal price"), Quote.LMP),
    "score": (("performance score", "interval performance score"), Quote.SCORE),
    "opportunity_cost": (("regulation opportunity cost",), Quote.OPPORTUNITY_COST),
    "up_reserve_charge": (("regulation up reserve charge",), Quote.UP_RESERVE_CHARGE),
}
# By column: its other headings, what it holds by the hour, and what by dispatch interval.
_NYISO = {
    "regulation_capacity": (
        ("NYCA Regulation Capacity", "NYCA Regulation"),
        Quote.DAY_AHEAD,
        Quote.REAL_TIME,
    ),
    "regulation_movement": (("NYCA Regulation Movement",), Quote.MOVEMENT, Quote.MOVEMENT),
    "LBMP": ((), Quote.DAY_AHEAD_ENERGY, Quote.REAL_TIME_ENERGY),
}
_ISONE = ("RegCapacityClearingPrice", "RegServiceClearingPrice", "LmpTotal")
# In PJM's files with a row for each service: how its name ends, and the column that it stands for.
_SERVICES = {
    "reg(ulation)?capability": "reg_ccp",
    "reg(ulation)?(mileage|performance)": "reg_pcp",
    "mileageratio": "mileage_ratio",
}
# These are amounts, not rates: a row on the hour must not count in each of its five minutes.
_DOLLARS = (Quote.OPPORTUNITY_COST, Quote.UP_RESERVE_CHARGE)
_RANGES: dict[str, tuple[int, int]] = {
    Quote.SCORE: (0, 1),
    Quote.REGA_MILEAGE: (0, LARGEST),
    Quote.MILEAGE_RATIO: (0, LARGEST),
}
_COLUMNS = [
    *TIME_COLUMNS,
    *(Column(name, kind[0], required=False) for name, kind in (_REGULAR | _NYISO).items()),
    Column("service", required=False),
    Column("zone", ("name", "location name", "location"), required=False),
    Column("ancillary_service", required=False),
    Column("value", required=False),
    Column("row_is_current", required=False),
]

Paths = Path | str | Iterable[Path | str]
_Spans = dict[int, tuple[int, int]]
_Found = Iterator[tuple[str, list[Step]]]


def read_prices(
    paths: Paths,
    zone: str | None = None,
    options: FileOptions | None = None,
    layouts: Sequence[PriceLayout] = (),
) -> Prices:
    """Files of any ISO, or folders or zips of them, in any order.

    `zone` chooses among energy prices. `layouts` are for the prices that only one rule set knows.
    """
    options = replace(options or FileOptions(), shared=True)
    if not any(layout.lacks for layout in layouts):
        layouts = [PriceLayout(_COLUMNS, _series, _lacks), *layouts]
    check_column_names([column.name for layout in layouts for column in layout.columns], options)
    steps: dict[str, list[Step]] = defaultdict(list)
    notes: list[str] = []
    unmet = dict(options.columns)
    for path in map(Path, [paths] if isinstance(paths, Path | str) else paths):
        for layout, sheets in _tables(path, layouts, options, notes):
            for quote, found in _joined_sheets(sheets, layout, zone, notes):
                steps[quote] += found
            for name, field in (item for table in sheets for item in table.fields.items()):
                headings = field.heading, split_unit(field.heading)[0]
                if key(unmet.get(name, "")) in map(key, headings):
                    unmet.pop(name, None)
    if unmet:
        raise InputError(
            f"{options.flag('column')}: no table of prices has a column {listed(unmet.values())}. "
            "Give the heading as it is in the file."
        )
    time_zone = layouts[0].time_zone
    series = {quote: Series(quote, found, time_zone) for quote, found in steps.items()}
    return Prices(series, tuple(notes), time_zone)


def _joined_sheets(
    sheets: list[Table], layout: PriceLayout, zone: str | None, notes: list[str]
) -> _Found:
    """A later sheet may have another month, or another place's prices for the same one."""
    steps: dict[str, list[Step]] = {}
    for table in sheets:
        try:
            more = {q: steps.get(q, []) + found for q, found in layout.series(table, zone)}
            if steps:
                more = {q: Series(q, found, layout.time_zone).steps for q, found in more.items()}
        except InputError as problem:
            if table is sheets[0]:
                raise
            notes.append(f"{table.place} was left out. {problem}")
        else:
            steps |= more
            notes += table.notes
    yield from steps.items()


def _tables(
    path: Path, layouts: Sequence[PriceLayout], options: FileOptions, notes: list[str]
) -> Iterator[tuple[PriceLayout, list[Table]]]:
    if path.is_dir():
        kinds = (*TABLE_SUFFIXES, ".zip")
        files = [file for file in sorted(path.glob("[!.~]*")) if file.suffix.lower() in kinds]
        if not files:
            raise InputError(f"{path} holds no csv or xlsx file. Give a file of prices.")
        yield from _folder_tables(path, files, layouts, options, notes)
    elif path.suffix.lower() == ".zip" and path.is_file():
        with unzipped(path) as files:
            yield from _folder_tables(path, files, layouts, options, notes)
    else:
        yield from _file_tables(path, layouts, options, notes)


def _folder_tables(
    folder: Path,
    files: list[Path],
    layouts: Sequence[PriceLayout],
    options: FileOptions,
    notes: list[str],
) -> Iterator[tuple[PriceLayout, list[Table]]]:
    """A folder may hold other tables too. A bad value in a table of prices is still refused."""
    problems = {}
    for file in files:
        try:
            yield from _tables(file, layouts, options, notes)
        except InputError as problem:
            problems[str(file).removeprefix(str(folder)).lstrip("/\\, ")] = problem
    if len(problems) == len(set(map(str, files))):
        raise next(iter(problems.values()))
    if problems:
        notes.append(
            f"{folder}: not read as prices, and left out: {', '.join(problems)}. "
            "To see why, give one with a --prices of its own."
        )


def _file_tables(
    path: Path, layouts: Sequence[PriceLayout], options: FileOptions, notes: list[str]
) -> Iterator[tuple[PriceLayout, list[Table]]]:
    misses = []
    for layout in layouts:
        try:
            yield layout, read_each(path, [_search(layout, options)], lambda table: table, notes)
        except NoTable as miss:
            misses.append(miss)
    if len(misses) == len(layouts):
        raise misses[0]


def _search(layout: PriceLayout, options: FileOptions) -> Search:
    def lacks(_headings: list[str], _below: list[Row], found: dict[str, list[int]]) -> str | None:
        return layout.lacks(found, options) if layout.lacks else None

    return Search(layout.columns, options, lacks)


def _lacks(found: dict[str, list[int]], options: FileOptions) -> str | None:
    if found.keys() & (_REGULAR | _NYISO) or {"ancillary_service", "value"} <= found.keys():
        return lacks_times(found, options)
    return (
        "found no column of prices. Check that this is the right file, or give "
        f"{options.flag('column')} NAME=HEADING. PJM's names are reg_ccp and reg_pcp, NYISO's is "
        "regulation_capacity, and ISO-NE's are RegCapacityClearingPrice and LmpTotal. ERCOT's "
        "files need --rules ercot."
    )


def _chosen_rows(table: Table, zone: str | None) -> Table | None:
    """None for energy prices of several places, of which the user has chosen none."""
    if "row_is_current" in table:
        # PJM keeps a corrected price's earlier versions beside it.
        table = table.where(table.flags("row_is_current") != 0)
        if not len(table):
            raise InputError(f"{table.place} has no row that is current. Download it again.")
    if "service" in table and "reg_ccp" in table:
        table = table.where(table.matches("service", "REG", "regulation"))
        if not len(table):
            raise InputError(f"{table.place} has no row whose service is REG. Export those rows.")
    return zone_rows(table, zone) if "LBMP" in table or "LmpTotal" in table else table


def zone_rows(table: Table, zone: str | None) -> Table | None:
    """None for a table of several places, of which the user has chosen none."""
    if "zone" not in table:
        return table
    zones = sorted(set(table.text("zone")))
    if zone is None and len(zones) > 1:
        return None
    # A unit's reserves may be priced by its zone, and its energy at its own bus.
    rows = table if zone is None else table.where(table.matches("zone", zone, *zone.split(",")))
    if not len(rows):
        raise InputError(
            f"{table.place} has no prices for {quoted(zone or '')}. "
            f"Give --zone one of: {listed(zones)}."
        )
    return rows


def _series(whole: Table, zone: str | None) -> _Found:
    if (table := _chosen_rows(whole, zone)) is None:
        whole.note("its energy prices are not used. Choose one with --zone.")
        return
    if table.fields.keys() & _REGULAR:
        yield from _regular_series(table)
    elif "ancillary_service" in table and "value" in table:
        yield from _service_series(table)
    if nyiso := {name: kind[1:] for name, kind in _NYISO.items() if name in table}:
        yield from nyiso_series(table, nyiso)


def nyiso_series(table: Table, quotes: Mapping[str, tuple[str, str]]) -> _Found:
    """`quotes` has what each column holds in a day-ahead file, and what in a real-time one."""
    hours = _whole_hours(table)
    times = hours or read_times(table, EASTERN, marks="end")
    spans = _regular_spans(table, times) if hours else _dispatch_spans(times)
    for name, (hourly, dispatched) in quotes.items():
        quote = hourly if hours else dispatched
        yield quote, _steps(table, name, quote, times, spans)


def _service_series(table: Table) -> _Found:
    services = table.distinct("ancillary_service")
    chosen = {
        name: [service for service in services if re.search(ending + "$", key(service))]
        for ending, name in _SERVICES.items()
    }
    if not any(chosen.values()):
        raise InputError(
            f"{table.place} has no row for regulation among {listed(services)}. "
            "Export RTO Regulation Capability and RTO Regulation Mileage."
        )
    for name in filter(chosen.get, chosen):
        rows = table.where(table.matches("ancillary_service", *chosen[name]))
        yield from _regular_series(replace(rows, fields=rows.fields | {name: rows.fields["value"]}))


def _regular_series(table: Table) -> _Found:
    names = [name for name in _REGULAR if name in table]
    is_isone = any(name in _ISONE for name in names)
    filled = table.filled(*names)
    if (padded := padding(table, EASTERN, filled) & (is_isone | ~filled)).any():
        table.note(
            f"set aside {counted(int(padded.sum()), 'row')} that gave 24 hours to a day of 23 or "
            f"25, such as line {table.lines[padded.argmax()]}: it is no one hour's price."
        )
        table = table.where(~padded)
    hours_end = is_isone and key(table.heading(time_column(table))) == "hour"
    times = read_times(table, EASTERN, "end" if hours_end else None)
    for name in names:
        quote = _REGULAR[name][1]
        spans = _regular_spans(table, times, may_be_hourly=quote not in _DOLLARS)
        yield quote, _steps(table, name, quote, times, spans)


def _whole_hours(table: Table) -> Times | None:
    """The times of one of NYISO's day-ahead files, whose stamps begin their hour."""
    if "regulation_movement" in table:
        return None
    try:
        times = read_times(table, EASTERN)
    except InputError:
        return None  # read again as ends of intervals, which raises if that fails too
    return None if (times.time_s % HOUR_S).any() else times


def _regular_spans(table: Table, times: Times, may_be_hourly: bool = True) -> _Spans:
    late_s = times.time_s % FIVE_MINUTES_S
    if (odd := late_s > _LATEST_STAMP_S).any():
        problem = "is not on the hour or on five minutes. Give the ISO's own times"
        raise table.error(int(odd.argmax()), times.column, problem)
    if late_s.any():
        table.note(f"times up to {late_s.max()} s past five minutes were taken as on the mark.")
    marks_s = times.time_s - late_s
    ends = times.marks == "end"
    lengths_s = np.full(len(table), _length_s(marks_s) if may_be_hourly else FIVE_MINUTES_S)
    # A feed may turn from hours to half hours or five minutes, as the rules do: at a midnight.
    days = np.array([market_time(t - ends).toordinal() for t in marks_s.tolist()])
    for day in np.unique(days) if may_be_hourly else ():
        if len(np.unique(marks_s[days == day])) >= _MOST_OF_A_DAY:
            lengths_s[days == day] = _length_s(marks_s[days == day])
    starts_s = marks_s - lengths_s * ends
    spans = zip(starts_s.tolist(), (starts_s + lengths_s).tolist(), strict=True)
    return dict(zip(times.time_s.tolist(), spans, strict=True))


def _length_s(marks_s: Integers) -> int:
    return next(s for s in (HOUR_S, HOUR_S // 2, FIVE_MINUTES_S) if not (marks_s % s).any())


def _dispatch_spans(times: Times) -> _Spans:
    """NYISO's real-time intervals are uneven: each runs from one stamp to the next."""
    stamps_s = np.unique(times.time_s).tolist()
    # Stamps that begin their intervals are the same problem, with time running backwards.
    sign = -1 if times.marks == "start" else 1
    spans: _Spans = {}
    previous_s = None
    for end_s in sorted(sign * stamp_s for stamp_s in stamps_s):
        if previous_s is None or end_s - previous_s > LONGEST_DISPATCH_S:
            previous_s = (end_s - 1) // FIVE_MINUTES_S * FIVE_MINUTES_S
        spans[sign * end_s] = (previous_s, end_s) if sign > 0 else (-end_s, -previous_s)
        previous_s = end_s
    return spans


def _steps(table: Table, name: str, quote: str, times: Times, spans: _Spans) -> list[Step]:
    least, most = _RANGES.get(quote, (-LARGEST, LARGEST))
    values = table.decimals(name)
    for row, value in enumerate(values):
        if value is not None and not least <= value <= most:
            raise table.error(row, name, f"is not from {least:,} to {most:,}. Correct it")
    # NYISO repeats the state's price on a row for each zone.
    distinct = dict.fromkeys(zip(times.time_s.tolist(), values, strict=True))
    origin = table.place
    return [Step(*spans[time_s], value, origin) for time_s, value in distinct if value is not None]
