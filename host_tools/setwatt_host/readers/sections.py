"""ISO-NE's reports, whose rows are marked C (comment), H (header), D (data) or T (trailer)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

from setwatt_host.errors import InputError
from setwatt_host.readers.body import is_value
from setwatt_host.readers.cells import quoted
from setwatt_host.readers.raw_rows import Block, Row, Sheet

# The marks give way to a column under this heading, so that each row has its report's date.
TITLE_DATE = "date in title"
# A spreadsheet may have put a column before them.
_FARTHEST_MARK = 3
# One date, and not the first of a range. The version's date is when the report was made.
_DATE = re.compile(r"(?:date:|report for)\s*(\d\d?)/(\d\d?)/(\d{4})\s*(?:and version|$)", re.I)


@dataclass
class _Section:
    name: str
    header: list[Row]
    rows: list[Row] = field(default_factory=list)


def place_of_marks(top: list[Row]) -> int | None:
    """None unless these rows begin such a report. A table may also have units named C and H."""
    for place in range(_FARTHEST_MARK):
        marked = [cells for _, cells in top if _mark(cells, place) in ("C", "H", "D")]
        marks = "".join(_mark(cells, place) for cells in marked)
        if re.match("C+H|H+D", marks) and not any(map(is_value, marked[marks.index("H")])):
            return place
    return None


def _mark(cells: list[str], place: int) -> str:
    return cells[place].strip().upper() if place < len(cells) else ""


def sections(sheet: Sheet, first: Block, place: int) -> Iterator[Sheet]:
    """A sheet for each header. Those of several days' reports, joined in a file, come together."""
    found: dict[tuple[str, ...], _Section] = {}
    section = None
    comment = date = previous = ""
    for line, cells in _rows(sheet, first):
        mark, rest = _mark(cells, place), cells[:place] + cells[place + 1 :]
        text = " ".join(rest).strip()
        if mark == "C":
            comment = text
            if match := _DATE.match(text):
                date = f"{match[3]}-{match[1]}-{match[2]}"
        elif mark == "H" and previous != "H":
            header = [(line, [TITLE_DATE if date else "", *rest])]
            headings = tuple(filter(None, map(str.strip, rest)))
            name = comment if comment and not _DATE.match(comment) else f"section {len(found) + 1}"
            section = found.setdefault(headings, _Section(name, header))
        elif mark == "H" and section:
            # A row of units is known by having no digits.
            section.header[1:] = [(line, ["", *(re.sub(r"\d", "", unit) for unit in rest)])]
        elif mark == "D" and section:
            section.rows.append((line, [date, *rest]))
        elif mark == "T":
            date = ""
        elif previous in ("H", "D") and any(map(str.strip, rest)):
            raise InputError(
                f"{sheet.at(line)} begins with {quoted(mark)}, where each row of this report has "
                "C, H, D or T. Download it again."
            )
        previous = mark if mark in ("C", "H", "D", "T") else previous
    notes = sheet.notes
    if previous != "T":
        notes += (f"{sheet.place} does not end with a T row. Check that it was not cut off.",)
    for section in [section for section in found.values() if section.rows] or found.values():
        blocks = iter([Block(section.header), Block(section.rows)])
        yield replace(sheet, blocks=blocks, name=sheet.name or section.name, notes=notes)


def _rows(sheet: Sheet, first: Block) -> Iterator[Row]:
    for block in chain([first], sheet.blocks):
        yield from (row for row in block.rows if any(map(str.strip, row[1])))
