"""Several files or sheets as one trace. They wait on disk, so that a year fits in memory."""

import tempfile
import weakref
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers.resampling import Grid
from setwatt_host.trace import Floats

_IN_MEMORY_BYTES = 1 << 25
# Between exports of values stored on change, a longer silence is a file that is missing.
_LONGEST_HOLD_S = 3600
# What it means that a file has no such column, where that is not a gap.
_UNSAID = {"on_control": 1.0, "pickup": 0.0}


@dataclass(frozen=True)
class _Part:
    place: str
    start_s: int
    end_s: int
    # Where each column begins in the file; or, if it has one value throughout, that float.
    columns: dict[str, int | float]


class Joined:
    def __init__(self, on_change: bool) -> None:
        self.period_s = 0
        self.notes: list[str] = []
        self._on_change = on_change
        self._parts: list[_Part] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def start_s(self) -> int:
        return self._parts[0].start_s

    @property
    def end_s(self) -> int:
        return max(part.end_s for part in self._parts)

    def add(self, place: str, grid: Grid) -> None:
        """Parts may come in any order, and may overlap where they agree."""
        if self._parts:
            grid = self._aligned(place, grid)
        self.period_s = grid.period_s
        for part in self._parts:
            self._check_overlap(part, place, grid)
        columns: dict[str, int | float] = {}
        for name, column in grid.columns.items():
            if (column == column[0]).all() or np.isnan(column).all():
                columns[name] = float(column[0])
            else:
                columns[name] = self._file.seek(0, 2)
                self._file.write(column.data)
        self._parts.append(_Part(place, grid.start_s, grid.end_s, columns))
        self._parts.sort(key=lambda part: part.start_s)

    def _aligned(self, place: str, grid: Grid) -> Grid:
        period_s, other = self.period_s, self._parts[0].place
        if grid.period_s != period_s:
            raise InputError(
                f"{place} has a reading every {grid.period_s} s, and {other} every {period_s} s. "
                "Export them at one period, or give them one at a time."
            )
        if late_s := (grid.start_s - self.start_s + period_s // 2) % period_s - period_s // 2:
            self.notes.append(f"{place}: moved by {-late_s} s, onto the grid of {other}.")
        return replace(grid, start_s=grid.start_s - late_s)

    def _check_overlap(self, part: _Part, place: str, grid: Grid) -> None:
        start_s, end_s = max(part.start_s, grid.start_s), min(part.end_s, grid.end_s)
        if start_s >= end_s:
            return
        time_s = np.arange(start_s, end_s, self.period_s)
        for name, values in grid.at(time_s).items():
            if name in part.columns:
                differs = np.abs(values - self._read(part, name, start_s, end_s)) > 1e-9
                if differs.any():
                    moment = datetime.fromtimestamp(time_s[differs.argmax()], UTC)
                    raise InputError(
                        f"{place} and {part.place} differ in {name} at {moment:%F %T} UTC. "
                        "Give the readings of one unit, and one version of each time."
                    )

    def _read(self, part: _Part, name: str, start_s: int, end_s: int) -> Floats:
        count = (end_s - start_s) // self.period_s
        where = part.columns.get(name, _UNSAID.get(name, np.nan))
        if isinstance(where, float):
            return np.full(count, where)
        self._file.seek(where + (start_s - part.start_s) // self.period_s * 8)
        return np.frombuffer(self._file.read(count * 8))

    def grid(self, start_s: int, end_s: int) -> Grid:
        """The readings in start_s <= t < end_s."""
        period_s = self.period_s
        start_s += (self.start_s - start_s) % period_s
        end_s = max(start_s, end_s + (self.start_s - end_s) % period_s)
        names = dict.fromkeys(name for part in self._parts for name in part.columns)
        columns = {name: np.full((end_s - start_s) // period_s, np.nan) for name in names}
        for part, after in zip(self._parts, [*self._parts[1:], None], strict=True):
            silence_s = after.start_s - part.end_s if after and self._on_change else 0
            reach_s = part.end_s + (silence_s if 0 < silence_s <= _LONGEST_HOLD_S else 0)
            first_s, last_s = max(start_s, part.start_s), min(end_s, reach_s)
            for name, column in columns.items() if first_s < last_s else ():
                target = column[(first_s - start_s) // period_s : (last_s - start_s) // period_s]
                from_s = min(first_s, part.end_s - period_s)
                values = self._read(part, name, from_s, min(last_s, part.end_s))
                values = np.pad(values, (0, len(target) - len(values)), "edge")
                np.copyto(target, values, where=np.isnan(target))
        return Grid(start_s, period_s, columns)

    def note_silences(self) -> None:
        reached = self._parts[0]
        for part in self._parts[1:]:
            silence_s = part.start_s - reached.end_s
            if silence_s > (_LONGEST_HOLD_S if self._on_change else 0):
                self.notes.append(
                    f"There are no readings for {silence_s:,} s between {reached.place} and "
                    f"{part.place}."
                )
            reached = max(reached, part, key=lambda part: part.end_s)
