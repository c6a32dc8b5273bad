"""One way to talk to SQLite and PostgreSQL. Statements are written once, with `?` marks."""

import os
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from setwatt_host.errors import CheckError, InputError

Row = tuple[Any, ...]
# A SQLite file, an archive's folder, or a postgresql:// URL.
Location = str | os.PathLike[str]
ARCHIVE_INDEX = "index.db"


class StoreUnavailable(CheckError):
    """The database did not answer, or could not write. Trying again later may work."""


class StoreBusy(StoreUnavailable):
    """Another program holds the database's lock."""


class Database(AbstractContextManager["Database"]):
    # Says which database this is, and never holds a password.
    name: str
    # The folder that a relative path in the store starts from.
    home = Path()
    # Where to look for archived batches, before the folder that the store remembers.
    archive_folders: Sequence[Path] = ()
    blob_type: ClassVar[str]
    _driver_error: ClassVar[type[Exception]]
    _begin_reading: ClassVar[tuple[str, ...]]
    _begin_writing: ClassVar[tuple[str, ...]]

    def query(self, statement: str, *values: object) -> list[Row]:
        return self.query_each(statement, [values])

    def query_each(self, statement: str, rows: Sequence[Row]) -> list[Row]:
        """Run the statement for each row of values, in one round trip, and join the results."""
        try:
            return self._run(statement, rows) if rows else []
        except self._driver_error as error:
            raise self._explain(error) from None

    def select(self, columns: str, table: str, gateway: str | None) -> list[Row]:
        """Of one gateway, or of all."""
        scope, values = ("", ()) if gateway is None else (" WHERE gateway = ?", (gateway,))
        return self.query(f"SELECT {columns} FROM {table}{scope}", *values)

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[None]:
        """Writers take turns, also across processes. A reader sees one moment of the store.

        Keep it short: a reader holds up VACUUM, and in SQLite the start of ingest.
        """
        try:
            for statement in self._begin_writing if write else self._begin_reading:
                self.query(statement)
            yield
            self.query("COMMIT")
        except BaseException:
            with suppress(CheckError, InputError):
                self.query("ROLLBACK")
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def is_empty(self) -> bool: ...

    @abstractmethod
    def has_table(self, table: str) -> bool: ...

    @abstractmethod
    def copy_grants(self, model: str, table: str) -> None:
        """Whoever may use the table `model` may use `table` in the same ways."""

    @abstractmethod
    def check_values(self, table: str, types: dict[str, str]) -> None:
        """Raises CheckError if one of these columns holds what its type does not allow."""

    @abstractmethod
    def prepare_to_write(self) -> None:
        """Make every commit durable. Called only once the database is known to be ours."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _run(self, statement: str, rows: Sequence[Row]) -> list[Row]: ...

    @abstractmethod
    def _explain(self, error: Exception) -> CheckError | InputError: ...


def is_postgresql(location: Location) -> bool:
    return os.fspath(location).startswith(("postgresql://", "postgres://"))


def connect(location: Location, write: bool, create: bool) -> Database:
    """Without `write`, nothing is changed. An archive's folder stands for its index."""
    text = os.fspath(location)
    if is_postgresql(text):
        from setwatt_host.store.postgresql import PostgreSQL

        return PostgreSQL(text)
    if "://" in text or "password=" in text:
        raise InputError(
            "The database is neither a file nor a PostgreSQL URL. "
            "Write telemetry.db, or postgresql://user@host/name."
        )
    from setwatt_host.store.sqlite import SQLite

    index = Path(text, ARCHIVE_INDEX)
    return SQLite(index if index.is_file() else Path(text), write, create)
