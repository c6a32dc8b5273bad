"""The rows below a header, without the blank lines, totals and footers that come among them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Cells, Integers, as_cells, quoted
from setwatt_host.readers.columns import Field, Table
from setwatt_host.readers.header import key, split_unit
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import PADDING, Block, Row, Sheet
from setwatt_host.words import counted

_RUN = 4096
_VALUE = re.compile(r"[-+\u2212$(\s]*[.,]?\d|[A-Za-z]{3,9}\.? \d+,? \d{4}")
_FIGURE = re.compile(r"\d|\$\s*-")
# A comment, but not a spreadsheet's #N/A.
_COMMENT = re.compile(r"#(?![A-Z/0]{3})")
_SUMMARY = re.compile(r"(grand|sub)?totals?(for.+)?|sum|average|mean|endofreport")
# SQL Server's footer, below an export from a Wonderware historian.
_ROW_COUNT = re.compile(r"\(\d+ row\S* affected\)")


@dataclass(frozen=True)
class Header:
    headings: list[str]
    # Our name of each column to take, and its place in the row.
    places: Mapping[str, int]
    powers: frozenset[str] = frozenset()


def is_value(cell: str) -> bool:
    """Whether a cell begins as a number or a date does."""
    return bool(_VALUE.match(cell))


def read_body(sheet: Sheet, header: Header, first: Block, options: FileOptions) -> Table:
    """`first` is what follows the header in the sheet's first block."""
    units, rows = _units(iter(first.rows))
    sifter = _Sifter(sheet, header)
    lines = []
    runs = []
    for block in chain([replace(first, rows=rows)], sheet.blocks):
        for numbers, columns in sifter.columns(block):
            lines.append(numbers)
            runs.append(columns)
    if not lines:
        raise InputError(f"{sheet.place} has a header and no rows. Export it again, with data.")
    fields = {}
    for (name, place), *pieces in zip(header.places.items(), *runs, strict=True):
        heading, is_power = header.headings[place].strip(PADDING), name in header.powers
        unit = "".join(units[place : place + 1]).strip(" ()[]-") or split_unit(heading, is_power)[1]
        cells = Cells(chunk for piece in pieces for chunk in piece.array.chunks)
        fields[name] = Field(heading, unit, is_power, cells)
    table = Table(sheet, options, fields, np.concatenate(lines), list(sheet.notes))
    sifter.report(table)
    _check_lengths(table)
    return table


def _units(rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """The row of units that some exports put below the header, and the rows after it."""
    for line, cells in rows:
        if any(map(_FIGURE.search, cells)):
            return [], chain([(line, cells)], rows)
        if any(cell.strip(PADDING) for cell in cells):
            return cells, rows
    return [], rows


def _check_lengths(table: Table) -> None:
    for name, field in table.fields.items():
        if (long := field.cells.sizes > limits.CELL_CHARACTERS).any():
            problem = f"has over {limits.CELL_CHARACTERS:,} characters. Shorten it"
            raise table.error(int(long.argmax()), name, problem)


def _note_if_cut_short(table: Table, name: str) -> None:
    """An editor may also leave the last line without its end, so the value is kept."""
    cells = table.fields[name].cells.array[-512:].to_pylist()
    lengths = [len(cell) for cell in cells[:-1] if is_value(cell)]
    if is_value(cells[-1]) and len(cells[-1]) < min(lengths, default=0):
        table.note(
            f"line {table.lines[-1]} has no end, and its last value, {quoted(cells[-1])}, is "
            "shorter than those above it. Check that the file was not cut off."
        )


class _Sifter:
    def __init__(self, sheet: Sheet, header: Header) -> None:
        self._sheet = sheet
        self._header = header
        self._width = len(header.headings)
        self._keys = [key(heading) for heading in header.headings]
        self._set_aside: list[Row] = []
        self._unended_line: int | None = None
        # A row is data if this cell begins with a digit. Others get a closer look.
        times = [header.places[n] for n in ("time", "time_utc", "date") if n in header.places]
        self._lead = min(times or header.places.values())

    def columns(self, block: Block) -> Iterator[tuple[Integers, list[Cells]]]:
        """The block's data in runs: their line numbers, and the wanted columns."""
        places = self._header.places.values()
        if len(block.columns) == self._width and block.columns[self._lead].search(r"^\d").all():
            lines = block.first_line + np.arange(len(block.columns[0]))
            yield lines, [block.columns[place] for place in places]
            return
        rows = self._data(block)
        while run := list(islice(rows, _RUN)):
            columns = [[cells[place].strip(PADDING) for _, cells in run] for place in places]
            yield np.array([line for line, _ in run]), list(map(as_cells, columns))

    def _data(self, block: Block) -> Iterator[Row]:
        """The rows of data, each at least as wide as the header."""
        rows = block.rows
        if block.ends_mid_line and (rows := list(rows)):
            line, cells = rows[-1]
            if len(cells) < self._width and any(map(str.strip, cells)):
                # The file was cut off, and its last number may have lost digits.
                self._set_aside.append(rows.pop())
            else:
                self._unended_line = line
        for line, cells in rows:
            if len(cells) == self._width and cells[self._lead][:1].isdigit():
                yield line, cells
            elif self._is_data(line, cells):
                yield line, cells + [""] * (self._width - len(cells))

    def report(self, table: Table) -> None:
        if self._set_aside:
            line, cells = self._set_aside[0]
            text = quoted(" ".join(cells).strip())
            rows = counted(len(self._set_aside), "row")
            table.note(f"set aside {rows} without whole data, such as line {line}: {text}.")
        for name, place in self._header.places.items():
            if place == self._width - 1 and table.lines[-1] == self._unended_line:
                _note_if_cut_short(table, name)

    def _is_data(self, line: int, cells: list[str]) -> bool:
        filled = [text for cell in cells if (text := cell.strip(PADDING))]
        places = [place for place in self._header.places.values() if place < len(cells)]
        if not any(cells[place].strip(PADDING) for place in places):
            return False
        if not is_value(filled[0]) or _ROW_COUNT.fullmatch(filled[0]):
            if all(key(cells[place]) == self._keys[place] for place in places):
                return False  # the header again, where files were joined
            if self._is_remark(filled):
                self._set_aside.append((line, cells))
                return False
        width = self._width
        if self._sheet.separator and any(cell.strip(PADDING) for cell in cells[width:]):
            raise InputError(
                f"{self._sheet.at(line)} has {len(cells)} cells, and the header has {width}. "
                f"Put quotes round any value that holds {self._sheet.separator!r}."
            )
        return True

    def _is_remark(self, filled: list[str]) -> bool:
        is_sentence = len(filled) == 1 and (" " in filled[0] or not key(filled[0]))
        return bool(is_sentence or _COMMENT.match(filled[0]) or _SUMMARY.fullmatch(key(filled[0])))
