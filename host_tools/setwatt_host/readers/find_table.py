"""Opening a file of any kind, and finding the table in it."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.body import Header, read_body
from setwatt_host.readers.cells import listed, quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.delivery import DELIVERY_COLUMNS
from setwatt_host.readers.header import Column, key, match_columns
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Block, Row, Sheet
from setwatt_host.readers.sections import place_of_marks, sections
from setwatt_host.readers.text_files import SyntaxProblem, text_sheets
from setwatt_host.readers.workbooks import workbook_sheets

_HEAD_BYTES = 1 << 16
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Download the same report as CSV or xlsx",
    b"SQLite format 3": "a database. Write a table from it with `setwatt export`",
    b"<": "a web page or XML. Download the table as CSV or xlsx",
    b"{": "JSON. Download the table as CSV or xlsx",
}

# Given a sheet and its first rows: the header, and the index of the first row below it.
HeaderFinder = Callable[[Sheet, list[Row]], tuple[Header, int] | None]
# Given the headings, the rows below and the places of the columns found, which it may amend:
# why this is not the table that is sought, if it is not.
Inspector = Callable[[list[str], list[Row], dict[str, list[int]]], str | None]
Result = TypeVar("Result")


class NoTable(InputError):
    """The file reads, but has no header with the columns that are sought."""


def read_table(
    path: Path | str, columns: Sequence[Column], options: FileOptions | None = None
) -> Table:
    """The table whose header has every required column, from a CSV file or a workbook."""
    options = options or FileOptions()
    check_column_names([column.name for column in columns], options)
    search = Search(columns, options)
    table = find_table(Path(path), options, search.header)
    if table is None:
        raise search.failure(Path(path))
    return table


def read_each(
    path: Path, searches: Sequence["Search"], use: Callable[[Table], Result], notes: list[str]
) -> list[Result]:
    """`use` of every sheet or section that has the table.

    Those after the first may be a summary or another unit's, so one that is refused gets a note.
    """

    def find_header(sheet: Sheet, top: list[Row]) -> tuple[Header, int] | None:
        return next(filter(None, (search.header(sheet, top) for search in searches)), None)

    options = searches[0].options
    results, names = [], []
    with closing(_found(path, options, find_header)) as found:
        for sheet, read in found:
            try:
                results.append(use(read()))
                names.append(sheet.name or "")
            except InputError as problem:
                if not results:
                    raise
                notes.append(f"{path}: {quoted(sheet.name or '')} was left out. {problem}")
    if not results:
        raise searches[0].failure(path)
    if len(names) > 1:
        notes.append(f"{path}: read {listed(names)}. For one alone, give {options.flag('sheet')}.")
    return results


def check_column_names(known: Sequence[str], options: FileOptions) -> None:
    for name in options.columns:
        if name not in known:
            raise InputError(
                f"{options.flag('column')}: {quoted(name)} is not a column that is read here. "
                f"Before the '=', write one of: {', '.join(known)}."
            )


def find_table(path: Path, options: FileOptions, find_header: HeaderFinder) -> Table | None:
    """The table on the first sheet that has one, with a note of other sheets that would do."""
    with closing(_found(path, options, find_header)) as found:
        if (first := next(found, None)) is None:
            return None
        table = first[1]()
        if others := listed(sheet.name or "" for sheet, _ in found):
            table.note(f"only this sheet was read. {options.flag('sheet')} takes {others}.")
    return table


def _found(
    path: Path, options: FileOptions, find_header: HeaderFinder
) -> Generator[tuple[Sheet, Callable[[], Table]]]:
    """Each sheet that has the table, and a way to read it before the next is asked for."""
    problem, any_found, is_sound = None, False, False
    with closing(_sheets(path, options)) as sheets:
        for whole in sheets:
            for sheet, first, top, broken in _parts(whole, options):
                if (found := find_header(sheet, top)) is None:
                    problem = problem or (broken if not top else None)
                    # Quoted cells look broken under any separator but their own.
                    is_sound |= not broken and any(cells[1:] for _, cells in top)
                    continue
                if broken:
                    raise broken
                any_found = True
                rest = replace(first, rows=top[found[1] :])
                yield sheet, partial(read_body, sheet, found[0], rest, options)
            if any_found and whole.separator:
                return
    if problem and not (any_found or is_sound):
        raise problem


def _parts(
    sheet: Sheet, options: FileOptions
) -> Iterator[tuple[Sheet, Block, list[Row], SyntaxProblem | None]]:
    """The sheet, or each of its sections: with its first block, and that block's rows."""
    first = next(sheet.blocks)
    top, broken = _top_rows(sheet, first)
    flag, wanted = options.flag("sheet"), options.sheet if sheet.separator else None
    if broken or (place := place_of_marks(top)) is None:
        if wanted is not None and not options.shared:
            raise InputError(f"{sheet.place} is text, and has no sheets. Drop {flag}.")
        yield sheet, first, top, broken
        return
    parts = list(sections(sheet, replace(first, rows=top), place))
    named = [part for part in parts if wanted and key(wanted) == key(part.name or "")]
    if wanted and not named and not options.shared:
        names = listed(part.name or "" for part in parts)
        raise InputError(f"{sheet.place} has no such section. Give {flag} one of: {names}.")
    for part in named or parts:
        first = next(part.blocks)
        yield part, first, *_top_rows(part, first)


