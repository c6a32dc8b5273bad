"""Excel workbooks. Cells become the text that a CSV would hold, so one parser serves both."""

import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from setwatt_host.errors import InputError
from setwatt_host.progress import Progress
from setwatt_host.readers import limits
from setwatt_host.readers.cells import quoted
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import Block, Row, Sheet, check_row_count

# Excel counts days from 1900, so it saves 24:00:00 as a moment in that January.
_SERIAL_DAY_ZERO = datetime(1899, 12, 31)
_MOST_ROWS_IN_EXCEL = 2**20


def workbook_sheets(path: Path, options: FileOptions) -> Generator[Sheet]:
    """The sheet that the options name, or else each visible one in turn."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with _damage_explained(path):
            _check_archive(path)
            workbook = openpyxl.load_workbook(
                file, read_only=True, data_only=True, keep_links=False
            )
        for worksheet in _chosen(path, workbook.worksheets, options):
            with closing(_rows(path, worksheet)) as rows:
                blocks = iter([Block(islice(rows, limits.ROWS_ABOVE_HEADER + 1)), Block(rows)])
                yield Sheet(f"{path}, sheet {quoted(worksheet.title)}", blocks, worksheet.title)


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path} is a damaged workbook ({quoted(str(error), 80)}). "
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


def _chosen(path: Path, worksheets: list[Any], options: FileOptions) -> list[Any]:
    if options.sheet is None:
        return [sheet for sheet in worksheets if sheet.sheet_state == "visible"]
    wanted = options.sheet.strip().casefold()
    if named := [sheet for sheet in worksheets if sheet.title.strip().casefold() == wanted]:
        return named
    raise InputError(
        f"{path} has no sheet {quoted(options.sheet)}. Give {options.flag('sheet')} one of: "
        f"{', '.join(quoted(sheet.title) for sheet in worksheets)}."
    )


def _rows(path: Path, worksheet: Any) -> Generator[Row]:
    with _damage_explained(path), Progress(f"Reading {path.name}, row") as progress:
        worksheet.reset_dimensions()  # some programs declare too few rows
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            if number > _MOST_ROWS_IN_EXCEL:
                raise ValueError("a row's number is beyond Excel's last")
            if not values and number > limits.ROWS_ABOVE_HEADER:
                continue
            check_row_count(path, number)
            progress.update(number)
            cells = [_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield number, cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = f"{value:.15g}"  # all that Excel keeps
        # A fourth decimal, so that 1.234 can never be taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime) and value.year <= 1900:
        value -= _SERIAL_DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return str(value)
