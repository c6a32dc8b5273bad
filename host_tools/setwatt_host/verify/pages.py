"""Checks a page of one chain's batches, each by itself. It needs no database, so any core can."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch, read_batch
from setwatt_host.keys.folder import PublicKey
from setwatt_host.keys.trust import Fault, Trust
from setwatt_host.store import spans
from setwatt_host.store.index import HourIndex
from setwatt_host.store.rows import AHEAD_S, Stored
from setwatt_host.store.traces import record_spans
from setwatt_host.verify.evidence import Ahead, Evidence, Run
from setwatt_host.verify.going_back import SOFTWARE_EVENTS, SoftwareEvent

PAGE_BATCHES = 1000


class Failure(NamedTuple):
    sequence: int
    kind: str
    detail: str


@dataclass
class Page:
    chain: str
    evidence: Evidence = field(default_factory=Evidence)
    hours: HourIndex = field(default_factory=HourIndex)
    failures: list[Failure] = field(default_factory=list)
    # For each loss: the last batch that reports it.
    reporters: dict[tuple[str, int, str], int] = field(default_factory=dict)
    # The hash of each batch that a revocation keeps.
    kept: list[tuple[PublicKey, bytes]] = field(default_factory=list)


def pages_of(rows: Iterator[Stored]) -> Iterator[list[Stored]]:
    while page := list(itertools.islice(rows, PAGE_BATCHES)):
        yield page


def check_page(trust: Trust, rows: list[Stored], ruled_out: list[range]) -> Page:
    """Of batches that are `ruled_out`, only the signatures and links count."""
    page = Page(rows[0].chain)
    runs = page.evidence.runs[page.chain] = []
    read = [_read(trust.gateway, row) for row in rows]
    # Signatures are checked in a run of their own, which keeps the processor's caches warm.
    keys = [trust.signing_key(each) if isinstance(each, Batch) else each for each in read]
    for row, batch, key in zip(rows, read, keys, strict=True):
        if trust.revocations and isinstance(batch, Batch) and isinstance(key, PublicKey):
            key = _unless_revoked(trust, batch, key, page)
        if isinstance(key, Fault | Failure):
            page.failures.append(Failure(int(row.sequence), *key[-2:]))
        elif isinstance(batch, Batch):
            runs.append(_run(batch, key))
            if not (ruled_out and spans.holds(ruled_out, batch.sequence)):
                _take(batch, row.received_s, page)
    page.evidence.tidy()
    return page


def _read(gateway: str, row: Stored) -> Batch | Failure:
    try:
        batch = read_batch(row.message)
    except MalformedBatch as error:
        return Failure(row.sequence, "malformed", f"cannot be read: {error}")
    if (batch.gateway, batch.chain, batch.sequence) != (gateway, row.chain, row.sequence):
        claim = f"batch {batch.sequence} of {batch.gateway!r} in chain {batch.chain}"
        return Failure(row.sequence, "misfiled", f"the message in its place says it is {claim}")
    return batch


def _unless_revoked(trust: Trust, batch: Batch, key: PublicKey, page: Page) -> PublicKey | Fault:
    if key not in trust.revocations:
        return key
    revocation = trust.revocations[key]
    if any(run.chain == batch.chain and batch.sequence <= run.through for run in revocation.kept):
        page.kept.append((key, batch.envelope.hash))
        return key
    return Fault(
        "revoked_key",
        f"correctly signed, but by {revocation}; if this history is known to be good, run "
        f"`setwatt keys revoke {batch.gateway} {key.fingerprint}` again with --keep",
    )


def _run(batch: Batch, key: PublicKey) -> Run:
    return Run(
        batch.sequence,
        batch.sequence,
        batch.chain_start,
        key.point.hex(),
        batch.previous.hex() if batch.previous else None,
        batch.envelope.hash.hex(),
        batch.next_key.hex() if batch.next_key else None,
    )


def _take(batch: Batch, received_s: int, page: Page) -> None:
    evidence, dated_s = page.evidence, batch.sealed_s
    page.hours.add(batch)
    for loss in batch.losses:
        evidence.losses.append(loss)
        page.reporters[loss.chain, loss.first_sequence, loss.reason] = batch.sequence
    evidence.events_dropped += batch.events_dropped
    for time_ms, name, _, detail in batch.events:
        if name in SOFTWARE_EVENTS:
            place = (received_s, batch.chain, batch.sequence)
            evidence.software.append(SoftwareEvent(*place, time_ms, name, detail))
    for chain in (batch.chain, *batch.earlier_chains):
        if batch.oldest_held > evidence.oldest_held.get(chain, 0):
            evidence.oldest_held[chain] = batch.oldest_held
    for part in batch.units:
        evidence.covered.setdefault(part.unit, []).extend(record_spans(part))
        dated_s = max(dated_s, part.times_s[-1])
    if dated_s - received_s > AHEAD_S:
        evidence.ahead.append(
            Ahead(batch.chain, batch.sequence, batch.sequence, dated_s - received_s)
        )
