"""Stored batches by their numbers, whether they are in the database or in its archive."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TypeVar

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.errors import CheckError
from setwatt_host.store import spans
from setwatt_host.store.archives import Stored as Stored
from setwatt_host.store.archives import files_holding
from setwatt_host.store.database import Database
from setwatt_host.store.schema import ChainKey, is_extended

Read = TypeVar("Read")

# A batch that is dated later than this after its arrival shows a clock that is ahead.
AHEAD_S = 30
IN_SPAN = "gateway = ? AND chain = ? AND sequence BETWEEN ? AND ?"
_PAGE_ROWS = 2000
_EXTENT = ("count(*)", "min(sequence)", "max(sequence)")


def stored_messages(
    database: Database, runs: list[tuple[str, str, int, int]]
) -> list[tuple[str, str, int, bytes]]:
    """Of each batch in the database in these runs: a gateway, a chain, a first and a last."""
    return database.query_each(
        f"SELECT gateway, chain, sequence, {_message(database)} FROM batches WHERE {IN_SPAN}", runs
    )


def stored_run(
    database: Database, gateway: str, chain: str, span: range = spans.EVERY
) -> Iterator[Stored]:
    """In order, and a page at a time: memory is bounded, and no lock is held for long."""
    while span:
        page = table_page(database, "batches", gateway, chain, span)
        done = range(span.start, int(page[-1].sequence) + 1) if len(page) == _PAGE_ROWS else span
        span = range(done.stop, span.stop)
        # Asked second, so that a batch which is being archived is found in one or the other.
        is_whole = len(page) >= len(done)
        files = [] if is_whole else files_holding(database, {(gateway, chain): done})
        if files:
            numbers = {row.sequence for row in page}
            found = itertools.chain.from_iterable(file.read(database, done) for file in files)
            archived = (row for row in found if row.sequence not in numbers)
            yield from heapq.merge(page, archived)
        else:
            yield from page


def table_page(
    database: Database, table: str, gateway: str, chain: str, span: range
) -> list[Stored]:
    """The first rows of `batches` or `anchors` in the span."""
    rows = database.query(
        f"SELECT chain, sequence, CAST(received_s AS BIGINT), {_message(database)} FROM {table} "
        f"WHERE {IN_SPAN} ORDER BY sequence LIMIT {_PAGE_ROWS}",
        *(gateway, chain, span[0], span[-1]),
    )
    return list(map(Stored._make, rows))


def _message(database: Database, column: str = "message") -> str:
    # SQLite lets any type into any column, as when a batch has been edited as text.
    return f"CAST({column} AS {database.blob_type})"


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


def in_database(database: Database, wanted: dict[ChainKey, range]) -> dict[ChainKey, list[range]]:
    """Which of these numbers have a row. It only counts, and halves any span that is not whole."""
    asks = [f"(SELECT {figure} FROM batches WHERE {IN_SPAN})" for figure in _EXTENT]
    statement = "SELECT {}, CAST({} AS BIGINT), CAST({} AS BIGINT)".format(*asks)
    found = defaultdict(list)
    asked = [(key, span) for key, span in wanted.items() if span]
    while asked:
        rows = database.query_each(statement, [(*key, s[0], s[-1]) * 3 for key, s in asked])
        answered, asked = zip(asked, rows, strict=True), []
        for (key, _), (count, first, last) in answered:
            span = range(first, last + 1) if count else range(0)
            if count >= len(span):
                found[key].append(span)
            else:
                asked += [(key, span[: len(span) // 2]), (key, span[len(span) // 2 :])]
    return {key: spans.merged(found[key]) for key in wanted}


def held_batches(database: Database, wanted: dict[ChainKey, range]) -> dict[ChainKey, list[range]]:
    """The same, with those that are archived."""
    found = in_database(database, wanted)
    for file in files_holding(database, wanted):
        found[file[:2]] += spans.common([file.span], [wanted[file[:2]]])
    return {key: spans.merged(pieces) for key, pieces in found.items()}


def stored_handovers(database: Database, gateway: str) -> list[bytes]:
    """They need no file of the archive, since each stays behind as an anchor."""
    return [
        message
        for table in ("batches", "anchors")[: 1 + is_extended(database)]
        for (message,) in database.query(
            f"SELECT {_message(database, f'{table}.message')} FROM handovers JOIN {table} "
            "USING (gateway, chain, sequence) WHERE gateway = ? ORDER BY sequence",
            gateway,
        )
    ]


def stored_gateways(database: Database) -> list[str]:
    return _either(database, "gateway", None)


def chain_ids(database: Database, gateway: str) -> list[str]:
    return _either(database, "chain", gateway)


def _either(database: Database, column: str, gateway: str | None) -> list[str]:
    tables = ("batches", "archives")[: 1 + is_extended(database)]
    return sorted({name for table in tables for name in distinct(database, table, column, gateway)})


def distinct(database: Database, table: str, column: str, gateway: str | None = None) -> list[str]:
    """The names in a key's column, by hopping along its index instead of reading every row."""
    scope, values = ("", ()) if gateway is None else ("gateway = ? AND ", (gateway,))
    statement = f"SELECT min({column}) FROM {table} WHERE {scope}{column} > ?"
    found = [""]
    while isinstance(value := database.query(statement, *values, found[-1])[0][0], str):
        found.append(value)
    return found[1:]
