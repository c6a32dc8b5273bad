"""The store in PostgreSQL, which several ingest processes can share.

Nothing outlasts a transaction, so a pooler such as PgBouncer may hand each to another connection.
"""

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
# A process that freezes with the lock must not stop the others for long. And a receipt lets the
# gateway forget the batch, so the commit must be on disk.
_WRITER_SETTINGS = """SELECT set_config('lock_timeout', '5s', true),
    set_config('idle_in_transaction_session_timeout', '20s', true),
    CASE current_setting('synchronous_commit')
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"""
_GRANTS = """SELECT privilege_type,
    CASE grantee WHEN 0 THEN 'PUBLIC' ELSE CAST(CAST(grantee AS regrole) AS TEXT) END
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE oid = to_regclass(?)"""


class PostgreSQL(Database):
    blob_type = "BYTEA"
    _driver_error = psycopg.Error
    _begin_reading = ("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY",)
    # Signatures are checked before the lock is taken, so processes still work side by side.
    _begin_writing = (
        "BEGIN ISOLATION LEVEL READ COMMITTED",
        _WRITER_SETTINGS,
        f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})",
    )

    def __init__(self, url: str) -> None:
        settings = _parse(url)
        port = f":{settings['port']}" if "port" in settings else ""
        self.name = f"postgresql://{settings.get('host', '')}{port}/{settings.get('dbname', '')}"
        try:
            self._connection = psycopg.connect(autocommit=True, **(_DEFAULTS | settings))
        except psycopg.Error as error:
            raise self._explain(error) from None
        # A pooler makes its process id up, and would lose track of prepared statements.
        if self.query("SELECT pg_backend_pid()") != [(self._connection.info.backend_pid,)]:
            self._connection.prepare_threshold = None

    def is_empty(self) -> bool:
        tables = self.query("SELECT 1 FROM pg_tables WHERE schemaname = current_schema()")
        return not tables and not self.has_table("setwatt")

    def has_table(self, table: str) -> bool:
        return bool(self.query("SELECT 1 WHERE to_regclass(?) IS NOT NULL", table))

    def copy_grants(self, model: str, table: str) -> None:
        for privilege, user in self.query(_GRANTS, model):
            self.query(f"GRANT {privilege} ON {table} TO {user.replace('%', '%%')}")

    def check_values(self, table: str, types: dict[str, str]) -> None:
        """PostgreSQL holds every column to its type."""

    def prepare_to_write(self) -> None:
        """Each transaction sees to that."""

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
