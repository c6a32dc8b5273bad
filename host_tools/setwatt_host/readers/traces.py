"""A trace from files: ours, or a plant historian's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.quantities import COLUMNS, FLAG
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Integers, quoted, release_memory
from setwatt_host.readers.columns import Table
from setwatt_host.readers.find_table import NoTable, read_each
from setwatt_host.readers.header import Column, key
from setwatt_host.readers.joining import Joined
from setwatt_host.readers.options import TraceOptions
from setwatt_host.readers.quality import bad_quality, bad_status
from setwatt_host.readers.resampling import SCAN_S, Grid, check_span, held, on_grid
from setwatt_host.readers.times import read_times
from setwatt_host.readers.trace_layouts import companion, searches, tag_tables
from setwatt_host.trace import Flags, Floats, Trace, TraceSource
from setwatt_host.words import counted

_POWERS = (
    Column(
        "setpoint_mw", ("agc setpoint", "agc base point", "agc", "udg", "udsp", "desired", "target")
    ),
    Column(
        "actual_mw",
        ("actual output", "output", "net output", "generation", "active power", "power", "net"),
    ),
    Column("basepoint_mw", ("economic basepoint", "rtd basepoint"), required=False),
    Column(
        "assigned_mw",
        ("assignment", "regulation assignment", "reg assignment", "assigned regulation", "areg"),
        required=False,
    ),
    Column("command_mw", required=False),
)
_FLAGS = ("on_control", "pickup")
_FURTHER = [Column(name, (name.rsplit("_", 1)[0],), required=False) for name in COLUMNS]
_TAGS = (*_POWERS, *(Column(name, required=False) for name in _FLAGS), *_FURTHER)
_ANY_TAGS = [replace(tag, required=False) for tag in _TAGS]
_NEEDED = ("setpoint_mw", "actual_mw")
_CONSTANTS = {"basepoint_mw": "--basepoint-mw", "assigned_mw": "--assigned-mw"}
# What historians write in place of a reading; so is anything beyond a billion.
_SENTINELS = (-9999, 9999, -99999, 99999, -999999, 999999)
_LARGEST_MW = 20_000
_LARGEST_UNIT_MW = 2_000
_ON_CHANGE = " Or, if the historian stores a value only when it changes, give --on-change."
# A table with one column of times, and the tags that go with it.
_Part = tuple[Table, dict[str, Floats]]


@dataclass(frozen=True)
class _Files:
    """A TraceSource."""

    joined: Joined
    start_s: int
    end_s: int
    period_s: int
    notes: tuple[str, ...]
    terms: None = None

    def window(self, start_s: int, end_s: int) -> Trace:
        return _as_trace(self.joined.grid(start_s, end_s), self.notes)


def read_trace(path: Path | str, options: TraceOptions | None = None) -> Trace:
    """Every reading of a CSV file or a workbook. A gap or a bad reading is NaN."""
    source = read_traces([path], options)
    if (source.end_s - source.start_s) // source.period_s > limits.GRID_POINTS:
        raise InputError(f"{path} spans over {limits.GRID_POINTS:,} readings. Choose one sheet.")
    return source.window(source.start_s, source.end_s)


def read_traces(paths: Sequence[Path | str], options: TraceOptions | None = None) -> TraceSource:
    """One unit's readings from any number of files and sheets, to be taken a window at a time."""
    options = options or TraceOptions()
    joined = Joined(options.on_change)

    def add(table: Table) -> None:
        joined.add(table.place, _grid(table, _parts(table, _TAGS, options), options))
        joined.notes += table.notes

    incomplete = {}
    for path in map(Path, paths):
        try:
            read_each(path, searches(_TAGS, list(COLUMNS), options), add, joined.notes)
        except NoTable as problem:
            incomplete[path] = problem
        release_memory()
    if incomplete:
        parts = _parts_by_file(incomplete, options, joined.notes)
        joined.add(parts[0][0].place, _grid(parts[0][0], parts, options))
        joined.notes += dict.fromkeys(note for table, _ in parts for note in table.notes)
    joined.note_silences()
    return _Files(joined, joined.start_s, joined.end_s, joined.period_s, tuple(joined.notes))


