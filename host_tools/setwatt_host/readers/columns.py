"""The wanted columns of a file, and their values as text, numbers or flags."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers.cells import CellError, Cells, Integers, quoted
from setwatt_host.readers.header import key
from setwatt_host.readers.numbers import COMMA, POINT, as_floats, plain_numbers, proven_mark
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Sheet
from setwatt_host.trace import Flags, Floats
from setwatt_host.words import counted

_UNITS_PER_MW = dict.fromkeys(("kw", "kwe", "kwac", "kilowatt", "kilowatts"), 1_000)
_UNITS_PER_MW |= dict.fromkeys(("w", "watt", "watts"), 1_000_000)
_NOT_POWER = re.compile(r"%|\$|\b(percent|p\.?u|gw|hz|amps|kv|[km]?(wh|var?))\b", re.IGNORECASE)
_LARGEST_DECIMAL = 10**12
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "on"), 1.0)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "off"), 0.0)


@dataclass(frozen=True)
class Field:
    heading: str
    # From brackets in the heading or a row of units below it.
    unit: str
    is_power: bool
    cells: Cells


@dataclass(frozen=True, eq=False)
class Table:
    """Rows are numbered from 0 in the file's order. `name in table` tells if a column is there."""

    sheet: Sheet
    options: FileOptions
    fields: dict[str, Field]
    lines: Integers
    # What was assumed or set aside. Reading a column can add to it, so take it last.
    notes: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    @property
    def place(self) -> str:
        return self.sheet.place

    def heading(self, name: str) -> str:
        return self.fields[name].heading

    def note(self, remark: str) -> None:
        if (note := f"{self.place}: {remark}") not in self.notes:
            self.notes.append(note)

    def error(self, row: int, name: str, problem: str) -> InputError:
        """`problem` goes on from the cell's value: "is negative. Give a price of 0 or more"."""
        field = self.fields[name]
        return InputError(
            f"{self.sheet.at(self.lines[row])}, column {quoted(field.heading)}: "
            f"{quoted(field.cells[row])} {problem}."
        )

    @contextmanager
    def blaming(self, name: str) -> Iterator[Cells]:
        """Gives a column's cells, and turns a CellError into an error that names the place."""
        try:
            yield self.fields[name].cells
        except CellError as error:
            raise self.error(error.row, name, str(error)) from None

    def where(self, keep: Flags | Sequence[bool]) -> "Table":
        """Some of the rows. The notes are shared with this table."""
        rows = np.asarray(keep, dtype=np.bool_)
        if rows.all():
            return self
        fields = {name: replace(f, cells=f.cells.where(rows)) for name, f in self.fields.items()}
        return replace(self, fields=fields, lines=self.lines[rows])

    def text(self, name: str) -> list[str]:
        return [unicodedata.normalize("NFKC", cell) for cell in self.fields[name].cells.tolist()]

    def distinct(self, name: str) -> list[str]:
        return self.fields[name].cells.distinct()

    def filled(self, *names: str) -> Flags:
        """The rows that have something in any of these columns."""
        return np.asarray(np.any([self.fields[name].cells.sizes for name in names], axis=0))

    def matches(self, name: str, *values: str) -> Flags:
        """The rows that hold one of `values`, whatever the case, spaces and punctuation."""
        wanted = set(map(key, values))
        return self.fields[name].cells.each(lambda cell: key(cell) in wanted, np.bool_)

    def floats(self, name: str) -> Floats:
        """NaN for an empty cell, and for a word such as `Bad` or `#N/A`."""
        mark = self._decimal_mark(name)
        with self.blaming(name) as cells:
            values = as_floats(cells, mark)
        values[np.isinf(values)] = np.nan
        self._note_words(name, np.isnan(values))
        return values / self.units_per_mw(name)

    def decimals(self, name: str) -> list[Decimal | None]:
        """Exact values, for money. None wherever `floats` has NaN."""
        with self.blaming(name) as cells:
            plain = plain_numbers(cells, self._decimal_mark(name))
        rough = np.array(plain, np.float64)
        if (huge := np.abs(rough) >= _LARGEST_DECIMAL).any():
            raise self.error(int(huge.argmax()), name, "is too large to be true. Correct it")
        self._note_words(name, np.isnan(rough))
        divisor = self.units_per_mw(name)
        return [None if text == "nan" else Decimal(text) / divisor for text in plain]

    def flags(self, name: str) -> Floats:
        """1 for true, yes or on; 0 for their opposites; NaN for anything else."""
        cells = self.fields[name].cells
        values = cells.each(lambda cell: _FLAGS.get(cell.casefold(), np.nan), np.float64)
        if np.isnan(values).all() and (filled := self.filled(name)).any():
            row = int(filled.argmax())
            raise self.error(row, name, "is not a flag. Write 1 or 0, true or false, on or off")
        self._note_words(name, np.isnan(values))
        return values

    def units_per_mw(self, name: str) -> int:
        """What a column's values are divided by: 1, unless it is a power in kW or W."""
        field = self.fields[name]
        if not field.is_power:
            return 1
        if _NOT_POWER.search(field.unit):
            raise InputError(
                f"{self.place}: column {quoted(field.heading)} is in {quoted(field.unit)}, "
                "and a power is needed. Give it in MW, kW or W, and head it so."
            )
        divisor = max(_UNITS_PER_MW.get(word, 1) for word in re.split(r"\W", field.unit.lower()))
        if divisor != 1:
            self.note(f"{quoted(field.heading)} was converted from {field.unit} to MW.")
        return divisor

    def _note_words(self, name: str, missing: Flags) -> None:
        field = self.fields[name]
        if len(rows := np.flatnonzero(missing & self.filled(name))):
            self.note(
                f"{quoted(field.heading)} has no value in {counted(len(rows), 'cell')}, such as "
                f"{quoted(field.cells[rows[0]])} on line {self.lines[rows[0]]}: left as missing."
            )

    def _decimal_mark(self, name: str) -> str:
        if self.options.decimal:
            return POINT if self.options.decimal == "point" else COMMA
        cells = self.fields[name].cells
        return (
            proven_mark([cells])
            or proven_mark(field.cells for field in self.fields.values())
            or self._unsampled_mark(name)
        )

    def _unsampled_mark(self, name: str) -> str:
        """For a file in which every number sampled has no mark, or is like 1.234 or 1,234."""
        cells = self.fields[name].cells
        commas = cells.search(COMMA)
        if self.sheet.separator == COMMA and not commas.any():
            return POINT
        if mark := proven_mark([cells], whole=True):
            return mark
        points = cells.search("[.]")
        flag = self.options.flag("decimal")
        if commas.any() and (points.any() or self.sheet.separator != ";"):
            raise self.error(
                int(commas.argmax()),
                name,
                f"may have a decimal comma or a thousands comma. Give {flag} comma or {flag} point",
            )
        if commas.any():
            self.note(f"commas in numbers were taken as decimal marks. If not, give {flag} point.")
            return COMMA
        if points.any() and self.sheet.separator != ",":
            self.note(f"points in numbers were taken as decimal marks. If not, give {flag} comma.")
        return POINT
