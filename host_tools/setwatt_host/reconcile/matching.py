"""Brings our intervals and the statement's lines to common spans, whichever is the finer."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from setwatt_host.markets import SettledInterval
from setwatt_host.markets.money import NOTHING
from setwatt_host.reconcile.lines import Line
from setwatt_host.reconcile.vocabulary import SUMMED, figures_of


@dataclass
class Match:
    start_s: int
    end_s: int
    intervals: list[SettledInterval] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)

    @property
    def read(self) -> list[SettledInterval]:
        return [interval for interval in self.intervals if interval.coverage]

    @property
    def names(self) -> list[str]:
        """The dollars to compare: the statement's amount, or else the items that it lists."""
        names = list(self.lines[0].dollars) if self.lines else ["amount"]
        return ["amount"] if "amount" in names else names

    def our_dollars(self, names: Sequence[str]) -> Decimal | None:
        """Beside time that was read, a gap adds what needs no reading, and leaves out the rest."""
        some_read = bool(self.read)
        return _total(
            interval.items[name]
            for interval in self.intervals
            for name in (interval.items if "amount" in names else names)
            if interval.coverage or not some_read or interval.items[name] is not None
        )

    def stated_dollars(self, names: Sequence[str]) -> Decimal | None:
        return _total(line.dollars.get(name) for line in self.lines for name in names)

    def our_figure(self, name: str) -> Decimal | None:
        return _over_time(name, [(figures_of(i).get(name), _covered_s(i)) for i in self.read])

    def stated_figure(self, name: str) -> Decimal | None:
        return _over_time(name, [(line.figures.get(name), _length_s(line)) for line in self.lines])

    def coverage(self) -> tuple[Decimal, Decimal]:
        """The share of the span that our readings cover, and that the statement's lines do."""
        span_s = _length_s(self)
        return sum(map(_covered_s, self.read)) / span_s, sum(map(_length_s, self.lines)) / span_s


def matches(intervals: Sequence[SettledInterval], lines: Sequence[Line]) -> Iterator[Match]:
    """Whatever overlaps goes into one match."""
    both: list[SettledInterval | Line] = [*intervals, *lines]
    match = None
    for part in sorted(both, key=lambda part: part.start_s):
        if match and part.start_s >= match.end_s:
            yield match
            match = None
        match = match or Match(part.start_s, part.end_s)
        match.end_s = max(match.end_s, part.end_s)
        if isinstance(part, Line):
            match.lines.append(part)
        else:
            match.intervals.append(part)
    if match:
        yield match


def _length_s(part: Match | Line | SettledInterval) -> Decimal:
    return Decimal(part.end_s - part.start_s)


def _covered_s(interval: SettledInterval) -> Decimal:
    return _length_s(interval) * Decimal(interval.coverage)


def _total(amounts: Iterable[Decimal | None]) -> Decimal | None:
    """None if there is nothing to add, or if any part is unknown."""
    values = list(amounts)
    return sum(filter(None, values), NOTHING) if values and None not in values else None


def _over_time(name: str, weighted: list[tuple[Decimal | None, Decimal]]) -> Decimal | None:
    known = [(value, seconds) for value, seconds in weighted if value is not None]
    if len(known) <= 1:
        return known[0][0] if known else None
    if name in SUMMED:
        return sum((value for value, _ in known), NOTHING)
    return sum((v * s for v, s in known), NOTHING) / sum(seconds for _, seconds in known)