def _top_rows(sheet: Sheet, first: Block) -> tuple[list[Row], SyntaxProblem | None]:
    top = []
    try:
        for line, cells in first.rows:
            if len(cells) > limits.COLUMNS:
                raise InputError(
                    f"{sheet.at(line)} has over {limits.COLUMNS:,} columns. "
                    "Export only those that are needed."
                )
            top.append((line, cells))
    except SyntaxProblem as problem:
        return top, problem
    return top, None


def _sheets(path: Path, options: FileOptions) -> Generator[Sheet]:
    if not path.is_file():
        cause = "is not an ordinary file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the path of a CSV or xlsx file.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(
            f"{path} is over {limits.FILE_BYTES // limits.MIB} MiB. Split it, say into months."
        )
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{path} is empty. Export it again.")
    for magic, problem in _OTHER_FORMATS.items():
        if head.lstrip().startswith(magic):
            raise InputError(f"{path} is {problem}.")
    if head.startswith(_WORKBOOKS):
        return workbook_sheets(path, options)
    return text_sheets(path, head, options)


class Search:
    """Looks for the header, and remembers the nearest miss for the message."""

    def __init__(
        self, columns: Sequence[Column], options: FileOptions, inspect: Inspector | None = None
    ) -> None:
        self.options = options
        self._columns = columns
        self._inspect = inspect
        named = () if options.shared else options.columns
        self._needed = [c for c in columns if c.required or c.name in named]
        self._objection: str | None = None
        self._nearness = (-1, 0)
        self._nearest: tuple[str, list[str], list[Column]] | None = None

    def header(self, sheet: Sheet, top: list[Row]) -> tuple[Header, int] | None:
        for index, (line, cells) in enumerate(top):
            found = match_columns(cells, self._columns, self.options.columns, self.options.shared)
            missing = [column for column in self._needed if column.name not in found]
            # Where no column is required, a title that is one of the names must not pass.
            if not missing and len(found) >= min(2, len(self._columns)):
                objection = self._inspect and self._inspect(cells, top[index + 1 :], found)
                if not objection:
                    return self._header(sheet.at(line), cells, found), index + 1
                self._objection = self._objection or f"{sheet.at(line)}: {objection}"
            headings = [cell.strip() for cell in cells if cell.strip()]
            if (nearness := (len(found), len(headings))) > self._nearness and headings:
                self._nearness, self._nearest = nearness, (sheet.at(line), headings, missing)
        return None

    def _header(self, place: str, cells: list[str], found: dict[str, list[int]]) -> Header:
        for name, places in found.items():
            if len(places) > 1:
                raise InputError(
                    f"{place}: columns {' and '.join(quoted(cells[p]) for p in places[:3])} could "
                    f"each be {name}. Rename all but one, or choose with "
                    f"{self.options.flag('column')} {name}=HEADING."
                )
        powers = frozenset(column.name for column in self._columns if column.is_power)
        return Header(cells, {name: places[0] for name, places in found.items()}, powers)

    def failure(self, path: Path) -> NoTable:
        if self._objection:
            return NoTable(self._objection)
        if self._nearest is None:
            return NoTable(f"{path} is empty. Export it again.")
        place, headings, missing = self._nearest
        times = [column.name for column in DELIVERY_COLUMNS]
        names = [c.name for c in missing or self._columns if missing or c.name not in times]
        wanted = [
            f"{name} (as {quoted(self.options.columns[name])})"
            if name in self.options.columns
            else name
            for name in names
        ]
        sought = (
            f"column for {', '.join(wanted)}"
            if missing
            else f"header with a time and a column such as {', '.join(wanted[:5])}"
        )
        return NoTable(
            f"{place}: found no {sought} among {listed(headings)}. Check that this is "
            f"the right file, or name it: {self.options.flag('column')} {names[0]}=HEADING."
        )
