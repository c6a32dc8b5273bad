"""Finding stored batches: by number, or by the hours that their records and events fall in."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch
from setwatt_host.errors import CheckError, InputError
from setwatt_host.store.database import Database
from setwatt_host.store.spans import merged
from setwatt_host.words import TIME_LIMIT_S

HOUR_S = 3600
# In place of a unit: the hours in which the gateway, or any of its units, has events.
EVENTS = ""
_PAGE_ROWS = 1000
_SPAN = "CAST(first_sequence AS BIGINT), CAST(last_sequence AS BIGINT)"
_LAST_SEQUENCE = (1 << 63) - 1

Read = TypeVar("Read")


class Stored(NamedTuple):
    chain: str
    sequence: int
    message: bytes


class HourIndex:
    """Rows of the `hours` table, as ingest writes them and as `verify` expects them."""

    def __init__(self) -> None:
        self._spans: dict[tuple[str, str, int, str], tuple[int, int]] = {}

    def add(self, batch: Batch) -> None:
        for event in batch.events:
            self._add(batch, EVENTS, event.time_ms // 1000)
        for part in batch.units:
            times_s = part.times_s
            within_an_hour = times_s[0] // HOUR_S == times_s[-1] // HOUR_S
            for time_s in (times_s[0],) if within_an_hour else times_s:
                self._add(batch, part.unit, time_s)

    def _add(self, batch: Batch, unit: str, time_s: int) -> None:
        key, sequence = (batch.gateway, unit, time_s - time_s % HOUR_S, batch.chain), batch.sequence
        first, last = self._spans.get(key, (sequence, sequence))
        self._spans[key] = (sequence, last) if sequence < first else (first, max(last, sequence))

    def hidden(self, database: Database, gateway: str) -> Iterator[tuple[str, int, int]]:
        """The chain, first and last of each span that the stored index would not lead to.

        It may lead to more without harm: readers take only what the signed bytes say.
        """
        rows = database.select(f"gateway, unit, start_s, chain, {_SPAN}", "hours", gateway)
        stored = {row[:4]: row[4:] for row in rows}
        for key, (first, last) in self._spans.items():
            if key not in stored or not stored[key][0] <= first <= last <= stored[key][1]:
                yield key[3], first, last

    def write(self, database: Database) -> None:
        database.query_each(
            """INSERT INTO hours VALUES (?, ?, ?, ?, ?, ?)
            ON CONFLICT (gateway, unit, start_s, chain) DO UPDATE SET
            first_sequence = CASE WHEN excluded.first_sequence < hours.first_sequence
                THEN excluded.first_sequence ELSE hours.first_sequence END,
            last_sequence = CASE WHEN excluded.last_sequence > hours.last_sequence
                THEN excluded.last_sequence ELSE hours.last_sequence END""",
            [key + span for key, span in self._spans.items()],
        )


def stored_messages(
    database: Database, runs: list[tuple[str, str, int, int]]
) -> list[tuple[str, str, int, bytes]]:
    """The key and message of each batch in these runs: a gateway, a chain, a first and a last."""
    return database.query_each(
        f"SELECT gateway, chain, sequence, {_message(database)} FROM batches "
        "WHERE gateway = ? AND chain = ? AND sequence BETWEEN ? AND ?",
        runs,
    )


def stored_message(database: Database, gateway: str, chain: str, sequence: int) -> bytes | None:
    rows = stored_messages(database, [(gateway, chain, sequence, sequence)])
    return rows[0][-1] if rows else None


def stored_run(
    database: Database,
    gateway: str,
    chain: str,
    first: int = -_LAST_SEQUENCE,
    last: int = _LAST_SEQUENCE,
) -> Iterator[Stored]:
    """In order, and a page at a time: memory is bounded, and no lock is held for long."""
    while True:
        rows = database.query(
            f"SELECT sequence, {_message(database)} FROM batches WHERE gateway = ? AND chain = ? "
            f"AND sequence BETWEEN ? AND ? ORDER BY sequence LIMIT {_PAGE_ROWS}",
            gateway,
            chain,
            first,
            last,
        )
        for sequence, message in rows:
            yield Stored(chain, sequence, message)
        if len(rows) < _PAGE_ROWS:
            return
        first = rows[-1][0] + 1


def _message(database: Database) -> str:
    # SQLite lets any type into any column, as when a batch has been edited as text.
    return f"CAST(message AS {database.blob_type})"


def stored_between(
    database: Database, gateway: str, unit: str, start_s: int, end_s: int
) -> Iterator[Stored]:
    """Every batch with something of `unit` in start_s <= t < end_s, and a few more."""
    spans = database.query(
        f"SELECT chain, {_SPAN} FROM hours WHERE gateway = ? AND unit = ? "
        "AND start_s > ? AND start_s < ? ORDER BY chain",
        gateway,
        unit,
        start_s - HOUR_S,
        end_s,
    )
    by_chain = defaultdict(list)
    for chain, first, last in spans:
        by_chain[chain].append(range(first, last + 1))
    for chain, sequences in by_chain.items():
        for run in merged(sequences):
            yield from stored_run(database, gateway, chain, run[0], run[-1])


def read_stored(
    database: Database, gateway: str, stored: Stored, read: Callable[[bytes], Read]
) -> Read:
    try:
        return read(stored.message)
    except MalformedBatch as error:
        raise CheckError(
            f"{database.name}: batch {stored.sequence} of {gateway} cannot be read, since {error}. "
            "Run `setwatt verify`, and restore the store from a backup."
        ) from None


def stored_hours(database: Database, gateway: str, unit: str) -> list[int]:
    rows = database.query(
        "SELECT DISTINCT CAST(start_s AS BIGINT) FROM hours WHERE gateway = ? AND unit = ? "
        f"AND start_s BETWEEN 0 AND {TIME_LIMIT_S} ORDER BY 1",
        gateway,
        unit,
    )
    return [start_s for (start_s,) in rows]


def stored_handovers(database: Database, gateway: str) -> list[bytes]:
    rows = database.query(
        f"SELECT {_message(database)} FROM handovers JOIN batches "
        "USING (gateway, chain, sequence) WHERE gateway = ? ORDER BY sequence",
        gateway,
    )
    return [message for (message,) in rows]


def distinct(database: Database, table: str, column: str, gateway: str | None = None) -> list[str]:
    """The names in a key's column, by hopping along its index instead of reading every row."""
    scope, values = ("", ()) if gateway is None else ("gateway = ? AND ", (gateway,))
    statement = f"SELECT min({column}) FROM {table} WHERE {scope}{column} > ?"
    found = [""]
    while isinstance(value := database.query(statement, *values, found[-1])[0][0], str):
        found.append(value)
    return found[1:]


def choose(kind: str, wanted: str | None, present: list[str], where: str) -> str:
    """The gateway or unit that the user named, or else the only one."""
    if wanted in present or (wanted is None and len(present) == 1):
        return wanted or present[0]
    if not present:
        raise InputError(f"{where} holds no telemetry yet. Run `setwatt ingest` first.")
    names = ", ".join(map(repr, present[:10])) + (", ..." if len(present) > 10 else "")
    cause = f"several {kind}s" if wanted is None else f"no {kind} {wanted!r}"
    raise InputError(f"{where} has {cause}. Give --{kind}, one of {names}.")