def _as_trace(grid: Grid, notes: tuple[str, ...]) -> Trace:
    columns = grid.columns
    flags = {name: columns[name] == 1 for name in _FLAGS if name in columns}
    return Trace(
        grid.start_s,
        grid.period_s,
        columns["setpoint_mw"],
        columns["actual_mw"],
        columns["basepoint_mw"],
        columns["assigned_mw"],
        flags.get("on_control"),
        flags.get("pickup"),
        notes=notes,
        command_mw=columns.get("command_mw"),
        further={name: columns[name] for name in COLUMNS if name in columns},
    )


def _parts(table: Table, tags: Sequence[Column], options: TraceOptions) -> list[_Part]:
    parts = [(part, _columns(part, options)) for part in tag_tables(table, tags, options)]
    return [(part, columns) for part, columns in parts if columns]


def _parts_by_file(
    incomplete: dict[Path, NoTable], options: TraceOptions, notes: list[str]
) -> list[_Part]:
    """Files that are no trace by themselves may each have some of the tags of one."""
    first_problem = next(iter(incomplete.values()))
    if len(incomplete) == 1:
        raise first_problem
    shared = replace(options, shared=True)
    parts: list[_Part] = []
    places: dict[str, str] = {}
    for path, problem in incomplete.items():
        sought = searches(_ANY_TAGS, list(COLUMNS), shared)
        try:
            tables = read_each(path, sought, lambda table: table, notes)
        except NoTable:
            raise problem from None
        found = [part for table in tables for part in _parts(table, _ANY_TAGS, shared)]
        if not found:
            raise problem
        parts += found
    if not set(_NEEDED) <= {name for _, columns in parts for name in columns}:
        raise first_problem
    for table, name in ((table, name) for table, columns in parts for name in columns):
        if name in places:
            raise InputError(
                f"{places[name]} and {table.place} both have {name}, and neither has the other "
                "tags. Give each tag in one file, or every tag in each."
            )
        places[name] = table.place
    for name in options.columns.keys() & {tag.name for tag in _TAGS} - places.keys():
        raise InputError(
            f"No file has {quoted(options.columns[name])} for {name}. Check the heading in "
            f"{options.flag('column')}."
        )
    return parts


def _grid(table: Table, parts: list[_Part], options: TraceOptions) -> Grid:
    grid = _held_grid(table, parts) if options.on_change else _sampled_grid(parts)
    columns = grid.columns
    for name, flag in _CONSTANTS.items():
        constant_mw = getattr(options, name)
        if name not in columns:
            if constant_mw is None:
                table.note(f"there is no column {name}. If the rules need it, give {flag}.")
            value = np.nan if constant_mw is None else float(constant_mw)
            columns[name] = np.broadcast_to(value, len(columns["actual_mw"]))
    if "on_control" in columns:
        # Not knowing is not the same as being off control.
        columns["actual_mw"][np.isnan(columns["on_control"])] = np.nan
    _note_coverage(table, np.isnan(columns["setpoint_mw"]) | np.isnan(columns["actual_mw"]))
    return grid


