"""The store in a SQLite file."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from setwatt_host.errors import CheckError, InputError
from setwatt_host.store.database import Database, Row, StoreBusy, StoreUnavailable

# Ingest must get back to the broker, while a reader can sit out a VACUUM.
_WRITER_WAIT_S, _READER_WAIT_S = 2, 60
_PASSING_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")
_SOUND_VALUE = {
    "BIGINT": "typeof({0}) = 'integer' AND {0} >= 0",
    "TEXT": "typeof({0}) = 'text'",
    "{blob}": "typeof({0}) = 'blob'",
}


class SQLite(Database):
    blob_type = "BLOB"
    _driver_error = sqlite3.Error
    _begin_reading = ("BEGIN",)
    _begin_writing = ("BEGIN IMMEDIATE",)

    def __init__(self, path: Path, write: bool, create: bool) -> None:
        self.name = str(path)
        self._writing = False
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the database file.")
        if not create and not path.exists():
            raise InputError(f"{path} does not exist. Name the file given to `setwatt ingest`.")
        try:
            self._connection = sqlite3.connect(
                f"{path.resolve().as_uri()}?mode={'rwc' if create else 'rw' if write else 'ro'}",
                uri=True,
                timeout=_WRITER_WAIT_S if write else _READER_WAIT_S,
                isolation_level=None,
            )
        except sqlite3.Error as error:
            raise InputError(
                f"{path} cannot be opened ({error}). Check its folder and its permissions."
            ) from None
        self._path = path.resolve()
        self._inode = _inode(self._path)
        self.home = self._path.parent

    def is_empty(self) -> bool:
        return not self.query("SELECT 1 FROM sqlite_master WHERE name NOT GLOB 'sqlite_*'")

    def has_table(self, table: str) -> bool:
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", table))

    def copy_grants(self, model: str, table: str) -> None:
        """SQLite has none."""

    def check_values(self, table: str, types: dict[str, str]) -> None:
        for name, kind in types.items():
            sound = _SOUND_VALUE[kind].format(name)
            if self.query(f"SELECT 1 FROM {table} WHERE {name} NOTNULL AND NOT ({sound}) LIMIT 1"):
                raise self._damaged(f"{name!r} in {table} holds a value that ingest never writes")

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[None]:
        with super().transaction(write):
            yield
        # SQLite would go on committing to a file that nobody can open again.
        if write and _inode(self._path) != self._inode:
            raise CheckError(
                f"{self.name} was moved, removed or replaced while ingest was writing to it. "
                "Start ingest again: it asks the gateways for what the store lacks."
            )

    def prepare_to_write(self) -> None:
        # With a write-ahead log, readers never hold ingest up. FULL, because a receipt lets the
        # gateway forget the batch: the commit must outlast a power cut.
        self.query("PRAGMA journal_mode = WAL")
        self.query("PRAGMA synchronous = FULL")
        self._writing = True

    def close(self) -> None:
        if self._writing:
            # Unless somebody is reading, leave one plain file, which is safe to copy.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
        self._connection.close()

    def _run(self, statement: str, rows: Sequence[Row]) -> list[Row]:
        if len(rows) > 1 and not statement.startswith("SELECT"):
            return self._connection.executemany(statement, rows).fetchall()
        execute = self._connection.execute
        return [found for values in rows for found in execute(statement, values)]

    def _explain(self, error: Exception) -> CheckError | InputError:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return StoreBusy(f"{self.name} is locked by another program.")
        if code.startswith(_PASSING_FAULTS):
            return StoreUnavailable(f"{self.name}: {error}. Check the disk and the permissions.")
        if str(error).startswith("no such"):  # as while a table is being rebuilt
            return StoreUnavailable(f"{self.name}: {error}. Put it back under its name.")
        if code == "SQLITE_NOTADB":
            return InputError(
                f"{self.name} is not a database. Name the file given to `setwatt ingest`."
            )
        return self._damaged(str(error).partition(" with text ")[0])

    def _damaged(self, cause: str) -> CheckError:
        return CheckError(f"{self.name} is damaged ({cause}). Restore it from a backup.")


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None
