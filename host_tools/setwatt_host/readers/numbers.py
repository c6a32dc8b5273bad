"""Numbers as people and spreadsheets write them: 1234.5, $1,234.50, 1.234,5, (12.00), 87 %."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from setwatt_host.readers.cells import CellError, Cells
from setwatt_host.trace import Floats

POINT, COMMA = ".", ","
_SAMPLE = 2_000
_NINES = str.maketrans("012345678", "9" * 9)
_SPACES = " \xa0\u202f\u2009"
_GROUPING = _SPACES + "'\u2019"
_MINUS = "\u2212\u2013"


def _other(mark: str) -> str:
    return COMMA if mark == POINT else POINT


def _shape_pattern(mark: str) -> re.Pattern[str]:
    whole = rf"(?:9{{1,3}}(?:[{_GROUPING}{_other(mark)}]999)+|9+)"
    digits = rf"(?:{whole}(?:[{mark}]9*)?|[{mark}]9+)"
    sign, dollar = rf"[-+{_MINUS}]?", r"(?:\$\s*)?"
    return re.compile(
        rf"{sign}{digits}(?:[eE][-+]?9{{1,3}}|\s*[%$])?"
        rf"|{sign}\$\s*{digits}|\$\s*{sign}{digits}|{dollar}\({dollar}{digits}\)"
    )


def _proof_pattern(mark: str) -> str:
    """Matches a number in which `mark` cannot be setting off thousands."""
    other = _other(mark)
    return (
        rf"^[-+{_MINUS}$( ]*(?:"
        rf"[\d{_GROUPING}{other}]*[{mark}](?:\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)"
        rf"|(?:0?|\d{{4,}}|\d+(?:[{_GROUPING}{other}]\d{{3}})+)[{mark}]\d{{3}}"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
        rf")[ %$)]*$"
    )


_SHAPES = {mark: _shape_pattern(mark) for mark in (POINT, COMMA)}
_PROOFS = {mark: _proof_pattern(mark) for mark in (POINT, COMMA)}
_TO_PLAIN = {
    mark: {ord(c): "" for c in f"{_GROUPING}{_other(mark)}$)\t"}
    | {ord(c): "-" for c in f"{_MINUS}("}
    | {ord(mark): ".", ord("%"): "e-2"}
    for mark in (POINT, COMMA)
}
# Excel's accounting format shows zero as a dash after the currency sign.
_ACCOUNTING_ZERO = re.compile(r"\$\s*-")
# Errors of a spreadsheet (#DIV/0!), of the PI historian ([-11059] No Good Data) and of C (1.#QNAN).
_ERROR_WITH_DIGITS = re.compile(r"#DIV/9!|Err:9+|\[-9+\].*|-?9\.#[A-Z]+9*")


def proven_mark(columns: Iterable[Cells], whole: bool = False) -> str | None:
    """The decimal mark that most of these cells can only have, judged by a sample."""
    samples = [cells if whole else cells.sample(_SAMPLE) for cells in columns]
    points, commas = (
        sum(int(cells.search(_PROOFS[mark]).sum()) for cells in samples) for mark in (POINT, COMMA)
    )
    return None if not points + commas else POINT if points >= commas else COMMA


def as_floats(cells: Cells, mark: str) -> Floats:
    """Arrow reads the bare numbers, which leaves few distinct texts for `plain_numbers`."""
    text = cells.array
    if mark == COMMA:
        text = pc.replace_substring(pc.replace_substring(text, POINT, "#"), COMMA, POINT)
    with suppress(pa.ArrowInvalid):
        return np.asarray(text.cast(pa.float64()), np.float64).copy()
    bare = cells.search(rf"^-?\d+([{mark}]\d+)?$")
    values = np.empty(len(cells))
    values[bare] = text.filter(bare).cast(pa.float64())
    try:
        values[~bare] = plain_numbers(cells.where(~bare), mark)
    except CellError as error:
        raise CellError(np.flatnonzero(~bare)[error.row], str(error)) from None
    return values


def plain_numbers(cells: Cells, mark: str) -> list[str]:
    """Each cell as text that `float` and `Decimal` read. Words and blanks become `nan`."""

    def plain(text: str) -> str:
        shape = text.translate(_NINES)
        if _SHAPES[mark].fullmatch(shape):
            return "".join(text.translate(_TO_PLAIN[mark]).split())
        if _ACCOUNTING_ZERO.fullmatch(shape):
            return "0"
        if _SHAPES[_other(mark)].fullmatch(shape):
            problem = (
                f"does not have the decimal mark {mark!r} that the other numbers have. "
                "Write them all one way"
            )
        elif any(map(str.isdigit, shape)) and not _ERROR_WITH_DIGITS.fullmatch(shape):
            problem = "is not a number. Correct it, or empty the cell to mark a gap"
        else:
            return "nan"
        raise CellError(cells.tolist().index(text), problem)

    return list(cells.each(plain, object))
