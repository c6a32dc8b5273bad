"""Walks one stored chain: form, signature and link of every batch."""

import bisect
import hashlib
import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch, read_batch
from setwatt_host.keys.folder import KeptRun, PublicKey
from setwatt_host.keys.trust import Fault, Trust
from setwatt_host.store import spans
from setwatt_host.store.index import Stored
from setwatt_host.verify.findings import Findings

_PAGE_BATCHES = 500
_SHARE_BATCHES = 125

_Signed = tuple[Batch, PublicKey]


@dataclass(frozen=True)
class _Failure:
    kind: str
    detail: str


class ChainWalk:
    def __init__(self, chain: str, trust: Trust, problems: Findings, notes: Findings) -> None:
        self.chain = chain
        self.present: list[range] = []
        # The first batch that passed, which says where the chain starts.
        self.first: Batch | None = None
        # A signed report of a conflict may yet explain these.
        self.broken_links: list[int] = []
        self._good: list[range] = []
        self._trust = trust
        self._problems = problems
        self._notes = notes
        self._before: _Signed | None = None
        self._retired: set[PublicKey] = set()
        self._kept = {
            key: (run, hashlib.sha256())
            for key, revocation in trust.revocations.items()
            for run in revocation.kept
            if run.chain == chain
        }

    @property
    def batches(self) -> int:
        return sum(map(len, self.present))

    def passed(self, sequence: int) -> bool:
        count = bisect.bisect_right(self._good, sequence, key=lambda run: run.start)
        return count > 0 and sequence in self._good[count - 1]

    def good_batches(self, rows: Iterator[Stored], threads: Executor) -> Iterator[Batch]:
        """Those that a trusted key has signed. Whatever is wrong becomes a problem."""
        while page := list(itertools.islice(rows, _PAGE_BATCHES)):
            # The signature check lets go of the interpreter's lock, so threads can share it out.
            read = [self._read(row) for row in page]
            shares = [read[at : at + _SHARE_BATCHES] for at in range(0, len(read), _SHARE_BATCHES)]
            checked = list(itertools.chain.from_iterable(threads.map(self._signed, shares)))
            for row, signed in zip(page, checked, strict=True):
                if batch := self._judge(int(row.sequence), signed):
                    yield batch
        for key, (run, digest) in self._kept.items():
            self._check_kept(key, run, digest.hexdigest())

    def _read(self, row: Stored) -> Batch | _Failure:
        try:
            batch = read_batch(row.message)
        except MalformedBatch as error:
            return _Failure("malformed", f"cannot be read: {error}")
        place = (self._trust.gateway, self.chain, row.sequence)
        if (batch.gateway, batch.chain, batch.sequence) != place:
            claim = f"batch {batch.sequence} of {batch.gateway!r} in chain {batch.chain}"
            return _Failure("misfiled", f"the message in its place says it is {claim}")
        return batch

    def _signed(self, batches: list[Batch | _Failure]) -> list[_Signed | _Failure]:
        def check(batch: Batch) -> _Signed | _Failure:
            key = self._trust.signing_key(batch)
            return _Failure(*key) if isinstance(key, Fault) else (batch, key)

        return [check(batch) if isinstance(batch, Batch) else batch for batch in batches]

    def _judge(self, sequence: int, signed: _Signed | _Failure) -> Batch | None:
        spans.append(self.present, sequence, sequence + 1)
        if not isinstance(signed, _Failure) and self._trust.revocations:
            signed = self._unless_revoked(*signed)
        if isinstance(signed, _Failure):
            self._problems.add(signed.kind, signed.detail, self.chain, sequence)
            return None
        spans.append(self._good, sequence, sequence + 1)
        self._check_link(*signed)
        self._before = signed
        return signed[0]

    def _unless_revoked(self, batch: Batch, key: PublicKey) -> _Signed | _Failure:
        if key in self._kept and batch.sequence <= self._kept[key][0].through:
            self._kept[key][1].update(batch.envelope.hash)
        elif key in self._trust.revocations:
            return _Failure(
                "revoked_key",
                f"correctly signed, but by {self._trust.revocations[key]}; if this history is "
                f"known to be good, run `setwatt keys revoke {batch.gateway} {key.fingerprint}` "
                "again with --keep",
            )
        return batch, key

    def _check_link(self, batch: Batch, key: PublicKey) -> None:
        self.first = self.first or batch
        if batch.chain_start != self.first.chain_start:
            detail = "disagrees on where its chain starts"
            self._problems.add("broken_link", detail, self.chain, batch.sequence)
        if self._before is None or self._before[0].sequence != batch.sequence - 1:
            return
        before, expected = self._before
        if batch.previous != before.envelope.hash:
            self.broken_links.append(batch.sequence)
        if before.next_key:
            self._retired.add(expected)
            expected = PublicKey(before.next_key)
            detail = f"hands over to key {expected.fingerprint}"
            self._notes.add("key_rotated", detail, self.chain, before.sequence)
        if key.point != expected.point:
            lost_its_key = key in self._trust.given and key not in self._retired
            detail = f"the signer changes to key {key.fingerprint} without a handover"
            findings = self._notes if lost_its_key else self._problems
            findings.add("key_changed", detail, self.chain, batch.sequence)

    def _check_kept(self, key: PublicKey, run: KeptRun, digest: str) -> None:
        signed = f"batches up to {run.through} are signed by {self._trust.revocations[key]}"
        if digest == run.digest:
            self._notes.add("revoked_key", f"{signed}, and were kept as good then", self.chain)
        else:
            detail = f"{signed}, and are not the ones that were kept as good then"
            self._problems.add("revoked_key", detail, self.chain)
