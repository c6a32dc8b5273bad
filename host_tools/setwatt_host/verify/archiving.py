"""Moves old batches from a store into an archive, once they are proved to be there.

Each file goes through three steps, and a kill between any two loses nothing:

1. It is written and synced. Until step 2 it means nothing, and may be written over.
2. It is read back and checked, and entered in the archive's own index. It never changes again.
3. In one transaction the store enters it, and deletes its batches.

The index is a small store of its own, so that an archive verifies and settles by itself. The store
keeps a few batches of each file as anchors: its two ends, its handovers and its reports of loss.
With those, keys stay trusted and chains whole while the file is elsewhere.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Loss, read_batch
from setwatt_host.errors import CheckError, InputError
from setwatt_host.keys.folder import check_folder, is_gateway_id
from setwatt_host.keys.trust import Trust
from setwatt_host.progress import Progress
from setwatt_host.store import index, rows, spans
from setwatt_host.store.archives import Archived, ArchiveUnreadable, archived_files, files_holding
from setwatt_host.store.chain import Chain, save_losses, stored_chains
from setwatt_host.store.database import ARCHIVE_INDEX, Database, Location
from setwatt_host.store.rows import Stored
from setwatt_host.store.schema import extend, insertion, open_store, table_rows
from setwatt_host.verify.findings import Finding
from setwatt_host.verify.pages import check_page, pages_of
from setwatt_host.workers import Workers

# A month of one unit. A file is held in memory while it is proved.
FILE_BATCHES = 45_000
_FILE_BYTES = 24 << 20
_HERE = "."
_ENTER = (
    f"{insertion('archives')} ON CONFLICT (gateway, chain, first_sequence) "
    "DO UPDATE SET last_sequence = excluded.last_sequence, folder = excluded.folder"
)


@dataclass
class Archiving:
    batches: int = 0
    files: int = 0
    bytes: int = 0
    # Files that were found in the folder, though the store remembered another.
    relocated: int = 0
    # Each kept batches where they were.
    problems: list[Finding] = field(default_factory=list)


def archive_store(
    db: Location, keys: Path, before_s: int, folder: Path, gateway: str | None = None
) -> Archiving:
    check_folder(keys)
    with open_store(db, write=True, create=False) as store, Workers(processes=True) as workers:
        gateways = rows.stored_gateways(store)
        if gateway is not None:
            gateways = [index.choose("gateway", gateway, gateways, store.name)]
        if Path(store.name).resolve() == (folder / ARCHIVE_INDEX).resolve():
            raise InputError(f"{folder} is the archive itself. Name the store that it comes from.")
        folder.mkdir(parents=True, exist_ok=True)
        with (
            open_store(folder / ARCHIVE_INDEX, write=True) as own,
            Progress("Archiving") as progress,
        ):
            mover = _Mover(store, own, folder.resolve(), workers)
            for name in filter(is_gateway_id, gateways):  # any other is no safe folder name
                for _ in mover.move_gateway(Trust(keys, name), before_s):
                    progress.update(mover.result.batches)
    return mover.result


class _Unproved(Exception):
    def __init__(self, kind: str, detail: str, file: Archived, sequence: int) -> None:
        self.finding = Finding(kind, file.gateway, detail, file.chain, sequence, sequence)


@dataclass
class _Proof:
    """All that a store must know of a file. A restored backup may lack any of it."""

    anchors: list[Stored] = field(default_factory=list)
    hours: list[index.HourIndex] = field(default_factory=list)
    handovers: set[int] = field(default_factory=set)
    losses: list[Loss] = field(default_factory=list)


class _Mover:
    def __init__(self, store: Database, own: Database, folder: Path, workers: Workers) -> None:
        self.result = Archiving()
        self._store = store
        self._own = own
        self._folder = folder
        self._workers = workers
        store.archive_folders = [folder]
        with own.transaction(write=True):
            extend(own)

    def move_gateway(self, trust: Trust, before_s: int) -> Iterator[None]:
        """Yields after each file."""
        gateway = trust.gateway
        trust.follow_handovers(
            rows.stored_handovers(self._store, gateway) + rows.stored_handovers(self._own, gateway)
        )
        # What a revoked key signed is intact, and `verify` judges it the same in an archive.
        trust.revocations = {}
        self._follow_a_move(trust)
        self._copy_context(gateway)
        entered = {file[:3] for file in archived_files(self._store, gateway)}
        chains = {name: Chain(gateway, name) for name in rows.chain_ids(self._own, gateway)}
        chains |= {chain.chain: chain for chain in stored_chains(self._store, gateway)}
        for chain in chains.values():
            try:
                # Left by a run that was killed, or forgotten by a store restored from a backup.
                for file in self._own_files(gateway, chain.chain):
                    if file[:3] not in entered:
                        self._remove(file, self._prove(file, trust))
                for run in _old_runs(self._store, chain, before_s):
                    file = Archived(gateway, chain.chain, run[0].sequence, run[-1].sequence, _HERE)
                    self._remove(file, self._write(file, run, trust))
                    yield
            except _Unproved as error:
                self.result.problems.append(error.finding)

    def _own_files(self, gateway: str, chain: str) -> list[Archived]:
        return [f for f in archived_files(self._own, gateway) if f.chain == chain and f.folder]

    def _follow_a_move(self, trust: Trust) -> None:
        """Only to a copy that is proved, since the user will then delete the other."""
        for file in archived_files(self._store, trust.gateway):
            if file.folder == str(self._folder) or not (self._folder / file.name).is_file():
                continue
            try:
                self._prove(file, trust)
            except _Unproved as error:
                self.result.problems.append(error.finding)
            except ArchiveUnreadable as error:
                cause = str(error).rstrip(".")
                self.result.problems.append(Finding("archive", file.gateway, cause, *file[1:4]))
            else:
                with self._store.transaction(write=True):
                    self._store.query(_ENTER, *file._replace(folder=str(self._folder)))
                self.result.relocated += 1

    def _copy_context(self, gateway: str) -> None:
        """What the archive needs of the rest of the store to be read by itself."""
        tables = ("handovers", "anchors", "quarantine")
        copies = {table: table_rows(self._store, table, gateway) for table in tables}
        copies["archives"] = [f._replace(folder=None) for f in archived_files(self._store, gateway)]
        with self._own.transaction(write=True):
            for table, found in copies.items():
                self._own.query_each(f"{insertion(table)} ON CONFLICT DO NOTHING", found)

    def _write(self, file: Archived, run: list[Stored], trust: Trust) -> _Proof:
        path = self._folder / file.name
        # The index's lock also keeps a second `archive` from writing over the same file.
        with self._own.transaction(write=True):
            if spans.common([file.span], [each.span for each in self._own_files(*file[:2])]):
                raise CheckError(
                    f"Another `setwatt archive` is writing to {self._folder}. Wait for it."
                )
            path.parent.mkdir(exist_ok=True)
            for leftover in path.parent.glob(".setwatt-*.part"):
                leftover.unlink()
            file.write_file(path, run)
            for folder in (path.parent, self._folder, self._folder.parent):
                _sync_folder(folder)
            try:
                proof = self._prove(file, trust)
            except _Unproved:
                path.unlink()
                raise
            _enter(self._own, file, proof)
        return proof

    def _prove(self, file: Archived, trust: Trust) -> _Proof:
        """That the file on disk has the store's own bytes, correctly signed."""
        path = self._folder / file.name
        found = list(file.read_file(path, file.span))
        for row in rows.stored_run(self._store, file.gateway, file.chain, file.span):
            if row.message != found[int(row.sequence) - file.first].message:
                raise _Unproved("archive", f"differs from its copy in {path}", file, row.sequence)
        proof = _Proof()
        reporters: dict[tuple[str, int, str], int] = {}
        jobs = ((None, partial(check_page, trust, page, [])) for page in pages_of(iter(found)))
        for _, page in self._workers.run(jobs):
            for sequence, kind, detail in page.failures:
                raise _Unproved(kind, detail, file, sequence)
            proof.hours.append(page.hours)
            proof.losses += page.evidence.losses
            reporters |= page.reporters
        statement = f"SELECT CAST(sequence AS BIGINT) FROM handovers WHERE {rows.IN_SPAN}"
        for database in (self._store, self._own):
            proof.handovers |= {sequence for (sequence,) in database.query(statement, *file[:4])}
        anchors = {file.first, file.last, *reporters.values(), *proof.handovers}
        proof.anchors = [found[sequence - file.first] for sequence in sorted(anchors)]
        return proof

    def _remove(self, file: Archived, proof: _Proof) -> None:
        with self._store.transaction(write=True):
            extend(self._store)
            _enter(self._store, file._replace(folder=str(self._folder)), proof)
            self._store.query(f"DELETE FROM batches WHERE {rows.IN_SPAN}", *file[:4])
        self.result.batches += len(file.span)
        self.result.files += 1
        self.result.bytes += (self._folder / file.name).stat().st_size


