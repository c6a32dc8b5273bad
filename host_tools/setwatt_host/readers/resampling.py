"""Putting readings on a regular grid, without inventing any."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Integers
from setwatt_host.readers.columns import Table
from setwatt_host.trace import Floats
from setwatt_host.words import counted


@dataclass(frozen=True)
class Grid:
    start_s: int
    period_s: int
    # NaN where no row fell.
    columns: list[Floats]


def on_grid(table: Table, name: str, time_ms: Integers, columns: Sequence[Floats]) -> Grid:
    """`name` is the table's column of times, for messages."""
    rows = _distinct_rows(table, name, time_ms, columns)
    time_ms = time_ms[rows]
    period_s = _period_s(table, np.diff(time_ms))
    phase_s = int(np.bincount((time_ms + 500) // 1000 % period_s).argmax())
    slots = (time_ms - phase_s * 1000 + period_s * 500) // (period_s * 1000)
    length = int(slots[-1] - slots[0]) + 1
    if length > limits.GRID_POINTS:
        jump = int(np.diff(slots).argmax())
        stray = rows[jump + 1] if jump >= len(rows) // 2 else rows[jump]
        problem = (
            f"stretches the file over {length * period_s // 86_400:,} days, more than the "
            f"{limits.GRID_POINTS:,} readings allowed. Correct the date, or split the file"
        )
        raise table.error(stray, name, problem)
    moved_ms = np.abs(time_ms - (slots * period_s + phase_s) * 1000)
    kept = _nearest_of_each_slot(table, slots, moved_ms, period_s)
    gridded = [np.full(length, np.nan) for _ in columns]
    for target, column in zip(gridded, columns, strict=True):
        target[slots[kept] - slots[0]] = column[rows[kept]]
    return Grid(int(slots[0]) * period_s + phase_s, period_s, gridded)


def _distinct_rows(
    table: Table, name: str, time_ms: Integers, columns: Sequence[Floats]
) -> Integers:
    """The rows in order of time. A row may be repeated, but not contradicted."""
    rows = np.argsort(time_ms, kind="stable")
    repeats = np.flatnonzero(np.diff(time_ms[rows]) == 0)
    for column in columns:
        one, other = column[rows[repeats]], column[rows[repeats + 1]]
        if (differs := (one != other) & ~(np.isnan(one) & np.isnan(other))).any():
            first = repeats[differs.argmax()]
            mend = (
                "Keep one row for each time"
                if (time_ms % 60_000).any()
                else "The times have no seconds: a spreadsheet drops them when it saves a CSV, "
                "unless the column's format shows them"
            )
            line = table.lines[rows[first]]
            raise table.error(
                rows[first + 1], name, f"is also on line {line}, with other values. {mend}"
            )
    if len(repeats):
        table.note(f"set aside {counted(len(repeats), 'repeated row')}.")
    return np.delete(rows, repeats + 1)


def _period_s(table: Table, steps_ms: Integers) -> int:
    if not len(steps_ms):
        raise InputError(f"{table.place} has only one reading. Export a longer span.")
    seconds, counts = np.unique(np.maximum(1, (steps_ms + 500) // 1000), return_counts=True)
    period_s = int(seconds[counts.argmax()])
    mend = f"Export sampled values at a fixed period of {limits.PERIOD_S} s or less, best 2 s."
    if period_s > limits.PERIOD_S:
        raise InputError(f"{table.place} has a reading only every {period_s:,} s. {mend}")
    regular = np.abs(steps_ms - period_s * 1000) <= period_s * 250
    if (regular | (steps_ms < 1000 if period_s == 1 else False)).mean() < 0.5:
        raise InputError(
            f"{table.place} has no regular period of whole seconds; "
            f"a historian's recorded values are like this. {mend}"
        )
    return period_s


def _nearest_of_each_slot(
    table: Table, slots: Integers, moved_ms: Integers, period_s: int
) -> Integers:
    if not moved_ms.any():
        return np.arange(len(slots))
    order = np.lexsort((moved_ms, slots))
    kept = order[np.diff(slots[order], prepend=slots[0] - 1) > 0]
    if moved := np.count_nonzero(moved_ms[kept]):
        table.note(
            f"moved {counted(moved, 'reading')} onto a grid of {period_s} s, "
            f"by at most {moved_ms[kept].max() / 1000:g} s."
        )
    if spare := len(slots) - len(kept):
        table.note(f"set aside {counted(spare, 'reading')} between the marks of {period_s} s.")
    return kept
