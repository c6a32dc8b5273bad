"""The store in PostgreSQL, which several ingest processes can share."""

import re
from collections.abc import Sequence
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from setwatt_host.errors import CheckError, InputError
from setwatt_host.store.database import Database, Row, StoreBusy, StoreUnavailable

# A server that has vanished is noticed within half a minute. The URL may say otherwise.
_DEFAULTS: dict[str, Any] = {
    "application_name": "setwatt",
    "client_encoding": "UTF8",
    "connect_timeout": 5,
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_WRITER_LOCK = int.from_bytes(b"setwatt")


class PostgreSQL(Database):
    blob_type = "BYTEA"
    _driver_error = psycopg.Error
    _begin_reading = ("BEGIN ISOLATION LEVEL REPEATABLE READ",)
    # Signatures are checked before the lock is taken, so processes still work side by side.
    _begin_writing = (
        "BEGIN ISOLATION LEVEL READ COMMITTED",
        f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})",
    )

    def __init__(self, url: str, write: bool) -> None:
        settings = _parse(url)
        port = f":{settings['port']}" if "port" in settings else ""
        self.name = f"postgresql://{settings.get('host', '')}{port}/{settings.get('dbname', '')}"
        try:
            self._connection = psycopg.connect(autocommit=True, **(_DEFAULTS | settings))
        except psycopg.Error as error:
            raise self._explain(error) from None
        if not write:
            self.query("SET default_transaction_read_only = on")

    def tables(self) -> set[str]:
        rows = self.query("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        return {name for (name,) in rows}

    def check_values(self, table: str) -> None:
        """PostgreSQL holds every column to its type."""

    def prepare_to_write(self) -> None:
        if self.query("SHOW synchronous_commit") == [("off",)]:
            self.query("SET synchronous_commit = on")
        # A process that freezes with the lock must not stop the others for long.
        self.query("SET idle_in_transaction_session_timeout = '20s'")
        self.query("SET lock_timeout = '5s'")

    def close(self) -> None:
        self._connection.close()

    def _run(self, statement: str, rows: Sequence[Row]) -> list[Row]:
        cursor, statement = self._connection.cursor(binary=True), statement.replace("?", "%s")
        if len(rows) == 1:
            cursor.execute(statement, rows[0])
        else:
            cursor.executemany(statement, rows, returning=statement.startswith("SELECT"))
        found = cursor.fetchall() if cursor.description else []
        while cursor.nextset():
            found += cursor.fetchall()
        return found

    def _explain(self, error: Exception) -> CheckError | InputError:
        cause = str(error).partition("\n")[0].rstrip(".")
        if isinstance(error, psycopg.errors.LockNotAvailable):
            return StoreBusy(f"{self.name} is locked by another program.")
        return StoreUnavailable(f"{self.name}: {cause}. Check the server, the URL and the login.")


def _parse(url: str) -> dict[str, Any]:
    # libpq's complaints quote the URL, and it takes the rest of a password that holds a bare @
    # or / for the host. So no doubtful URL gets as far as a message of its own.
    try:
        if "@" not in url or re.fullmatch(r"\w+://[^@/]*@[^@]*", url):
            return conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        pass
    raise InputError(
        "The database's URL cannot be read. Write postgresql://user@host:5432/name, and put the "
        "password in $PGPASSWORD or ~/.pgpass, or percent-encode it."
    )
