"""Which heading is which column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_POWER_SUFFIX = re.compile(r"(.*?)[\W_]*([km]w)", re.IGNORECASE | re.DOTALL)
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Column:
    """A column to look for, under `name` or else under the first of `aliases` that is there.

    Letter case, spaces and punctuation do not count, nor does a unit in brackets. A column whose
    name ends in `_mw` is also found without that ending, and is converted from kW or W.
    """

    name: str
    aliases: Sequence[str] = ()
    required: bool = True

    @property
    def is_power(self) -> bool:
        return self.name.endswith("_mw")


def key(text: str) -> str:
    """What is left of a name once case, spaces and punctuation are set aside."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def split_unit(heading: str, is_power: bool = False) -> tuple[str, str]:
    """`Output (kW)` is `Output` in `kW`; for a power, so is `output_kw`."""
    heading = unicodedata.normalize("NFKC", heading.strip()[:_LONGEST_HEADING])
    match = _BRACKETED.fullmatch(heading) or (is_power and _POWER_SUFFIX.fullmatch(heading))
    return (match[1], match[2].strip()) if match else (heading, "")


def match_columns(
    headings: Sequence[str],
    columns: Sequence[Column],
    named: Mapping[str, str],
    or_usual: bool = False,
) -> dict[str, list[int]]:
    """The places of each column that is present. Several places mean a tie.

    `named` has the headings that the user gave, which alone count unless `or_usual`.
    No heading serves two columns.
    """
    whole = _places([key(heading[:_LONGEST_HEADING]) for heading in headings])
    stems = {
        is_power: _places([key(split_unit(heading, is_power)[0]) for heading in headings])
        for is_power in (False, True)
    }
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    for column in sorted(columns, key=lambda column: column.name not in named):
        names = [named[column.name]] if column.name in named else []
        names += _names(column) if or_usual or not names else []
        candidates = (
            [place for place in index.get(name, ()) if place not in taken]
            for name in map(key, names)
            for index in (whole, stems[column.is_power])
        )
        if places := next(filter(None, candidates), None):
            exact = [place for place in places if headings[place].strip() == names[0]]
            found[column.name] = exact if exact and column.name in named else places
            taken.update(found[column.name])
    return found


def _names(column: Column) -> list[str]:
    bare = [column.name.removesuffix("_mw")] if column.is_power else []
    return [column.name, *bare, *column.aliases]


def _places(keys: list[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(keys):
        if name:
            places.setdefault(name, []).append(place)
    return places
