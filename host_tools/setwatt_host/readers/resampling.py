"""Putting readings on a regular grid, without inventing any."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Integers
from setwatt_host.readers.columns import Table
from setwatt_host.trace import Flags, Floats
from setwatt_host.words import counted

# The ISOs sample no faster, so a reading this fresh is as good as one on the mark.
SCAN_S = 2
_ENOUGH_STEPS = 20


@dataclass(frozen=True)
class Grid:
    start_s: int
    period_s: int
    # NaN where no row fell.
    columns: dict[str, Floats]

    @property
    def end_s(self) -> int:
        return self.start_s + self.period_s * len(next(iter(self.columns.values())))

    def at(self, time_s: Integers) -> dict[str, Floats]:
        """The nearest readings, and NaN beyond the ends."""
        slots = (time_s - self.start_s + (self.period_s - 1) // 2) // self.period_s
        return {name: _taken(column, slots) for name, column in self.columns.items()}


def _taken(column: Floats, rows: Integers) -> Floats:
    return np.where((rows >= 0) & (rows < len(column)), column.take(rows, mode="clip"), np.nan)


def held(table: Table, name: str, time_ms: Integers, values: Floats, time_s: Integers) -> Floats:
    """At each of `time_s`, the last of the values that were stored on change."""
    # A value may change twice in a second. Times that have lost their seconds are refused.
    last = np.append(np.diff(time_ms) != 0, True) | (not (time_ms % 60_000).any())
    table, time_ms, values = table.where(last), time_ms[last], values[last]
    rows = _distinct_rows(table, name, time_ms, {name: values})
    return _taken(values[rows], np.searchsorted(time_ms[rows], time_s * 1000 + 499, "right") - 1)


def check_span(table: Table, name: str, time_ms: Integers, period_s: int) -> None:
    if np.ptp(time_ms) // (period_s * 1000) >= limits.GRID_POINTS:
        problem = (
            f"stretches the file over {np.ptp(time_ms) // 86_400_000:,} days, more than the "
            f"{limits.GRID_POINTS:,} readings allowed. Correct the date, or split the file"
        )
        raise table.error(int(np.abs(time_ms - np.median(time_ms)).argmax()), name, problem)


def on_grid(
    table: Table, name: str, time_ms: Integers, columns: Mapping[str, Floats], advice: str = ""
) -> Grid:
    """`name` is the table's column of times, and `advice` is for those that have no period."""
    rows = _distinct_rows(table, name, time_ms, columns)
    period_s = _period_s(table, np.diff(time_ms[rows]), next(iter(columns.values()))[rows], advice)
    check_span(table, name, time_ms, period_s)
    time_ms = time_ms[rows]
    phase_s = int(np.bincount((time_ms + 500) // 1000 % period_s).argmax())
    slots = (time_ms - phase_s * 1000 + period_s * 500) // (period_s * 1000)
    moved_ms = np.abs(time_ms - (slots * period_s + phase_s) * 1000)
    kept = _nearest_of_each_slot(table, slots, moved_ms, period_s)
    sources = np.full(slots[-1] - slots[0] + 1, -1)
    sources[slots[kept] - slots[0]] = rows[kept]
    # A scan that runs a little slow skips a mark now and then, and loses no reading by it.
    brief = np.diff(time_ms) <= max(SCAN_S * 1000 + 250, period_s * 1500)
    if len(before := np.flatnonzero((np.diff(slots) == 2) & brief)):
        sources[slots[before] - slots[0] + 1] = rows[before]
        table.note(f"{counted(len(before), 'skipped mark')} took the reading just before.")
    gridded = {name: _taken(column, sources) for name, column in columns.items()}
    return Grid(int(slots[0]) * period_s + phase_s, period_s, gridded)


def _distinct_rows(
    table: Table, name: str, time_ms: Integers, columns: Mapping[str, Floats]
) -> Integers:
    """The rows in order of time. A row may be repeated, but not contradicted."""
    rows = np.argsort(time_ms, kind="stable")
    repeats = np.flatnonzero(np.diff(time_ms[rows]) == 0)
    for column in columns.values():
        one, other = column[rows[repeats]], column[rows[repeats + 1]]
        if (differs := (one != other) & ~(np.isnan(one) & np.isnan(other))).any():
            first = repeats[differs.argmax()]
            mend = (
                "If the rows are of several units or tags, add a column `unit` or `tag` that says "
                "which. If one corrects the other, keep that one"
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


def _period_s(table: Table, steps_ms: Integers, values: Floats, advice: str) -> int:
    mend = f"Export sampled values at a fixed period of {limits.PERIOD_S} s or less, best 2 s."
    if not len(steps_ms):
        raise InputError(f"{table.place} has only one reading. Export a longer span.{advice}")
    seconds, counts = np.unique(np.maximum(1, (steps_ms + 500) // 1000), return_counts=True)
    period_s = int(seconds[counts.argmax()])
    if period_s == SCAN_S and counts[seconds == 1].sum() > 2 * counts[seconds == 3].sum() + (
        len(steps_ms) / 4
    ):
        period_s = 1
    # Times that are cut to whole seconds jitter by one.
    regular = np.abs(steps_ms - period_s * 1000) <= max(1000, period_s * 250)
    longer = ~regular & (steps_ms > period_s * 1000)
    on_change = _is_stored_on_change(values, steps_ms / (period_s * 1000), regular, longer)
    if regular.mean() < (0.75 if on_change and len(steps_ms) >= _ENOUGH_STEPS else 0.5):
        raise InputError(f"{table.place} has no regular period of whole seconds. {mend}{advice}")
    if period_s > limits.PERIOD_S:
        raise InputError(f"{table.place} has a reading only every {period_s:,} s. {mend}{advice}")
    if on_change and np.count_nonzero(longer) >= _ENOUGH_STEPS:
        table.note("its longer steps were taken as gaps. If they mean no change, give --on-change.")
    return period_s


def _is_stored_on_change(values: Floats, periods: Floats, regular: Flags, longer: Flags) -> bool:
    """A value moves further where samples were lost, but not where it waited to be stored."""
    if not (regular.any() and longer.any()):
        return False
    if (~regular & ~longer).mean() > 0.25:  # no loss makes a step shorter
        return True
    moves = np.nan_to_num(np.abs(np.diff(values)))
    # Midway between no further, and further in proportion, which holds for a few periods.
    further = np.sqrt(min(5.0, float(np.median(periods[longer]))))
    return bool(moves[longer].mean() < further * moves[regular].mean())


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
