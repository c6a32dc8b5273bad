"""One result from several: rule sets that follow each other in time, and services that add up."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, Protocol, TypeVar

from setwatt_host.markets.money import NOTHING, quantity
from setwatt_host.markets.results import Result, SettledInterval, Settlement


class _Span(Protocol):
    @property
    def start_s(self) -> int: ...
    @property
    def end_s(self) -> int: ...


Spanning = TypeVar("Spanning", bound=_Span)


def common_preface(results: Sequence[Result]) -> dict[str, Any]:
    caveats = {result.rules: result.caveat for result in results}
    return {
        "rules": ",".join(caveats),
        "caveat": " ".join(
            f"{n}: {text}" if caveats.keys() - {n} else text for n, text in caveats.items()
        ),
        "out_of_force": " ".join(dict.fromkeys(r.out_of_force for r in results if r.out_of_force)),
        "doubts": tuple(dict.fromkeys(doubt for result in results for doubt in result.doubts)),
        "zone": results[0].zone,
    }


def with_all_names(runs: Sequence[Sequence[SettledInterval]]) -> list[SettledInterval]:
    """The runs as one, in which an item that a run's rules do not have is $0.00."""
    if len(runs) == 1:
        return list(runs[0])
    prices = {name: None for run in runs for name in run[0].prices}
    details = {name: None for run in runs for name in run[0].details}
    items = {name: NOTHING for run in runs for name in run[0].items}
    return [
        replace(
            i,
            prices={**prices, **i.prices},
            details={**details, **i.details},
            items={**items, **i.items},
        )
        for run in runs
        for i in run
    ]


def added_up(parts: Sequence[Settlement]) -> Settlement:
    """Services side by side. Whatever overlaps becomes one interval; `parts` keeps the detail."""
    if len(parts) == 1:
        return parts[0]
    preface = common_preface(parts)
    rank = {name: place for place, name in enumerate(preface["rules"].split(","))}
    lines = with_all_names([part.intervals for part in parts])
    intervals = [summed(sorted(group, key=lambda i: rank[i.rules])) for group in overlapping(lines)]
    warnings = Result(**preface).warnings
    others = (note for part in parts for note in part.notes if note not in part.warnings)
    return Settlement(
        **preface, intervals=intervals, notes=(*warnings, *dict.fromkeys(others)), parts=parts
    )


def overlapping(lines: Iterable[Spanning]) -> Iterator[list[Spanning]]:
    group: list[Spanning] = []
    end_s = 0
    for line in sorted(lines, key=lambda line: line.start_s):
        if group and line.start_s >= end_s:
            yield group
            group = []
        group.append(line)
        end_s = max(end_s, line.end_s)
    yield group


def summed(lines: Sequence[SettledInterval]) -> SettledInterval:
    """Lines of the same names as one. MW, score and mileage are those of the first's rule set.

    An item is unknown if any of it is; the amount is the sum of all that is known.
    """
    first = lines[0]
    own = [line for line in lines if line.rules == first.rules]
    seconds = [line.end_s - line.start_s for line in lines]
    items = {name: [line.items[name] for line in lines] for name in first.items}
    amount = known_sum(line.amount for line in lines)
    if not amount and any(line.amount is None for line in lines):
        amount = None  # that is no $0.00
    return SettledInterval(
        min(line.start_s for line in lines),
        max(line.end_s for line in lines),
        _mean(own, [line.mw for line in own]),
        _mean(own, [line.score for line in own]),
        known_sum(line.mileage for line in own),
        sum(line.coverage * s for line, s in zip(lines, seconds, strict=True)) / sum(seconds),
        {name: _mean(lines, [line.prices[name] for line in lines]) for name in first.prices},
        {name: _mean(lines, [line.details[name] for line in lines]) for name in first.details},
        {name: None if None in each else known_sum(each) for name, each in items.items()},
        amount,
        known_sum(line.perfect_amount for line in lines),
        tuple(dict.fromkeys(remark for line in lines for remark in line.remarks)),
        ",".join(dict.fromkeys(line.rules for line in lines)),
    )


def known_sum(amounts: Iterable[Decimal | None]) -> Decimal | None:
    known = [amount for amount in amounts if amount is not None]
    return sum(known, NOTHING) if known else None


def _mean(lines: Sequence[SettledInterval], values: Sequence[Decimal | None]) -> Decimal | None:
    """Over time, within the first rule set that has the figure: another's may be a namesake."""
    given = [(line, v) for line, v in zip(lines, values, strict=True) if v is not None]
    known = [(v, line.end_s - line.start_s) for line, v in given if line.rules == given[0][0].rules]
    if len(known) <= 1:
        return known[0][0] if known else None
    return quantity(sum((v * s for v, s in known), NOTHING) / sum(s for _, s in known))
