"""Asking gateways for batches that the store lacks, by way of ingest's next receipt."""

from dataclasses import dataclass, field

from setwatt_host.store import index, spans
from setwatt_host.store.chain import RESEND_WANTED, Chain, save_chains, stored_chains
from setwatt_host.store.database import Database, Location
from setwatt_host.store.quarantine import quarantine_of
from setwatt_host.store.rows import distinct, held_batches
from setwatt_host.store.schema import open_store


@dataclass(frozen=True)
class Request:
    gateway: str
    chain: str
    first_batch: int
    batches: int


@dataclass
class Recall:
    requests: list[Request] = field(default_factory=list)
    # Missing batches that their gateways have dropped.
    beyond_recall: int = 0


def request_missing(db: Location, gateway: str | None = None) -> Recall:
    recall = Recall()
    with open_store(db, write=True, create=False) as database:
        names = distinct(database, "chains", "gateway")
        if gateway is not None:
            names = [index.choose("gateway", gateway, names, database.name)]
        for name in names:
            # The count is long, and so is made before the lock is taken.
            if _gaps(database, name):
                with database.transaction(write=True):
                    _request(database, name, recall)
    return recall


def _gaps(database: Database, gateway: str) -> list[tuple[Chain, int, list[range], int]]:
    """Each chain with a gap: its batches, its gaps, and the oldest number that can still come."""
    chains, quarantine = stored_chains(database, gateway), quarantine_of(database, gateway)
    held = held_batches(database, {(gateway, c.chain): c.numbers for c in chains})
    found = []
    for chain in chains:
        present = held[gateway, chain.chain]
        gaps = quarantine.admit(chain.chain, spans.without(chain.numbers, present + chain.losses))
        later = [other for other in chains if other.numbers.start > chain.numbers.start]
        oldest_held = max(each.oldest_held for each in (chain, *later))
        found += [(chain, spans.total(present), gaps, oldest_held)] if gaps else []
    return found


def _request(database: Database, gateway: str, recall: Recall) -> None:
    for chain, stored, gaps, oldest_held in _gaps(database, gateway):
        wanted = spans.minus(gaps, [range(oldest_held)])
        recall.beyond_recall += spans.total(gaps) - spans.total(wanted)
        if not wanted:
            continue
        first = wanted[0].start
        recall.requests.append(Request(gateway, chain.chain, first, spans.total(wanted)))
        chain.stored, chain.resend_asked_s = stored, RESEND_WANTED
        if first < chain.awaited:  # a receipt past the gap would release it again at once
            chain.awaited, chain.receipted, chain.receipted_hash = first, None, None
        save_chains(database, [chain])
