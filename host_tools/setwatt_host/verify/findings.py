"""What a verification has to say, with like findings joined so that it stays readable."""

from collections import Counter
from dataclasses import dataclass, field, replace

from setwatt_host.words import counted

MOST_PER_KIND = 50


@dataclass(frozen=True)
class Finding:
    """`kind` is a fixed word for programs. `str()` gives the whole sentence."""

    kind: str
    gateway: str | None
    detail: str
    chain: str | None = None
    first_batch: int | None = None
    last_batch: int | None = None

    def __str__(self) -> str:
        place = [self.gateway] if self.gateway else []
        if self.first_batch != self.last_batch:
            place.append(f"batches {self.first_batch} to {self.last_batch}")
        elif self.first_batch is not None:
            place.append(f"batch {self.first_batch}")
        if self.chain:
            place.append(f"(chain {self.chain})")
        return f"{' '.join(map(str, place))}: {self.detail}" if place else self.detail


class Findings:
    """One gateway's problems, or its notes."""

    def __init__(self, gateway: str) -> None:
        self._gateway = gateway
        self._listed: list[Finding] = []
        self._counts: Counter[str] = Counter()

    def add(
        self, kind: str, detail: str, chain: str | None = None, batches: range | int | None = None
    ) -> None:
        first, last = (batches[0], batches[-1]) if isinstance(batches, range) else (batches,) * 2
        if self._listed and first is not None:
            before = self._listed[-1]
            alike = (before.kind, before.detail, before.chain) == (kind, detail, chain)
            if alike and before.last_batch == first - 1:
                self._listed[-1] = replace(before, last_batch=last)
                return
        self._counts[kind] += 1
        if self._counts[kind] <= MOST_PER_KIND:
            self._listed.append(Finding(kind, self._gateway, detail, chain, first, last))

    def listed(self) -> list[Finding]:
        return self._listed + [
            Finding(kind, self._gateway, f"and {counted(more, 'more finding')} of kind {kind}")
            for kind, count in self._counts.items()
            if (more := count - MOST_PER_KIND) > 0
        ]


@dataclass(frozen=True)
class ChainSummary:
    gateway: str
    chain: str
    first_batch: int
    last_batch: int
    batches: int


@dataclass
class Verification:
    """A problem fails the verification. A note does not, but belongs beside any result."""

    batches: int = 0
    # Counted once each, and only from batches whose signature holds.
    records: int = 0
    figures: int = 0
    lost_batches: int = 0
    chains: list[ChainSummary] = field(default_factory=list)
    problems: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    # Of `batches`: those that a checkpoint vouches for, or that are in an absent archive.
    unread_batches: int = 0

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        counts = (
            f"{counted(self.batches, 'batch')}, {counted(self.records, 'record')}, "
            f"{counted(self.figures, 'figure')} recomputed"
        )
        for count, state in (
            (self.lost_batches, "reported lost"),
            (self.unread_batches, "not read again"),
        ):
            counts += f"; {counted(count, 'batch')} {state}" if count else ""
        verdict = (
            "Verified" if self.ok else f"FAILED, with {counted(len(self.problems), 'problem')}"
        )
        return f"{verdict}: {counts}."
