"""How far a chain may be receipted (docs/reference/formats.md, "The issuer")."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields
from operator import attrgetter

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch, read_batch
from setwatt_host.store.database import Database
from setwatt_host.store.index import stored_message, stored_messages
from setwatt_host.store.spans import runs

_RESEND_INTERVAL_S = 60

# A gateway, and one of its chains.
ChainKey = tuple[str, str]


@dataclass
class Chain:
    """A row of `chains`, during one transaction."""

    gateway: str
    chain: str
    # These two are None while the chain is known only from another chain's batches.
    chain_start: int | None = None
    stored: int = 0
    newest: int | None = None
    sealed_s: int = 0
    oldest_held: int = 0
    # The first number that the store lacks and the gateway can still send.
    awaited: int = 0
    receipted: int | None = None
    receipted_hash: bytes | None = None
    heard_s: int = 0
    resend_asked_s: int = 0
    _: KW_ONLY
    # What this transaction has brought.
    fresh: dict[int, Batch] = field(default_factory=dict)
    first_unreceipted: int = 0
    # What it has looked up. None is a number without a batch.
    messages: dict[int, bytes | None] = field(default_factory=dict)
    losses: list[range] = field(default_factory=list)

    @property
    def absent(self) -> int:
        """How many numbers below the newest have no batch."""
        if self.chain_start is None or self.newest is None:
            return 0
        return self.newest + 1 - self.chain_start - self.stored

    def add(self, batch: Batch) -> None:
        self.fresh[batch.sequence] = batch
        self.stored += 1
        self.chain_start = batch.chain_start
        if self.newest is None or batch.sequence > self.newest:
            self.newest, self.sealed_s = batch.sequence, batch.sealed_s

    def message(self, database: Database, sequence: int) -> bytes | None:
        if sequence in self.fresh:
            return self.fresh[sequence].message
        if sequence not in self.messages:
            return stored_message(database, self.gateway, self.chain, sequence)
        return self.messages[sequence]

    def advance(self, database: Database) -> None:
        """Move the receipt on. The fresh batches must be in the database."""
        if self.chain_start is None or self.newest is None:
            return
        self.awaited = max(self.awaited, self.chain_start, self.oldest_held)
        self._receipt_highest(database)
        while self.awaited <= self.newest:
            if batch := self._linked_batch(database):
                self.receipted, self.receipted_hash = batch.sequence, batch.envelope.hash
                self.awaited += 1
            elif ends := [lost.stop for lost in self.losses if self.awaited in lost]:
                self.awaited = max(ends)
                self._receipt_highest(database)
            else:
                break

    def ask_for_resend(self, now_s: int) -> int | None:
        """The number to ask from, if the gateway has had receipts for what the store lacks."""
        asked_lately = 0 <= now_s - self.resend_asked_s < _RESEND_INTERVAL_S
        if self.first_unreceipted <= self.awaited or asked_lately:
            return None
        self.resend_asked_s = now_s
        # If the whole chain is lacking, so may be the end of the one before it.
        return self.oldest_held if self.awaited == self.chain_start else self.awaited

    def _batch(self, database: Database, sequence: int) -> Batch | None:
        if sequence in self.fresh:
            return self.fresh[sequence]
        try:
            return read_batch(self.message(database, sequence) or b"")
        except MalformedBatch:
            return None

    def _linked_batch(self, database: Database) -> Batch | None:
        batch = self._batch(database, self.awaited)
        follows_receipted = self.receipted == self.awaited - 1
        if batch and follows_receipted and batch.previous != self.receipted_hash:
            return None
        return batch

    def _receipt_highest(self, database: Database) -> None:
        """After a leap over numbers that will never come, some of which may have."""
        if self.awaited == self.chain_start or self.awaited - 1 == self.receipted:
            return
        ((highest,),) = database.query(
            "SELECT max(sequence) FROM batches WHERE gateway = ? AND chain = ? AND sequence < ?",
            self.gateway,
            self.chain,
            self.awaited,
        )
        if highest is None or (self.receipted is not None and highest <= self.receipted):
            return
        if batch := self._batch(database, highest):
            self.receipted, self.receipted_hash = highest, batch.envelope.hash


_COLUMNS = [each.name for each in fields(Chain) if not each.kw_only]
_SAVE = (
    f"INSERT INTO chains VALUES ({', '.join('?' * len(_COLUMNS))}) "
    "ON CONFLICT (gateway, chain) DO UPDATE SET "
    + ", ".join(f"{column} = excluded.{column}" for column in _COLUMNS[2:])
)


def load_chains(database: Database, batches: list[Batch]) -> dict[ChainKey, Chain]:
    """The chains that these batches name, and what they are likely to look up, in two trips."""
    keys = {(b.gateway, name) for b in batches for name in (b.chain, *b.earlier_chains)}
    rows = database.query_each("SELECT * FROM chains WHERE gateway = ? AND chain = ?", list(keys))
    chains = {key: Chain(*key) for key in keys} | {(row[0], row[1]): Chain(*row) for row in rows}
    for batch in batches:
        chain = chains[batch.gateway, batch.chain]
        chain.messages[batch.sequence] = chain.messages[chain.awaited] = None
        if batch.sequence < (chain.newest or 0):
            chain.messages[batch.sequence + 1] = None
    wanted = [(c.gateway, c.chain, r[0], r[-1]) for c in chains.values() for r in runs(c.messages)]
    for gateway, name, sequence, message in stored_messages(database, wanted):
        chains[gateway, name].messages[sequence] = message
    return chains


def load_losses(database: Database, chains: Iterable[Chain]) -> None:
    """Only a chain with a gap has any use for them."""
    gapped = {(chain.gateway, chain.chain): chain for chain in chains if chain.absent}
    statement = "SELECT * FROM losses WHERE gateway = ? AND chain = ?"
    for gateway, name, first, last in database.query_each(statement, list(gapped)):
        gapped[gateway, name].losses.append(range(first, last + 1))


def save_chains(database: Database, chains: list[Chain]) -> None:
    database.query_each(_SAVE, list(map(attrgetter(*_COLUMNS), chains)))


def stored_chains(database: Database, gateway: str | None = None) -> list[Chain]:
    chains = [Chain(*row) for row in database.select("*", "chains", gateway)]
    return sorted(chains, key=lambda chain: chain.heard_s)
