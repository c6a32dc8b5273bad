"""Which of a gateway's batches are absent, and whether it has signed for their loss."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from setwatt_host.batches.payload import Loss
from setwatt_host.store import spans
from setwatt_host.store.chain import Chain
from setwatt_host.store.status import LastStatus
from setwatt_host.verify.chains import ChainWalk
from setwatt_host.verify.evidence import Evidence
from setwatt_host.verify.findings import Findings
from setwatt_host.words import counted, when

_CAUSES = {"full": "its spool was full", "damaged": "its spool was damaged"}
_ASK = "the gateway may still hold a copy, which `setwatt resend` asks for"
_WITHDRAWN = "withdrawn, by the gateway's signed report; what it still held is in a later chain"


@dataclass
class Completeness:
    """Judges a gateway's chains together."""

    _evidence: Evidence
    # Ingest's bookkeeping, and the gateway's unsigned status.
    _chains: list[Chain]
    _last: LastStatus | None
    # Of the good batch with this chain and number.
    _hash_of: Callable[[str, int], str | None]
    _problems: Findings
    _notes: Findings
    lost_batches: int = 0

    def judge(self, walks: dict[str, ChainWalk]) -> None:
        for walk in walks.values():
            for gap in _gaps(walk):
                self._report_missing(walk, gap)
            self._check_links(walk)
            self._check_predecessor(walk, walks)
        self._report_losses(walks)
        self._check_tails_by_receipts(walks)
        self._check_tail_by_status(walks)
        if not self._problems.listed():
            self._check_counts(walks)

    def _lost(self, chain: str | None = None, reason: str | None = None) -> list[range]:
        return [
            range(loss.first_sequence, loss.last_sequence + 1)
            for loss in self._evidence.losses
            if chain in (None, loss.chain) and reason in (None, loss.reason)
        ]

    def _report_missing(self, walk: ChainWalk, gap: range) -> None:
        chain = walk.chain
        for missing in spans.without(gap, self._lost(chain) + walk.ruled_out):
            held = missing[-1] >= self._evidence.oldest_held.get(chain, 0)
            hope = _ASK if held else "the gateway has no copy left"
            self._problems.add("missing", f"missing, with no signed loss; {hope}", chain, missing)

    def _check_links(self, walk: ChainWalk) -> None:
        conflicts = self._lost(walk.chain, "conflict") + walk.ruled_out
        for sequence in walk.broken_links:
            explained = any(sequence in span or sequence - 1 in span for span in conflicts)
            detail = f"does not follow from the stored batch {sequence - 1}"
            if explained:
                self._notes.add("broken_link", f"{detail}, as reported", walk.chain, sequence)
            else:
                self._problems.add("broken_link", detail, walk.chain, sequence)

    def _check_predecessor(self, walk: ChainWalk, walks: dict[str, ChainWalk]) -> None:
        first = walk.runs[0] if walk.runs else None
        if not first or first.first != first.chain_start or first.previous is None:
            return
        sequence = first.first - 1
        if spans.holds(walk.ruled_out, first.first) or any(
            self._hash_of(chain, sequence) == first.previous for chain in walks
        ):
            return
        if not any(sequence in span for span in self._lost()):
            detail = f"missing, though chain {walk.chain} follows on from it"
            self._problems.add("missing", detail, None, sequence)

    def _report_losses(self, walks: dict[str, ChainWalk]) -> None:
        accounted = {chain: list(walk.present) for chain, walk in walks.items()}
        for loss in self._evidence.losses:
            reported = range(loss.first_sequence, loss.last_sequence + 1)
            # A loss may include batches that did arrive, and those are not lost.
            for lost in spans.without(reported, accounted.setdefault(loss.chain, [])):
                accounted[loss.chain].append(lost)
                if loss.reason == "conflict":
                    self._notes.add("withdrawn", _WITHDRAWN, loss.chain, lost)
                else:
                    self.lost_batches += len(lost)
                    self._notes.add("lost", _loss_words(loss), loss.chain, lost)

    def _check_tails_by_receipts(self, walks: dict[str, ChainWalk]) -> None:
        for chain in self._chains:
            walk = walks.get(chain.chain)
            start = walk.present[-1].stop if walk and walk.present else chain.chain_start or 0
            if chain.newest is not None and chain.newest >= start:
                verb = "receipted" if chain.receipted == chain.newest else "stored"
                detail = f"cut off: ingest had {verb} up to batch {chain.newest}"
                self._problems.add("cut_off", detail, chain.chain, range(start, chain.newest + 1))

    def _check_counts(self, walks: dict[str, ChainWalk]) -> None:
        """A signed loss may include batches that did arrive, and would excuse their removal."""
        for chain in self._chains:
            walk = walks.get(chain.chain)
            if walk and any(_gaps(walk)) and (gone := chain.stored - spans.total(walk.present)) > 0:
                detail = f"lacks {counted(gone, 'batch')} that ingest stored, within a signed loss"
                self._problems.add("removed", detail, chain.chain)

    def _check_tail_by_status(self, walks: dict[str, ChainWalk]) -> None:
        last = self._last
        if last is None:
            return
        # A status does not name its chain, so it is held against the one that reaches furthest.
        start = max((run.stop for walk in walks.values() for run in walk.present[-1:]), default=0)
        receipted = last.status.spool.first_unreceipted or 0
        for cut in spans.without(range(start, receipted), self._lost()):
            detail = (
                "cut off: the gateway's last status, which is unsigned, counts this as delivered"
            )
            self._problems.add("cut_off", detail, None, cut)
        if backlog := range(max(start, receipted), last.status.spool.next_sequence or 0):
            detail = f"{counted(len(backlog), 'batch')} yet to arrive, by its unsigned status"
            self._notes.add("backlog", detail, None, backlog)


def _gaps(walk: ChainWalk) -> Iterator[range]:
    if walk.runs and walk.runs[0].chain_start < walk.present[0].start:
        yield range(walk.runs[0].chain_start, walk.present[0].start)
    for before, after in itertools.pairwise(walk.present):
        yield range(before.stop, after.start)


def _loss_words(loss: Loss) -> str:
    cause = _CAUSES.get(loss.reason, loss.reason)
    start = "an unknown time" if loss.from_s is None else when(loss.from_s)
    end = "an unknown time" if loss.to_s is None else when(loss.to_s)
    return f"lost, by the gateway's signed report: {cause}; from {start} to {end}"
