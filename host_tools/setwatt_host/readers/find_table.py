"""Opening a file of any kind, and finding the table in it."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.body import Header, read_body
from setwatt_host.readers.cells import quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.header import Column, key, match_columns
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Block, Row, Sheet
from setwatt_host.readers.text_files import SyntaxProblem, text_sheets
from setwatt_host.readers.times import TIME_COLUMNS
from setwatt_host.readers.workbooks import workbook_sheets

_HEAD_BYTES = 1 << 16
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Download the same report as CSV or xlsx",
    b"SQLite format 3": "a database. Write a table from it with `setwatt export`",
    b"<": "a web page or XML. Download the table as CSV or xlsx",
    b"{": "JSON. Download the table as CSV or xlsx",
}

# Given a sheet and its first rows: the header, and the index of the first row below it.
HeaderFinder = Callable[[Sheet, list[Row]], tuple[Header, int] | None]


def read_table(
    path: Path | str, columns: Sequence[Column], options: FileOptions | None = None
) -> Table:
    """The table whose header has every required column, from a CSV or xlsx file."""
    options = options or FileOptions()
    check_column_names([column.name for column in columns], options)
    search = _Search(columns, options)
    table = find_table(Path(path), options, search.header)
    if table is None:
        raise search.failure(Path(path))
    return table


def check_column_names(known: Sequence[str], options: FileOptions) -> None:
    for name in options.columns:
        if name not in known:
            raise InputError(
                f"{options.flag('column')}: {quoted(name)} is not a column that is read here. "
                f"Before the '=', write one of: {', '.join(known)}."
            )


def find_table(path: Path, options: FileOptions, find_header: HeaderFinder) -> Table | None:
    """The table on the first sheet that has one, with a note of other sheets that would do."""
    table = None
    others = []
    problem = None
    with closing(_sheets(path, options)) as sheets:
        for sheet in sheets:
            first = next(sheet.blocks)
            top, broken = _top_rows(sheet, first)
            found = find_header(sheet, top)
            if found is None:
                problem = problem or (broken if not top else None)
            elif broken:
                raise broken
            elif table is not None:
                others.append(quoted(sheet.name or ""))
            else:
                table = read_body(sheet, found[0], replace(first, rows=top[found[1] :]), options)
                if sheet.separator:
                    break
    if table is None and problem:
        raise problem
    if table is not None and others:
        table.note(f"only this sheet was read. {options.flag('sheet')} takes {', '.join(others)}.")
    return table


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
    if head.startswith(b"PK\x03\x04"):
        return workbook_sheets(path, options)
    if options.sheet is not None:
        raise InputError(f"{path} is text, and has no sheets. Drop {options.flag('sheet')}.")
    return text_sheets(path, head, options)


def _has_row_per_tag(headings: list[str]) -> bool:
    keys = set(map(key, headings))
    return "value" in keys and bool(keys & {"tag", "tagname", "point", "pointname"})


class _Search:
    """Looks for the header, and remembers the nearest miss for the message."""

    def __init__(self, columns: Sequence[Column], options: FileOptions) -> None:
        self._columns = columns
        self._options = options
        self._needed = [c for c in columns if c.required or c.name in options.columns]
        self._nearness = (-1, 0)
        self._nearest: tuple[str, list[str], list[Column]] | None = None

    def header(self, sheet: Sheet, top: list[Row]) -> tuple[Header, int] | None:
        for index, (line, cells) in enumerate(top):
            found = match_columns(cells, self._columns, self._options.columns)
            missing = [column for column in self._needed if column.name not in found]
            # Where no column is required, a title that is one of the names must not pass.
            if not missing and len(found) >= min(2, len(self._columns)):
                return self._header(sheet.at(line), cells, found), index + 1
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
                    f"{self._options.flag('column')} {name}=HEADING."
                )
        powers = frozenset(column.name for column in self._columns if column.is_power)
        return Header(cells, {name: places[0] for name, places in found.items()}, powers)

    def failure(self, path: Path) -> InputError:
        if self._nearest is None:
            return InputError(f"{path} is empty. Export it again.")
        place, headings, missing = self._nearest
        if any(column.is_power for column in missing) and _has_row_per_tag(headings):
            return InputError(
                f"{place}: this export has a row for each tag, and a column for each is needed. "
                "Export it in the historian's wide layout, or pivot it in a spreadsheet."
            )
        names = [c.name for c in missing or self._columns if missing or c not in TIME_COLUMNS]
        wanted = [
            f"{name} (as {quoted(self._options.columns[name])})"
            if name in self._options.columns
            else name
            for name in names
        ]
        sought = (
            f"column for {', '.join(wanted)}"
            if missing
            else f"header with a time and a column such as {', '.join(wanted[:5])}"
        )
        shown = ", ".join(map(quoted, headings[:20])) + (", ..." if headings[20:] else "")
        return InputError(
            f"{place}: found no {sought} among {shown}. Check that this is "
            f"the right file, or name it: {self._options.flag('column')} {names[0]}=HEADING."
        )
