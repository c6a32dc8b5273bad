"""Delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import io
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from setwatt_host.errors import InputError
from setwatt_host.progress import Progress
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Cells
from setwatt_host.readers.options import FileOptions
from setwatt_host.readers.raw_rows import PADDING, Block, Row, Sheet, check_row_count

_SEPARATORS = ",;\t|"
# UTF-32's mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_AS_WINDOWS = "setwatt-windows-1252"
_BLOCK_CHARACTERS = 1 << 20


class SyntaxProblem(InputError):
    """The text is not CSV with this separator. It may be with another."""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def text_sheets(path: Path, head: bytes, options: FileOptions) -> Generator[Sheet]:
    """The file as it reads with each likely separator. The header tells which is right."""
    encoding = _encoding(path, head, options)
    notes: tuple[str, ...] = ()
    if not _survey(path, encoding):
        if options.encoding or not encoding.startswith("utf-8"):
            raise InputError(
                f"{path} is not valid {encoding} text. Export it again, "
                f"or name its encoding with {options.flag('encoding')}."
            )
        notes = (
            f"{path} is not UTF-8, and was read as Windows-1252. "
            f"If names look wrong, give {options.flag('encoding')}.",
        )
    start = head.decode(encoding, "replace")
    if start.count("\0") > len(start) // 20:
        raise InputError(f"{path} is not text or a workbook. Save the table as CSV or xlsx.")
    for separator in sorted(_SEPARATORS, key=start.count, reverse=True):
        with closing(_blocks(path, encoding, separator)) as blocks:
            yield Sheet(str(path), blocks, None, separator, notes)


def _encoding(path: Path, head: bytes, options: FileOptions) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if options.encoding:
        try:
            b"a".decode(options.encoding, "ignore")
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{options.flag('encoding')}: {options.encoding!r} is not an encoding "
                f"that {path} could have. Use a name such as utf-8, cp1252 or cp932."
            ) from error
        return options.encoding
    # UTF-16 without a mark has a zero in every other byte.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"


def _survey(path: Path, encoding: str) -> bool:
    """Whether the whole file decodes. This quick pass also refuses what is over a limit."""
    decoder = codecs.getincrementaldecoder(encoding)()
    decodes, lines = True, 0
    with path.open("rb") as file:
        while block := file.read(limits.LINE_BYTES):
            if len(block) == limits.LINE_BYTES and b"\n" not in block and b"\r" not in block:
                raise InputError(
                    f"{path} has a line of over {limits.LINE_BYTES // limits.MIB} MiB, "
                    "so it is not a table. Save it as CSV with a row on each line."
                )
            lines += max(block.count(b"\n"), block.count(b"\r"))
            check_row_count(path, lines)
            try:
                decoder.decode(block, final=len(block) < limits.LINE_BYTES)
            except UnicodeError:
                decodes = False
    return decodes


def _blocks(path: Path, encoding: str, separator: str) -> Generator[Block]:
    size = path.stat().st_size
    with (
        path.open(encoding=encoding, errors=_AS_WINDOWS, newline="") as file,
        Progress(f"Reading {path.name}") as progress,
    ):
        parser = _Parser(path, file, separator)
        yield parser.block("".join(islice(file, limits.ROWS_ABOVE_HEADER + 1)))
        while text := file.read(_BLOCK_CHARACTERS) + file.readline():
            progress.update(os.lseek(file.fileno(), 0, os.SEEK_CUR), size)
            yield parser.block(text, _columns(text, separator))


def _columns(text: str, separator: str) -> list[Cells]:
    """Arrow's reading of whole lines of one width. It knows no line numbers and forgives a stray
    quotation mark, so anything less regular is left to the csv module."""
    width = text.count(separator, 0, text.find("\n")) + 1
    if not text.endswith("\n") or width > limits.COLUMNS:
        return []
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode(errors="replace")),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=False, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return []
    columns = table.columns
    if '"' in text:
        if not all(Cells(c.chunks).search('^("[^"]*"|[^"]*)$').all() for c in columns):
            return []
        columns = [pc.ascii_trim(column, '"') for column in columns]
    return [Cells(pc.utf8_trim(column, PADDING).chunks) for column in columns]


class _Parser:
    """A block's rows must be taken before the next block is asked for."""

    def __init__(self, path: Path, file: TextIO, separator: str) -> None:
        self._path = path
        self._file = file
        self._separator = separator
        self._line = 1

    def block(self, text: str, columns: Sequence[Cells] = ()) -> Block:
        first = self._line
        self._line += len(columns[0]) if columns else 0
        return Block(self._rows(text, first), not text.endswith(("\n", "\r")), columns, first)

    def _rows(self, text: str, first: int) -> Iterator[Row]:
        lines = io.StringIO(text, newline="").readlines()
        self._line = first
        # A quoted cell may go on past the block. Strict, or a quote that is never closed would
        # swallow the rows after it in silence.
        reader = csv.reader(
            chain(lines, self._file), delimiter=self._separator, skipinitialspace=True, strict=True
        )
        try:
            while reader.line_num < len(lines):
                yield self._line, next(reader)
                self._line = first + reader.line_num
        except csv.Error as error:
            raise SyntaxProblem(
                f"{self._path}, line {self._line}: a quotation mark is misplaced or never closed, "
                f"or a cell is far too long ({error}). Fix the line, or export the file again."
            ) from error
