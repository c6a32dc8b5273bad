"""Excel workbooks, xlsx or xls. Cells become the text of a CSV, so one parser serves both."""

import io
import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetMetadata, SheetTypeEnum, SheetVisibleEnum

from setwatt_host.errors import InputError
from setwatt_host.progress import Progress
from setwatt_host.readers import limits
from setwatt_host.readers.cells import listed, quoted
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Block, Row, Sheet, check_row_count

# Excel counts days from 1900, so it saves 24:00:00 as a moment in that January.
_SERIAL_DAY_ZERO = datetime(1899, 12, 31)
_MOST_ROWS_IN_EXCEL = 2**20
_SHEETS = "xl/worksheets/"
_ERROR_TYPE = b' t="e"'
_ROW = re.compile(rb'row r="(\d+)"')
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def workbook_sheets(path: Path, options: FileOptions) -> Generator[Sheet]:
    """The sheet that the options name, or else each visible one in turn."""
    with _damage_explained(path), path.open("rb") as file:
        amended = None
        if file.read(2) == b"PK":
            _check_archive(path)
            amended = _with_errors_as_text(path)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(amended or file)
    for name in _chosen(path, workbook.sheets_metadata, options):
        with closing(_rows(path, workbook, name)) as rows:
            blocks = iter([Block(islice(rows, limits.ROWS_ABOVE_HEADER + 1)), Block(rows)])
            yield Sheet(f"{path}, sheet {quoted(name)}", blocks, name)


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(
            f"{path} is a damaged workbook, or has a password ({quoted(str(error), 80)}). "
            "Download it again, or open it in a spreadsheet and save it anew."
        ) from error


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(
            f"{path} is an archive, but not an xlsx workbook. "
            "Unpack it, or save the table as xlsx or CSV."
        )
    # zipfile reads no more than the size that a member declares.
    expanded_bytes = sum(member.file_size for member in members)
    mend = "Save the sheet that you need as CSV."
    if expanded_bytes > limits.WORKBOOK_EXPANDED_BYTES:
        most_mib = limits.WORKBOOK_EXPANDED_BYTES // limits.MIB
        raise InputError(f"{path} expands to over {most_mib} MiB. {mend}")
    if expanded_bytes > limits.WORKBOOK_EXPANSION * path.stat().st_size:
        raise InputError(
            f"{path} expands to over {limits.WORKBOOK_EXPANSION} times its size. {mend}"
        )
    with zipfile.ZipFile(path) as archive:
        for member in members:
            if member.filename.startswith(_SHEETS):
                _check_extent(path, archive.read(member))


def _with_errors_as_text(path: Path) -> io.BytesIO | None:
    """Calamine reads #N/A as an empty cell, which can mean no change. None if there is no error."""
    with zipfile.ZipFile(path) as archive:
        sheets = [name for name in archive.namelist() if name.startswith(_SHEETS)]
        if not any(_ERROR_TYPE in archive.read(name) for name in sheets):
            return None
        with zipfile.ZipFile(
            copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as out:
            for name in dict.fromkeys(archive.namelist()):
                xml = archive.read(name)
                out.writestr(name, xml.replace(_ERROR_TYPE, b' t="str"') if name in sheets else xml)
    copy.seek(0)
    return copy


def _check_extent(path: Path, xml: bytes) -> None:
    """Calamine makes room for every cell up to the farthest that is filled."""
    if max(map(int, _ROW.findall(xml)), default=0) > _MOST_ROWS_IN_EXCEL:
        raise ValueError("a row's number is beyond Excel's last")
    names, rows = set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        names.add(cell[1])
        rows = max(rows, int(cell[2]))
    columns = max((sum((c - 64) * 26**n for n, c in enumerate(x[::-1])) for x in names), default=0)
    if rows * columns > limits.SHEET_CELLS:
        raise InputError(
            f"{path} has a sheet that spans over {limits.SHEET_CELLS:,} cells. "
            "Save the sheet that you need as CSV."
        )


def _chosen(path: Path, sheets: list[SheetMetadata], options: FileOptions) -> list[str]:
    sheets = [sheet for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    wanted = options.sheet.strip().casefold()
    if named := [sheet.name for sheet in sheets if sheet.name.strip().casefold() == wanted]:
        return named
    raise InputError(
        f"{path} has no sheet {quoted(options.sheet)}. Give {options.flag('sheet')} one of: "
        f"{listed(sheet.name for sheet in sheets)}."
    )


def _rows(path: Path, workbook: CalamineWorkbook, name: str) -> Generator[Row]:
    with _damage_explained(path), Progress(f"Reading {path.name}") as progress:
        sheet = workbook.get_sheet_by_name(name)
        check_row_count(path, sheet.height)
        for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            progress.update(number, sheet.total_height + 1)
            cells = [_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"  # all that Excel keeps
        # A fourth decimal, so that 1.234 can never be taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.year <= 1900:
        value -= _SERIAL_DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return str(value)
