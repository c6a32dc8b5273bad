"""How far a chain may be receipted (docs/reference/formats.md, "The issuer")."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields
from operator import attrgetter

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch, Loss, read_batch
from setwatt_host.store.archives import files_holding
from setwatt_host.store.database import Database
from setwatt_host.store.rows import stored_messages, table_page
from setwatt_host.store.schema import ChainKey, insertion, names, table_rows
from setwatt_host.store.spans import runs

_RESEND_INTERVAL_S = 60
# As `resend_asked_s`: the ISO wants a gap filled, which ingest has yet to ask for.
RESEND_WANTED = 1
# When an old gap is filled, the receipt catches up over several commits, so as to hold none up.
_MOST_STEPS = 2000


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
    archived: list[range] = field(default_factory=list)

    @property
    def numbers(self) -> range:
        """Those that the store should have, as far as it knows."""
        if self.chain_start is None or self.newest is None:
            return range(0)
        return range(self.chain_start, self.newest + 1)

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
            rows = stored_messages(database, [(self.gateway, self.chain, sequence, sequence)])
            return rows[0][-1] if rows else None
        return self.messages[sequence]

    def advance(self, database: Database) -> None:
        """Move the receipt on. The fresh batches must be in the database."""
        if self.chain_start is None or self.newest is None:
            return
        self.awaited = max(self.awaited, self.chain_start, self.oldest_held)
        self._receipt_highest(database)
        never_coming = self.losses + self.archived
        for _ in range(len(self.fresh) + _MOST_STEPS):
            if self.awaited > self.newest:
                break
            if batch := self._linked_batch(database):
                self.receipted, self.receipted_hash = batch.sequence, batch.envelope.hash
                self.awaited += 1
            elif ends := [lost.stop for lost in never_coming if self.awaited in lost]:
                self.awaited = max(ends)
                self._receipt_highest(database)
            else:
                break

    def ask_for_resend(self, now_s: int) -> int | None:
        """The number to ask from, if the gateway has had receipts for what the store lacks."""
        if self.resend_asked_s == RESEND_WANTED and self.awaited not in self.numbers:
            self.resend_asked_s = 0  # it came unasked
        asked_lately = 0 <= now_s - self.resend_asked_s < _RESEND_INTERVAL_S
        if self.first_unreceipted <= self.awaited or asked_lately:
            return None
        is_wanted, self.resend_asked_s = self.resend_asked_s == RESEND_WANTED, now_s
        # If the whole chain is lacking, so may be the end of the one before it.
        lacks_all = self.awaited == self.chain_start and not is_wanted
        return self.oldest_held if lacks_all else self.awaited

    def _linked_batch(self, database: Database) -> Batch | None:
        try:
            batch = self.fresh.get(self.awaited) or read_batch(
                self.message(database, self.awaited) or b""
            )
        except MalformedBatch:
            return None
        follows_receipted = self.receipted == self.awaited - 1
        if follows_receipted and batch.previous != self.receipted_hash:
            return None
        return batch

    def _receipt_highest(self, database: Database) -> None:
        """After a leap over numbers that will never come, some of which may have."""
        if self.awaited == self.chain_start or self.awaited - 1 == self.receipted:
            return
        # The last batch of an archive's file stays behind as an anchor.
        for table in ("batches", "anchors") if self.archived else ("batches",):
            ((highest,),) = database.query(
                f"SELECT max(sequence) FROM {table} "
                "WHERE gateway = ? AND chain = ? AND sequence < ?",
                *(self.gateway, self.chain, self.awaited),
            )
            if highest is None or (self.receipted is not None and highest <= self.receipted):
                continue
            span = range(int(highest), int(highest) + 1)
            for row in table_page(database, table, self.gateway, self.chain, span):
                with suppress(MalformedBatch):
                    digest = read_batch(row.message).envelope.hash
                    self.receipted, self.receipted_hash = highest, digest


_COLUMNS = [each.name for each in fields(Chain) if not each.kw_only]
_SAVE = f"{insertion('chains')} ON CONFLICT (gateway, chain) DO UPDATE SET " + ", ".join(
    f"{column} = excluded.{column}" for column in _COLUMNS[2:]
)


def load_chains(database: Database, batches: list[Batch]) -> dict[ChainKey, Chain]:
    """The chains of these batches' gateways, and what they are likely to look up, in two trips."""
    keys = {(b.gateway, name) for b in batches for name in (b.chain, *b.earlier_chains)}
    statement = f"SELECT {names('chains')} FROM chains WHERE gateway = ?"
    rows = database.query_each(statement, list({key[:1] for key in keys}))
    chains = {key: Chain(*key) for key in keys} | {(row[0], row[1]): Chain(*row) for row in rows}
    for batch in batches:
        chain = chains[batch.gateway, batch.chain]
        chain.messages[batch.sequence] = chain.messages[chain.awaited] = None
        if batch.sequence < (chain.newest or 0):
            chain.messages[batch.sequence + 1] = None
    wanted = [(c.gateway, c.chain, r[0], r[-1]) for c in chains.values() for r in runs(c.messages)]
    for gateway, name, sequence, message in stored_messages(database, wanted):
        chains[gateway, name].messages[sequence] = message
    # What is not new and has no row may be in the archive, also beyond a gap that is being filled.
    behind = [
        chain
        for batch in batches
        if batch.sequence in (chain := chains[batch.gateway, batch.chain]).numbers
        and chain.messages[batch.sequence] is None
    ]
    _load_archived(database, behind)
    return chains


def load_gaps(database: Database, chains: Iterable[Chain]) -> None:
    """The losses and archives of each chain that its fresh batches do not bring to its end."""
    gapped = {(c.gateway, c.chain): c for c in chains if c.awaited + len(c.fresh) < c.numbers.stop}
    statement = f"SELECT {names('losses')} FROM losses WHERE gateway = ? AND chain = ?"
    for gateway, name, first, last in database.query_each(statement, list(gapped)):
        gapped[gateway, name].losses.append(range(first, last + 1))
    _load_archived(database, list(gapped.values()))


def _load_archived(database: Database, chains: list[Chain]) -> None:
    by_key = {(chain.gateway, chain.chain): chain for chain in chains}
    for file in files_holding(database, {key: chain.numbers for key, chain in by_key.items()}):
        by_key[file[:2]].archived.append(file.span)


def save_chains(database: Database, chains: list[Chain]) -> None:
    database.query_each(_SAVE, list(map(attrgetter(*_COLUMNS), chains)))


def save_losses(database: Database, losses: Iterable[tuple[str, Loss]]) -> None:
    """Each with its gateway. A loss that is reported again may have grown."""
    database.query_each(
        f"{insertion('losses')} ON CONFLICT (gateway, chain, first_sequence) "
        "DO UPDATE SET last_sequence = excluded.last_sequence "
        "WHERE excluded.last_sequence > losses.last_sequence",
        list(
            {(name, each.chain, each.first_sequence, each.last_sequence) for name, each in losses}
        ),
    )


def stored_chains(database: Database, gateway: str | None = None) -> list[Chain]:
    """With their losses, and the one last heard last."""
    chains = {row[:2]: Chain(*row) for row in table_rows(database, "chains", gateway)}
    for *key, first, last in table_rows(database, "losses", gateway):
        if chain := chains.get(tuple(key)):
            chain.losses.append(range(first, last + 1))
    return sorted(chains.values(), key=lambda chain: chain.heard_s)