def _enter(database: Database, file: Archived, proof: _Proof) -> None:
    database.query(_ENTER, *file)
    for table, found in (
        ("anchors", [(file.gateway, *row) for row in proof.anchors]),
        ("handovers", [(file.gateway, file.chain, sequence) for sequence in proof.handovers]),
    ):
        database.query_each(f"{insertion(table)} ON CONFLICT DO NOTHING", found)
    for hours in proof.hours:
        hours.write(database)
    save_losses(database, [(file.gateway, loss) for loss in proof.losses])


def _old_runs(store: Database, chain: Chain, before_s: int) -> Iterator[list[Stored]]:
    """A file's worth at a time, of the receipted batches that have nothing from `before_s` on."""
    key = (chain.gateway, chain.chain)
    ((last,),) = store.query(
        "SELECT max(CAST(last_sequence AS BIGINT)) FROM hours "
        "WHERE gateway = ? AND chain = ? AND start_s < ?",
        *(*key, before_s),
    )
    wanted = range(0 if last is None else min(last + 1, chain.awaited))
    archived = [file.span for file in files_holding(store, {key: wanted})]
    run: list[Stored] = []
    size = 0
    for span in spans.minus(rows.in_database(store, {key: wanted})[key], archived):
        for row in rows.stored_run(store, *key, span):
            if not _is_old(row, before_s):
                continue
            is_full = len(run) == FILE_BATCHES or size > _FILE_BYTES
            if run and (is_full or row.sequence != run[-1].sequence + 1):
                yield run
                run, size = [], 0
            run.append(row)
            size += len(row.message)
    if run:
        yield run


def _is_old(row: Stored, before_s: int) -> bool:
    try:
        batch = read_batch(row.message)
    except MalformedBatch:
        return True  # the proof will name it
    times_s = [part.times_s[-1] for part in batch.units] + [e.time_ms // 1000 for e in batch.events]
    return bool(max(times_s, default=batch.sealed_s - 1) < before_s)


def _sync_folder(folder: Path) -> None:
    """Or a power cut could take the file's name, and leave its batches deleted."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
