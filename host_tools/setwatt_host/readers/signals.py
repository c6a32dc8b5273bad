"""A regulation signal, in the layouts that the ISOs publish."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers.body import Header, is_value
from setwatt_host.readers.cells import Integers, as_cells, quoted
from setwatt_host.readers.columns import Field, Table
from setwatt_host.readers.find_table import check_column_names, find_table
from setwatt_host.readers.header import Column, key, match_columns
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Row
from setwatt_host.readers.resampling import on_grid
from setwatt_host.readers.times import TIME_COLUMNS, read_stamps, read_times, time_column, wall_zone
from setwatt_host.readers.zones import DAY_MS, EASTERN, offsets_ms
from setwatt_host.trace import Floats
from setwatt_host.words import counted

_SIGNAL = Column("signal", ("regd", "rega", "regulation", "agc mw", "setpoint mw", "setpoint"))
_ELAPSED = Column("elapsed", ("elapsed s", "timestep", "seconds", "time s", "time sec", "t"))
_COLUMNS = (_SIGNAL, _ELAPSED, *TIME_COLUMNS)
# Rounding can leave a normalised signal a hair beyond its range.
_NORMALISED = 1.001
_UNIX_S = 10**8
_NUMBER = re.compile(r"[-+\u2212(]?\d*[.,]?\d+(?:[eE][-+]?\d+)?[ %)-]*")
_CLOCK = re.compile(r"\d:\d\d")


@dataclass(frozen=True, eq=False)
class Signal:
    """Values from −1 to 1, `period_s` apart. NaN is a gap."""

    values: Floats
    period_s: int
    # Unix time of the first value, if the file has a date.
    start_s: int | None = None
    # Seconds from midnight to the first value on the file's clock, if it has times of day.
    time_of_day_s: int | None = None
    notes: tuple[str, ...] = ()


def read_signal(path: Path | str, options: FileOptions | None = None) -> Signal:
    """Of several sheets, days or signals, the first; the notes then say how to have another."""
    options = options or FileOptions()
    check_column_names([column.name for column in _COLUMNS], options)
    table = find_table(Path(path), options, lambda _, top: _find_header(top, options))
    if table is None:
        raise InputError(
            f"{path}: found no signal. It needs a column of times or elapsed seconds, and one of "
            f"values. Name them with {options.flag('column')} time=HEADING and signal=HEADING."
        )
    table = _choose_signal(table)
    values = _normalised(table, table.floats("signal"))
    name = "elapsed" if "elapsed" in table else time_column(table)
    time_ms, is_dated, time_of_day_s = _times_ms(table, name)
    grid = on_grid(table, name, time_ms, {"signal": values})
    if gaps := np.count_nonzero(np.isnan(grid.columns["signal"])):
        table.note(f"the signal lacks {gaps:,} of {counted(len(grid.columns['signal']), 'value')}.")
    start_s = grid.start_s if is_dated else None
    if start_s is None and time_of_day_s is not None:
        start_s = _start_from_heading(table, name, time_of_day_s)
    return Signal(grid.columns["signal"], grid.period_s, start_s, time_of_day_s, tuple(table.notes))


def _find_header(top: list[Row], options: FileOptions) -> tuple[Header, int] | None:
    rows = [[cell.strip() for cell in cells] for _, cells in top]
    return _header_by_names(rows, options) or _header_by_position(rows, options)


def _header_by_names(rows: list[list[str]], options: FileOptions) -> tuple[Header, int] | None:
    for index, cells in enumerate(rows):
        found = {n: p[0] for n, p in match_columns(cells, _COLUMNS, options.columns).items()}
        timed = found.keys() & {"elapsed", "time", "time_utc"}
        if not timed or options.columns.keys() - found.keys() or sum(map(bool, cells)) < 2:
            continue
        # `Time: 14:05` above a table is not its header.
        place = found[min(timed)]
        below = [row for row in rows[index + 1 :] if any(row)][:2]
        if any(is_value(cell) for row in below for cell in row[place : place + 1]):
            return _header(cells, found), index + 1
    return None


def _header_by_position(rows: list[list[str]], options: FileOptions) -> tuple[Header, int] | None:
    """PJM leaves the column of times unnamed, and some files have no header at all."""
    timed = ((index, _place_of_time(cells)) for index, cells in enumerate(rows))
    data, place = next(((i, place) for i, place in timed if place is not None), (0, None))
    if place is None or options.columns.keys() - {"signal"}:
        return None
    values = [p for p, cell in enumerate(rows[data]) if p != place and is_value(cell)]
    # The first rows may have a time and no value.
    while data and any(map(_is_clock, rows[data - 1][place : place + 1])):
        data -= 1
    above = [index for index in range(data) if any(rows[index][values[0] : values[0] + 1])]
    if not above:
        return _header([f"column {n + 1}" for n in range(len(rows[data]))], {"time": place}), data
    is_units = len(above) > 1 and len(key(rows[above[-1]][values[0]])) <= len("MW")
    index = above[-2] if is_units else above[-1]
    return _header(rows[index] + [""] * (place + 1 - len(rows[index])), {"time": place}), index + 1


def _place_of_time(cells: list[str]) -> int | None:
    """Where a row of data has its time of day, or else its count of seconds."""
    numbers = [place for place, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
    clocks = [place for place, cell in enumerate(cells) if _is_clock(cell)]
    if clocks and numbers:
        return clocks[0]
    return 0 if len(numbers) > 1 and cells[0].isdigit() else None


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.search(cell)) and is_value(cell)


def _header(cells: list[str], found: dict[str, int]) -> Header:
    """Every other column is a candidate for the signal, under its place as a name."""
    others = {
        str(place): place
        for place, cell in enumerate(cells)
        if place not in found.values() and cell.strip()
    }
    return Header(cells, found | others)


def _choose_signal(table: Table) -> Table:
    options = table.options
    candidates = [table.fields["signal"]] if "signal" in table else []
    candidates += [
        field
        for name, field in table.fields.items()
        if name.isdigit() and any(map(is_value, field.cells.sample(1000).tolist()))
    ]
    headings = ", ".join(quoted(field.heading) for field in candidates[:6]) or "nothing"
    choice = f"{options.flag('column')} signal=HEADING takes {headings}"
    choice += ", ..." if candidates[6:] else "."
    if wanted := options.columns.get("signal"):
        named = [field for field in candidates if key(field.heading) == key(wanted)]
        candidates = candidates[:1] if "signal" in table else named
    if not candidates:
        raise InputError(f"{table.place}: found no such column of signal values. {choice}")
    if len(candidates) > 1:
        table.note(f"the signal is column {quoted(candidates[0].heading)}. {choice}")
    return replace(table, fields=table.fields | {"signal": candidates[0]})


def _normalised(table: Table, values: Floats) -> Floats:
    if np.isnan(values).all():
        raise table.error(0, "signal", "is not a number, nor is any value below it. Check the file")
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if max(-low, high) <= _NORMALISED:
        return np.clip(values, -1, 1)
    if low == high:
        raise table.error(0, "signal", "never changes, so its range is unknown. Scale it to ±1")
    # Values of one sign are setpoints about a basepoint.
    centre = (low + high) / 2 if low > 0 or high < 0 else 0
    reach = max(centre - low, high - centre)
    table.note(f"the signal's {centre - reach:g} to {centre + reach:g} was scaled to -1 to 1.")
    return np.clip((values - centre) / reach, -1, 1)


def _times_ms(table: Table, name: str) -> tuple[Integers, bool, int | None]:
    """Each row's time, whether that is Unix time, and the earliest row's time of day."""
    first = table.fields[name].cells[0]
    if first.replace(".", "", 1).replace(",", "", 1).isdigit() and "date" not in table:
        seconds = table.floats(name)
        if (wrong := np.isnan(seconds) | (np.abs(seconds) > 1e13)).any():
            raise table.error(int(wrong.argmax()), name, "is not a count of seconds. Correct it")
        if seconds[0] < _UNIX_S:
            return np.round(seconds * 1000).astype(np.int64), False, None
        name = time_column(table)
    stamps = read_stamps(table, name)
    if stamps.has_date.any() or "date" in table:
        time_ms = read_times(table).time_ms
        return time_ms, True, int(stamps.clock_ms[time_ms.argmin()]) // 1000
    time_ms = stamps.clock_ms + _days_passed(stamps.clock_ms) * DAY_MS
    return time_ms, False, int(time_ms.min() % DAY_MS) // 1000


def _days_passed(clock_ms: Integers) -> Integers:
    """Midnights crossed before each row. Only a file in order of time can show them."""
    steps = np.diff(clock_ms, prepend=clock_ms[0])
    crossings = (steps < -DAY_MS // 2).astype(np.int64) - (steps > DAY_MS * 0.99)
    steps = steps + crossings * DAY_MS
    if (steps >= 0).all() or (steps <= 0).all():
        return np.cumsum(crossings)
    # Out of order: the signal starts after the longest silence round the clock.
    clocks = np.unique(clock_ms)
    silences = np.diff(clocks, prepend=clocks[-1] - DAY_MS)
    return np.where(clock_ms < clocks[silences.argmax()], 1, 0)


def _start_from_heading(table: Table, name: str, time_of_day_s: int) -> int | None:
    """PJM heads each day's column with its date."""
    headings = [field.heading for field in table.fields.values() if is_value(field.heading)]
    if table.heading("signal") not in headings:
        return None
    dated = replace(table, fields={name: Field("", "", False, as_cells(headings))})
    try:
        stamps = read_stamps(dated, name)
    except InputError:
        return None
    if not stamps.has_date.all():
        return None
    wall_ms = stamps.day[[headings.index(table.heading("signal"))]] * DAY_MS + time_of_day_s * 1000
    return int((wall_ms - offsets_ms(wall_ms, wall_zone(table, name, EASTERN))[0])[0]) // 1000
