"""What good batches have shown of a gateway, in little space.

Each page of batches gives some, a checkpoint keeps it, and every verdict is drawn from it afresh.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from setwatt_host.batches.payload import Loss
from setwatt_host.store import spans
from setwatt_host.verify.going_back import SoftwareEvent


class Run(NamedTuple):
    """Batches that follow each other, each linked to the last, under one key. Bytes are in hex."""

    first: int
    last: int
    chain_start: int
    key: str
    # Of the first batch.
    previous: str | None
    # Of the last.
    hash: str
    next_key: str | None

    @property
    def span(self) -> range:
        return range(self.first, self.last + 1)

    def leads_into(self, after: "Run") -> bool:
        expected = (self.last + 1, self.chain_start, self.key, self.hash, None)
        return (
            after.first,
            after.chain_start,
            after.key,
            after.previous,
            self.next_key,
        ) == expected


class Ahead(NamedTuple):
    """Batches that are dated after their own arrival, and the most by which one is."""

    chain: str
    first: int
    last: int
    by_s: int


class DayProblem(NamedTuple):
    kind: str
    detail: str
    chain: str | None = None
    sequence: int | None = None


class DayResult(NamedTuple):
    """Of the figures and records of one UTC day."""

    figures: int
    # By unit: the figures that cannot be recomputed for want of records.
    unchecked: dict[str, int]
    problems: list[DayProblem]


@dataclass
class Evidence:
    runs: dict[str, list[Run]] = field(default_factory=dict)
    losses: list[Loss] = field(default_factory=list)
    oldest_held: dict[str, int] = field(default_factory=dict)
    # By unit: the seconds that have a record.
    covered: dict[str, list[spans.Span]] = field(default_factory=dict)
    ahead: list[Ahead] = field(default_factory=list)
    events_dropped: int = 0
    software: list[SoftwareEvent] = field(default_factory=list)
    days: dict[int, DayResult] = field(default_factory=dict)
    # By chain and revoked key: the digest of the batches that its revocation keeps.
    kept: dict[str, str] = field(default_factory=dict)

    def good(self, chain: str) -> list[range]:
        return spans.merged(run.span for run in self.runs.get(chain, []))

    def add(self, more: "Evidence") -> None:
        """Call `tidy` after the last."""
        for chain, runs in more.runs.items():
            self.runs.setdefault(chain, []).extend(runs)
        for unit, covered in more.covered.items():
            self.covered.setdefault(unit, []).extend(covered)
        for chain, oldest in more.oldest_held.items():
            self.oldest_held[chain] = max(oldest, self.oldest_held.get(chain, 0))
        self.losses += more.losses
        self.ahead += more.ahead
        self.software += more.software
        self.events_dropped += more.events_dropped

    def tidy(self) -> None:
        self.runs = {chain: _joined(runs) for chain, runs in self.runs.items()}
        self.covered = {unit: spans.merged(each) for unit, each in sorted(self.covered.items())}
        # A loss is repeated in every batch until one is receipted, and may grow meanwhile.
        growing = sorted(self.losses, key=lambda loss: loss[:3])
        self.losses = list({(*loss[:2], loss.reason): loss for loss in growing}.values())
        ahead: list[Ahead] = []
        for each in sorted(self.ahead):
            if ahead and (ahead[-1].chain, ahead[-1].last + 1) == each[:2]:
                before = ahead.pop()
                each = each._replace(first=before.first, by_s=max(before.by_s, each.by_s))
            ahead.append(each)
        self.ahead = ahead


def _joined(runs: list[Run]) -> list[Run]:
    joined: list[Run] = []
    for run in sorted(runs, key=lambda run: run.first):
        if joined and joined[-1].leads_into(run):
            run = joined.pop()._replace(last=run.last, hash=run.hash, next_key=run.next_key)
        joined.append(run)
    return joined
