"""What a store holds of one gateway at one moment.

Batches never change, so they can be read afterwards, with no transaction to hold anyone up.
"""

from collections.abc import Iterator
from contextlib import suppress

from setwatt_host.batches.envelope import MalformedBatch, open_envelope
from setwatt_host.keys.trust import Trust
from setwatt_host.store import rows, spans
from setwatt_host.store.archives import ArchiveUnreadable, archived_files
from setwatt_host.store.chain import stored_chains
from setwatt_host.store.database import Database
from setwatt_host.store.quarantine import quarantine_of
from setwatt_host.store.status import last_statuses


class Snapshot:
    def __init__(self, database: Database, trust: Trust) -> None:
        """`trust` learns the stored handovers."""
        self.database = database
        self.gateway = gateway = trust.gateway
        with database.transaction():
            handovers = rows.stored_handovers(database, gateway)
            self.chains = rows.chain_ids(database, gateway)
            live = rows.in_database(database, {(gateway, c): spans.EVERY for c in self.chains})
            ((count,),) = database.select("count(*)", "batches", gateway)
            self.bookkeeping = stored_chains(database, gateway)
            self.status = last_statuses(database, gateway).get(gateway)
            self.quarantine = quarantine_of(database, gateway)
            self.files = archived_files(database, gateway)
        trust.follow_handovers(handovers)
        self._live = {chain: found for (_, chain), found in live.items()}
        # Rows under no valid chain or number.
        self.strays: int = count - sum(map(spans.total, self._live.values()))
        self.absent_files = [file for file in self.files if file.find(database) is None]

    def pieces(self, chain: str) -> list[range]:
        """The numbers that can be read, in order, and apart where one file may fail alone."""
        absent = set(self.absent_files)
        files = [file.span for file in self.files if file.chain == chain and file not in absent]
        return sorted(files + spans.minus(self._live[chain], files), key=lambda span: span.start)

    def held(self, chain: str) -> list[range]:
        return spans.merged(
            self._live.get(chain, []) + [f.span for f in self.files if f.chain == chain]
        )

    def elsewhere(self, chain: str) -> list[range]:
        """The numbers in archive files that are not at hand, and that have no row either."""
        absent = [file.span for file in self.absent_files if file.chain == chain]
        return spans.minus(absent, self._live.get(chain, []))

    def anchors(self, chain: str, span: range) -> Iterator[rows.Stored]:
        while span and (
            page := rows.table_page(self.database, "anchors", self.gateway, chain, span)
        ):
            yield from page
            span = range(int(page[-1].sequence) + 1, span.stop)

    def hash_of(self, chain: str, sequence: int) -> str | None:
        with suppress(ArchiveUnreadable, MalformedBatch):
            span = range(sequence, sequence + 1)
            for row in rows.stored_run(self.database, self.gateway, chain, span):
                return open_envelope(row.message).hash.hex()
        return None
