"""A statement's lines, and how files that cover the same time make up one statement."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

from setwatt_host.markets import Settlement
from setwatt_host.markets.combining import known_sum, overlapping

Values = Mapping[str, Decimal | None]


@dataclass(frozen=True)
class Line:
    """A name is absent where the statement has no such column, and None where a cell is empty."""

    start_s: int
    end_s: int
    # "amount", line items, or both. A charge is negative.
    dollars: Values
    figures: Values = field(default_factory=dict)
    origin: str = field(default="the statement", compare=False)


class Part(NamedTuple):
    """Lines that do not overlap, and the dollars of ours that they stand for."""

    lines: list[Line]
    rules: tuple[str, ...]
    items: tuple[str, ...] = ()
    """Empty for all of those rules' items."""


def in_order(lines: Iterable[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: line.start_s)


def clash(lines: Iterable[Line]) -> tuple[Line, Line] | None:
    return next(((a, b) for a, b in pairwise(in_order(lines)) if b.start_s < a.end_s), None)


def separate_parts(tables: Sequence[list[Line]], settlement: Settlement) -> list[Part] | None:
    """Tables are told apart by their line items. None if some dollars might count twice."""
    services = {s.rules: s.intervals[0].items.keys() for s in settlement.parts or [settlement]}
    by_items: dict[tuple[str, ...], list[Line]] = {}
    totals = []
    for lines in tables:
        if items := tuple(name for name in lines[0].dollars if name != "amount"):
            by_items.setdefault(items, []).extend(lines)
        else:
            totals.append(lines)
    parts = []
    for items, lines in by_items.items():
        owners = [rules for rules, own in services.items() if own >= set(items)]
        owners = owners or [rules for rules, own in services.items() if own & set(items)]
        closest = min(owners, key=lambda rules: len(services[rules]))
        is_one = services[closest] >= set(items)
        parts.append(Part(in_order(lines), (closest,) if is_one else tuple(owners), items))
    sharing = [pair for pair in combinations(parts, 2) if {*pair[0].rules} & {*pair[1].rules}]
    if any(clash(part.lines) for part in parts) or any({*a.items} & {*b.items} for a, b in sharing):
        return None
    # A total beside the items is its whole service's, unless another table has more of that.
    parts = [
        part._replace(lines=list(map(_without_total, part.lines)))
        if any(part in pair for pair in sharing)
        else part._replace(items=())
        for part in parts
    ]
    if not totals:
        return parts
    rest = tuple(rules for rules in services if not any(rules in part.rules for part in parts))
    added = _added(totals, len(rest))
    return None if added is None else [*parts, Part(added, rest)]


def _without_total(line: Line) -> Line:
    return replace(line, dollars={n: d for n, d in line.dollars.items() if n != "amount"})


def _added(tables: Sequence[list[Line]], services: int) -> list[Line] | None:
    """Bare totals do not say whose they are, so they can only be compared as a sum."""
    lines = in_order(line for table in tables for line in table)
    if any(map(clash, tables)) or any(a == b for a, b in combinations(tables, 2)):
        return None
    added = []
    for group in overlapping(lines):
        steps = sorted(step for line in group for step in ((line.start_s, 1), (line.end_s, -1)))
        if max(accumulate(change for _, change in steps)) > services:
            return None
        amounts = [line.dollars["amount"] for line in group]
        dollars = {"amount": None if None in amounts else known_sum(amounts)}
        whole = Line(group[0].start_s, max(line.end_s for line in group), dollars)
        added.append(whole if group[1:] else group[0])
    return added
