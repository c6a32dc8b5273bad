"""Commits a group of checked messages, and works out the receipts that this earns."""

from dataclasses import dataclass, field

from setwatt_host.batches.envelope import MalformedBatch, open_envelope
from setwatt_host.batches.payload import Batch
from setwatt_host.ingest.receipt import Receipt
from setwatt_host.store.chain import (
    RESEND_WANTED,
    Chain,
    load_chains,
    load_gaps,
    save_chains,
    save_losses,
    stored_chains,
)
from setwatt_host.store.database import Database
from setwatt_host.store.index import HourIndex
from setwatt_host.store.schema import ChainKey, insertion
from setwatt_host.store.set_aside import Refusal, write_refusals
from setwatt_host.store.spans import holds
from setwatt_host.store.status import StatusUpdate, write_statuses

_NO_HASH = bytes(32)


@dataclass
class Group:
    """Messages that have been checked. Each of `batches` is signed by a trusted key."""

    batches: list[Batch] = field(default_factory=list)
    statuses: list[StatusUpdate] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    # Refused too, and never stored: their signature is right, but their key is revoked.
    revoked: list[Batch] = field(default_factory=list)


@dataclass
class Outcome:
    stored: int = 0
    duplicates: int = 0
    refusals: list[Refusal] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)


def commit_group(database: Database, group: Group, now_s: int) -> Outcome:
    """All or nothing. The receipts exist only once the commit has succeeded."""
    with database.transaction(write=True):
        writer = _Writer(database, load_chains(database, group.batches), now_s)
        writer.outcome.refusals += group.refusals
        for batch in group.batches:
            writer.take(batch)
        writer.write_batches()
        writer.write_chains()
        for batch in {(b.gateway, b.chain): b for b in group.revoked}.values():
            writer.free_from_revoked_key(batch)
        write_refusals(database, writer.outcome.refusals, now_s)
        write_statuses(database, group.statuses, now_s)
    return writer.outcome


class _Writer:
    def __init__(self, database: Database, chains: dict[ChainKey, Chain], now_s: int) -> None:
        self.outcome = Outcome()
        self._database = database
        self._now_s = now_s
        self._fresh: list[Batch] = []
        self._conflicting: list[Batch] = []
        self._chains = chains
        # The chains to receipt, in order: a gateway wants those of its earlier chains first.
        self._to_receipt: dict[ChainKey, None] = {}

    def take(self, batch: Batch) -> None:
        chain = self._chains[batch.gateway, batch.chain]
        chain.heard_s = self._now_s
        named = [self._chains[batch.gateway, name] for name in batch.earlier_chains] + [chain]
        for each in named:
            self._to_receipt.pop((each.gateway, each.chain), None)
            self._to_receipt[each.gateway, each.chain] = None

        held = chain.message(self._database, batch.sequence)
        if held is None and not (chain.archived and holds(chain.archived, batch.sequence)):
            chain.add(batch)
            self._fresh.append(batch)
            self.outcome.stored += 1
        elif held is None or _is_same(held, batch):
            self.outcome.duplicates += 1
        else:
            self.outcome.refusals.append(_conflict(batch))
            self._conflicting.append(batch)
            return
        chain.first_unreceipted = max(chain.first_unreceipted, batch.first_unreceipted)
        for each in named:
            each.oldest_held = max(each.oldest_held, batch.oldest_held)

    def write_batches(self) -> None:
        hours = HourIndex()
        batches, handovers = [], []
        for batch in self._fresh:
            key = (batch.gateway, batch.chain, batch.sequence)
            batches.append((*key, self._now_s, batch.message))
            hours.add(batch)
            # A handover whose own number is taken is kept only inside the batches that carry it.
            if batch.next_key or any(each.message in batch.handovers for each in self._conflicting):
                handovers.append(key)
        hours.write(self._database)
        self._database.query_each(insertion("batches"), batches)
        self._database.query_each(f"{insertion('handovers')} ON CONFLICT DO NOTHING", handovers)
        save_losses(self._database, ((b.gateway, loss) for b in self._fresh for loss in b.losses))

    def write_chains(self) -> None:
        chains = self._wanting_resend() + [self._chains[key] for key in self._to_receipt]
        load_gaps(self._database, chains)
        clocks_s: dict[str, int] = {}
        for chain in chains:
            clocks_s[chain.gateway] = max(clocks_s.get(chain.gateway, 0), chain.sealed_s)
        for chain in chains:
            chain.advance(self._database)
            self.outcome.receipts.append(
                Receipt(
                    chain.gateway,
                    chain.chain,
                    chain.receipted,
                    chain.receipted_hash,
                    chain.ask_for_resend(self._now_s),
                    clocks_s[chain.gateway],
                )
            )
        save_chains(self._database, chains)
        for batch in self._conflicting:
            # What the store holds there does not link, so no receipt will ever show its hash.
            if batch.sequence == self._chains[batch.gateway, batch.chain].awaited:
                self._ask_for_new_chain(batch, max(batch.sealed_s, clocks_s[batch.gateway]))

    def _wanting_resend(self) -> list[Chain]:
        """The chains that no batch names any more, but in which the ISO wants a gap filled."""
        wanting = [
            chain
            for key, chain in self._chains.items()
            if chain.resend_asked_s == RESEND_WANTED and key not in self._to_receipt
        ]
        for chain in wanting:
            chain.first_unreceipted = chain.numbers.stop
        return wanting

    def free_from_revoked_key(self, batch: Batch) -> None:
        """Once the gateway has a trusted key again, have it sign its backlog with that."""
        chains = {chain.chain: chain for chain in stored_chains(self._database, batch.gateway)}
        chain = chains.get(batch.chain)
        if not chain or batch.sequence < chain.awaited:
            return
        trusted = [chain.newest or 0, *(other.chain_start or 0 for other in chains.values())]
        if max(trusted) > batch.sequence and not chain.message(self._database, batch.sequence):
            self._ask_for_new_chain(batch, max(other.sealed_s for other in chains.values()))

    def _ask_for_new_chain(self, batch: Batch, gateway_time_s: int) -> None:
        """For a batch that can never be stored, and would hold up all that follow it.

        A receipt with a hash that is not the batch's releases nothing. It makes the gateway
        start a new chain, and put all that awaits a receipt into it, signed afresh.
        """
        self.outcome.receipts.append(
            Receipt(batch.gateway, batch.chain, batch.sequence, _NO_HASH, None, gateway_time_s)
        )


def _is_same(message: bytes, batch: Batch) -> bool:
    try:
        return open_envelope(message).payload == batch.envelope.payload
    except MalformedBatch:
        return False


def _conflict(batch: Batch) -> Refusal:
    detail = f"the store holds another batch {batch.sequence} of chain {batch.chain}"
    topic = f"setwatt/{batch.gateway}/telemetry"
    return Refusal(batch.gateway, "conflict", detail, topic, batch.message)
