"""A trace from a file: ours, or a plant historian's."""

from pathlib import Path

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers.cells import quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.find_table import read_table
from setwatt_host.readers.header import Column, key, split_unit
from setwatt_host.readers.one_unit import UNIT_COLUMN, one_unit
from setwatt_host.readers.options import TraceOptions
from setwatt_host.readers.quality import bad_quality, bad_status
from setwatt_host.readers.resampling import on_grid
from setwatt_host.readers.times import TIME_COLUMNS, read_times
from setwatt_host.trace import Flags, Floats, Trace
from setwatt_host.words import counted

_POWERS = (
    Column("setpoint_mw", ("agc setpoint", "agc base point", "agc", "udg", "desired", "target")),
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
_COLUMNS = (
    *_POWERS,
    *TIME_COLUMNS,
    *(Column(name, required=False) for name in (*_FLAGS, "status")),
    UNIT_COLUMN,
    Column("quality", ("data quality", "quality code", "opc quality"), required=False),
    *(
        Column(f"{stem}_quality", (f"{stem} mw quality", f"{stem} status"), required=False)
        for stem in (split_unit(column.name, is_power=True)[0] for column in _POWERS)
    ),
)
# What historians write in place of a reading; so is anything beyond a billion.
_SENTINELS = (-9999, 9999, -99999, 99999, -999999, 999999)
_LARGEST_MW = 20_000
_LARGEST_UNIT_MW = 2_000


def read_trace(path: Path | str, options: TraceOptions | None = None) -> Trace:
    """Every reading of a CSV or xlsx file, on its own period. A gap or a bad reading is NaN."""
    options = options or TraceOptions()
    table = one_unit(read_table(path, _COLUMNS, options), options.unit)
    _note_aliases(table)
    times = read_times(table)
    columns = _columns(table, options)
    grid = on_grid(table, times.column, times.time_ms, list(columns.values()))
    columns = dict(zip(columns, grid.columns, strict=True))
    _note_coverage(table, np.isnan(columns["setpoint_mw"]) | np.isnan(columns["actual_mw"]))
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
        notes=tuple(table.notes),
        command_mw=columns.get("command_mw"),
    )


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
    columns = {name: _power(table, name, options) for name in ("setpoint_mw", "actual_mw")}
    for name, constant_mw in (
        ("basepoint_mw", options.basepoint_mw),
        ("assigned_mw", options.assigned_mw),
    ):
        columns[name] = _power_or_constant(table, name, constant_mw, options)
    if "command_mw" in table:
        columns["command_mw"] = _power(table, "command_mw", options, needed=False)
    for name in _FLAGS:
        if name in table and not np.isnan(values := table.flags(name)).all():
            columns[name] = values
    if "on_control" in columns:
        # Not knowing is not the same as being off control.
        columns["actual_mw"][np.isnan(columns["on_control"])] = np.nan
    return columns


def _power(table: Table, name: str, options: TraceOptions, needed: bool = True) -> Floats:
    values = table.floats(name)
    heading = quoted(table.heading(name))
    if needed and np.isnan(values).all():
        raise InputError(
            f"{table.place}: column {heading} has no numbers. Check the export, "
            f"or name another column: {options.flag('column')} {name}=HEADING."
        )
    bad = _sentinels(values, table.units_per_mw(name)) | _marked_bad(table, name, options)
    if count := np.count_nonzero(bad & ~np.isnan(values)):
        table.note(f"{heading} is marked bad in {counted(count, 'row')}: left as missing.")
    values[bad] = np.nan
    if (huge := np.abs(values) > _LARGEST_MW).any():
        problem = "is too much to be MW. If the column is in kW, end its heading with (kW)"
        raise table.error(int(huge.argmax()), name, problem)
    if (np.abs(values) > _LARGEST_UNIT_MW).any():
        table.note(
            f"{heading} reaches {np.nanmax(np.abs(values)):,.0f} MW, more than any one unit makes. "
            "If the column is in kW, end its heading with (kW)."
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
    bad = bad_status(table, "status") if "status" in table else np.zeros(len(table), np.bool_)
    for column in ("quality", name.replace("_mw", "_quality")):
        if column in table:
            bad |= bad_quality(table, column, options.good_quality)
    return bad


def _power_or_constant(
    table: Table, name: str, constant_mw: float | None, options: TraceOptions
) -> Floats:
    flag = "--" + name.replace("_", "-")
    if constant_mw is not None:
        if name in table:
            table.note(f"{flag} was used in place of column {quoted(table.heading(name))}.")
        return np.full(len(table), constant_mw)
    if name in table:
        return _power(table, name, options, needed=False)
    table.note(f"there is no column {name}. If the rules need it, give {flag}.")
    return np.full(len(table), np.nan)


def _note_coverage(table: Table, missing: Flags) -> None:
    if count := np.count_nonzero(missing):
        gaps = np.count_nonzero(np.diff(missing.astype(np.int8), prepend=0) == 1)
        coverage = np.floor(10_000 * (1 - count / len(missing))) / 100
        table.note(
            f"setpoint or output is missing in {count:,} of {len(missing):,} readings, "
            f"in {counted(gaps, 'gap')}: coverage {coverage:g} %."
        )