def _sampled_grid(parts: list[_Part]) -> Grid:
    """Tags with times of their own are taken at those of the slower of setpoint and output."""
    grids = []
    for table, columns in parts:
        times = read_times(table)
        slow = _is_slowly_sampled(times.time_ms, columns)
        try:
            grids.append(
                on_grid(table, times.column, times.time_ms, columns, "" if slow else _ON_CHANGE)
            )
        except InputError as problem:
            if not columns.keys() <= COLUMNS.keys():
                raise
            table.note(f"{', '.join(columns)} was left out. {problem}")
    if len(grids) == 1:
        return grids[0]
    needed = [grid for grid in grids if grid.columns.keys() & _NEEDED]
    slowest = max(needed, key=lambda grid: grid.period_s)
    start_s, end_s = min(grid.start_s for grid in needed), max(grid.end_s for grid in needed)
    start_s += (slowest.start_s - start_s) % slowest.period_s
    time_s = _marks_s(parts[0][0], start_s, end_s, slowest.period_s)
    columns = {name: values for grid in grids for name, values in grid.at(time_s).items()}
    return Grid(start_s, slowest.period_s, columns)


def _held_grid(whole: Table, parts: list[_Part]) -> Grid:
    timed = [(table, read_times(table), columns) for table, columns in parts]
    for table, times, columns in timed:
        check_span(table, times.column, times.time_ms, SCAN_S)
        if _is_slowly_sampled(times.time_ms, columns):
            on_grid(table, times.column, times.time_ms, columns)  # refuses, and says why
    stored_s = np.sort(np.concatenate([t.time_s for _, t, c in timed if c.keys() & _NEEDED]))
    start_s = int(stored_s[0] + stored_s[0] % SCAN_S)
    time_s = _marks_s(whole, start_s, max(start_s, stored_s[-1]) + 1, SCAN_S)
    result = {}
    for table, times, columns in timed:
        for name, values in columns.items():
            # Among several tags, an empty cell is a row on which only others changed.
            rows = table.filled(name) | (len(columns) == 1)
            time_ms = times.time_ms[rows]
            if rows.any():
                result[name] = held(table.where(rows), times.column, time_ms, values[rows], time_s)
    whole.note(
        "each value was held until its next. The longest wait for a setpoint or an output is "
        f"{np.diff(stored_s).max(initial=0):,} s: nothing shows whether the historian was down."
    )
    return Grid(start_s, SCAN_S, result)


def _marks_s(table: Table, start_s: int, end_s: int, period_s: int) -> Integers:
    if (end_s - start_s) // period_s > limits.GRID_POINTS:
        raise InputError(f"{table.place}: its tags are of different years. Export one span.")
    return np.arange(start_s, end_s, period_s)


def _is_slowly_sampled(time_ms: Integers, columns: dict[str, Floats]) -> bool:
    """A setpoint or output on a slow, even beat was not stored on change. Holding it would score
    movement that nobody saw."""
    steps_ms = np.abs(np.diff(time_ms[:1000]))
    if len(steps_ms) < 2 or not columns.keys() & _NEEDED:
        return False
    usual_ms = np.median(steps_ms)
    is_even = (np.abs(steps_ms - usual_ms) <= 1000).mean() > 0.9
    return bool(is_even and usual_ms > limits.PERIOD_S * 1000 + 500)


def _note_aliases(table: Table) -> None:
    """`Output` or `Target` may not be what we take it for, so the user is told."""
    guessed = [
        f"{quoted(table.heading(column.name))} as {column.name}"
        for column in _POWERS
        if column.name in table
        and column.name not in table.options.columns
        and key(column.name.removesuffix("_mw")) not in key(table.heading(column.name))
    ]
    if guessed:
        table.note(f"read {', '.join(guessed)}. If that is wrong, give --column NAME=HEADING.")


def _columns(table: Table, options: TraceOptions) -> dict[str, Floats]:
    """Whichever tags the table has."""
    _note_aliases(table)
    columns = {}
    for name in (column.name for column in _POWERS if column.name in table):
        if name in _CONSTANTS and getattr(options, name) is not None:
            heading = quoted(table.heading(name))
            table.note(f"{_CONSTANTS[name]} was used in place of column {heading}.")
        else:
            columns[name] = _power(table, name, options)
    for name in _FLAGS:
        if name in table and not np.isnan(values := table.flags(name)).all():
            columns[name] = values
            if "tag" in table:
                values[_marked_bad(table, name, options)] = np.nan
    for name in (name for name in COLUMNS if name in table):
        try:
            columns[name] = _further(table, name, options)
        except InputError as problem:
            # Most rules do without these, and a column that is called the same may be anything.
            if name in options.columns:
                raise
            table.note(f"{name} was left out. {problem}")
    return columns


