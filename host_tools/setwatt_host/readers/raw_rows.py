"""Rows of text, whatever kind of file they came from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from setwatt_host.errors import InputError
from setwatt_host.readers import limits
from setwatt_host.readers.cells import Cells

PADDING = " \t\r\n\0\xa0\u202f\u200b\ufeff"

# A line or row number as the user's editor shows it, and the cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Block:
    """Some rows in a run."""

    rows: Iterable[Row]
    ends_mid_line: bool = False
    # The same rows by column, trimmed, where each is one line and all are of one width.
    columns: Sequence[Cells] = ()
    first_line: int = 0


@dataclass(frozen=True)
class Sheet:
    """A worksheet, a section of a report, or a text file with one choice of separator."""

    # The file, and the sheet if it has one, as messages name them.
    place: str
    # The first is where the header must be.
    blocks: Iterator[Block]
    name: str | None = None
    # None in a workbook.
    separator: str | None = None
    notes: tuple[str, ...] = ()

    def at(self, line: int) -> str:
        return f"{self.place}, {'line' if self.separator else 'row'} {line}"


def check_row_count(place: object, count: int) -> None:
    if count > limits.ROWS:
        raise InputError(f"{place} has over {limits.ROWS:,} rows. Split it, say into months.")
