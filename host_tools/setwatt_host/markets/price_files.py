"""Each ISO's price tables, as they are published. A file is known by its columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets.grid import FIVE_MINUTES_S, HOUR_S
from setwatt_host.markets.money import LARGEST
from setwatt_host.markets.prices import Prices, Quote, Series, Step
from setwatt_host.markets.required_cells import has_times
from setwatt_host.readers import (
    EASTERN,
    TIME_COLUMNS,
    Column,
    FileOptions,
    Table,
    Times,
    read_table,
    read_times,
)

# A longer wait between two of NYISO's stamps means that a row is missing.
LONGEST_DISPATCH_S = 599

# By column: its other headings, and what it holds.
_REGULAR = {
    "reg_ccp": (("RMCCP", "capability clearing price"), Quote.RMCCP),
    "reg_pcp": (("RMPCP", "performance clearing price"), Quote.RMPCP),
    "rega_hourly": ((), Quote.REGA_MILEAGE),
    "RegCapacityClearingPrice": (("RegClearingPrice", "RCP"), Quote.CAPACITY),
    "RegServiceClearingPrice": ((), Quote.SERVICE),
    "LmpTotal": (("LMP",), Quote.LMP),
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
# These are amounts, not rates: a row on the hour must not count in each of its five minutes.
_DOLLARS = (Quote.OPPORTUNITY_COST, Quote.UP_RESERVE_CHARGE)
_RANGES = {Quote.SCORE: (0, 1), Quote.REGA_MILEAGE: (0, LARGEST)}
_COLUMNS = [
    *TIME_COLUMNS,
    *(Column(name, kind[0], required=False) for name, kind in (_REGULAR | _NYISO).items()),
    Column("service", required=False),
    Column("zone", ("name", "location"), required=False),
]

Paths = Path | str | Iterable[Path | str]
_Spans = dict[int, tuple[int, int]]


def read_prices(
    paths: Paths, zone: str | None = None, options: FileOptions | None = None
) -> Prices:
    """Files of any ISO, or folders of them, in any order. `zone` chooses among energy prices."""
    steps: dict[Quote, list[Step]] = defaultdict(list)
    notes: list[str] = []
    for table in _tables(paths, options, notes):
        if (rows := _chosen_rows(table, zone)) is None:
            notes.append(f"{table.place}: its energy prices are not used. Choose one with --zone.")
            continue
        for quote, found in _series(rows):
            steps[quote] += found
        notes += table.notes
    return Prices({quote: Series(quote, found) for quote, found in steps.items()}, tuple(notes))


def _tables(paths: Paths, options: FileOptions | None, notes: list[str]) -> Iterator[Table]:
    for path in map(Path, [paths] if isinstance(paths, Path | str) else paths):
        if path.is_dir():
            yield from _folder_tables(path, options, notes)
        else:
            yield _price_table(path, options)


def _folder_tables(folder: Path, options: FileOptions | None, notes: list[str]) -> Iterator[Table]:
    """A folder may hold other tables too. A bad value in a table of prices is still refused."""
    files = [f for f in sorted(folder.glob("[!.~]*")) if f.suffix.lower() in (".csv", ".xlsx")]
    if not files:
        raise InputError(f"{folder} holds no csv or xlsx file. Give a file of prices.")
    problems = {}
    for file in files:
        try:
            yield _price_table(file, options)
        except InputError as problem:
            problems[file.name] = problem
    if len(problems) == len(files):
        raise problems[files[0].name]
    if problems:
        notes.append(
            f"{folder}: not read as prices, and left out: {', '.join(problems)}. "
            "To see why, give one with a --prices of its own."
        )


def _price_table(path: Path, options: FileOptions | None) -> Table:
    table = read_table(path, _COLUMNS, options)
    if not any(name in table for name in _REGULAR | _NYISO):
        raise InputError(
            f"{table.place}: found no column of prices. PJM's are reg_ccp and reg_pcp, NYISO's "
            "is NYCA Regulation Capacity, and ISO-NE's is RegCapacityClearingPrice. Check that "
            f"this is the right file, or name one: {table.options.flag('column')} reg_ccp=HEADING."
        )
    if not has_times(table):
        raise InputError(
            f"{table.place}: found no column of times. Check that this is the right file, "
            f"or name one: {table.options.flag('column')} time=HEADING."
        )
    return table


def _chosen_rows(table: Table, zone: str | None) -> Table | None:
    """None for energy prices of several places, of which the user has chosen none."""
    if "service" in table and "reg_ccp" in table:
        table = table.where(table.matches("service", "REG", "regulation"))
        if not len(table):
            raise InputError(f"{table.place} has no row whose service is REG. Export those rows.")
    if "zone" not in table or not ("LBMP" in table or "LmpTotal" in table):
        return table
    zones = sorted(set(table.text("zone")))
    if zone is None and len(zones) > 1:
        return None
    rows = table if zone is None else table.where(table.matches("zone", zone))
    if not len(rows):
        raise InputError(
            f"{table.place} has no prices for {zone!r}. "
            f"Give --zone one of: {', '.join(map(repr, zones[:20]))}."
        )
    return rows


def _series(table: Table) -> Iterator[tuple[Quote, list[Step]]]:
    if regular := [name for name in _REGULAR if name in table]:
        times = read_times(table, EASTERN)
        for name in regular:
            quote = _REGULAR[name][1]
            spans = _regular_spans(table, times, may_be_hourly=quote not in _DOLLARS)
            yield quote, _steps(table, name, quote, times, spans)
    if nyiso := [name for name in _NYISO if name in table]:
        hours = _whole_hours(table)
        times = hours or read_times(table, EASTERN, marks="end")
        spans = _regular_spans(table, times) if hours else _dispatch_spans(times)
        for name in nyiso:
            quote = _NYISO[name][1] if hours else _NYISO[name][2]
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
    time_s = times.time_s
    if (odd := time_s % FIVE_MINUTES_S != 0).any():
        problem = "is not on the hour or on five minutes. Give the ISO's own times"
        raise table.error(int(odd.argmax()), times.column, problem)
    length_s = HOUR_S if may_be_hourly and not (time_s % HOUR_S).any() else FIVE_MINUTES_S
    early_s = length_s if times.marks == "end" else 0
    return {t: (t - early_s, t - early_s + length_s) for t in time_s.tolist()}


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


def _steps(table: Table, name: str, quote: Quote, times: Times, spans: _Spans) -> list[Step]:
    least, most = _RANGES.get(quote, (-LARGEST, LARGEST))
    values = table.decimals(name)
    for row, value in enumerate(values):
        if value is not None and not least <= value <= most:
            raise table.error(row, name, f"is not from {least:,} to {most:,}. Correct it")
    # NYISO repeats the state's price on a row for each zone.
    distinct = dict.fromkeys(zip(times.time_s.tolist(), values, strict=True))
    origin = table.place
    return [Step(*spans[time_s], value, origin) for time_s, value in distinct if value is not None]