def _further(table: Table, name: str, options: TraceOptions) -> Floats:
    measure = COLUMNS[name].measure
    if measure is FLAG:
        values = table.flags(name)
    else:
        values = table.floats(name)
        values[np.isin(values, _SENTINELS)] = np.nan
        values *= _scale(table, name, measure.unit)
    values[_marked_bad(table, name, options)] = np.nan
    return values


def _scale(table: Table, name: str, wanted: str) -> float:
    """From the column's unit to ours: kVAr to MVAr, or V to kV."""
    given = table.fields[name].unit or wanted
    base = wanted.lstrip("kM").lower()
    # A prefix m is mega before VAr, however it is written, and milli before the others.
    prefixes = {base: 1, "k" + base: 1e3, "m" + base: 1e6 if base == "var" else 1e-3}
    if given.lower() not in prefixes:
        raise InputError(
            f"{table.place}: column {quoted(table.heading(name))} is in {quoted(given)}. "
            f"Export it in {wanted}."
        )
    return prefixes[given.lower()] / prefixes[wanted.lower()]


def _power(table: Table, name: str, options: TraceOptions) -> Floats:
    values = table.floats(name)
    heading = quoted(table.heading(name))
    if name in _NEEDED and np.isnan(values).all():
        raise InputError(
            f"{table.place}: column {heading} has no numbers. Check the export, "
            f"or name another column: {options.flag('column')} {name}=HEADING."
        )
    bad = _sentinels(values, table.units_per_mw(name)) | _marked_bad(table, name, options)
    if count := np.count_nonzero(bad & ~np.isnan(values)):
        table.note(f"{heading} is marked bad in {counted(count, 'row')}: left as missing.")
    values[bad] = np.nan
    if (huge := np.abs(values) > _LARGEST_MW).any():
        problem = "is too much to be MW. If it is in kW or W, end its heading with (kW) or (W)"
        raise table.error(int(huge.argmax()), name, problem)
    if (np.abs(values) > _LARGEST_UNIT_MW).any():
        table.note(
            f"{heading} reaches {np.nanmax(np.abs(values)):,.0f} MW, more than any one unit makes. "
            "If it is in kW or W, end its heading with (kW) or (W)."
        )
    return values


def _sentinels(values_mw: Floats, units_per_mw: int) -> Flags:
    found = np.abs(values_mw) > 1e9
    for mark_mw in np.divide(_SENTINELS, units_per_mw):
        if (marked := values_mw == mark_mw).any():
            # 9999 kW is also a fair reading, but then there are others near it.
            near = ~marked & (np.abs(values_mw - mark_mw) < abs(mark_mw) / 10)
            if units_per_mw == 1 or not near.any():
                found |= marked
    return found


def _marked_bad(table: Table, name: str, options: TraceOptions) -> Flags:
    bad = np.zeros(len(table), np.bool_)
    for column in ("status", companion(name, "status")):
        if column in table:
            bad |= bad_status(table, column)
    for column in ("quality", companion(name, "quality")):
        if column in table:
            bad |= bad_quality(table, column, options.good_quality)
    return bad


def _note_coverage(table: Table, missing: Flags) -> None:
    if count := np.count_nonzero(missing):
        gaps = np.count_nonzero(np.diff(missing.astype(np.int8), prepend=0) == 1)
        coverage = np.floor(10_000 * (1 - count / len(missing))) / 100
        table.note(
            f"setpoint or output is missing in {count:,} of {len(missing):,} readings, "
            f"in {counted(gaps, 'gap')}: coverage {coverage:g} %."
        )
