"""The store's tables, and opening a database as a store.

`batches` holds the signed messages, and is the only source of records, events and figures.
`hours` and `handovers` say where to look, and `verify` fails if either hides a batch. The rest is
ingest's own bookkeeping, which no trace or settlement reads.

Statements name their columns, since an administrator may add others.
"""

import re

from setwatt_host.errors import InputError
from setwatt_host.store.database import Database, Location, Row, connect

SCHEMA_VERSION = 2
# SQLite lets any type into any column, so what no signature checks is read through a cast.
SPAN = "CAST(first_sequence AS BIGINT), CAST(last_sequence AS BIGINT)"

# A gateway, and one of its chains.
ChainKey = tuple[str, str]

_TABLES = """
CREATE TABLE setwatt (schema_version BIGINT NOT NULL);
CREATE TABLE batches (
    gateway TEXT NOT NULL, chain TEXT NOT NULL, sequence BIGINT NOT NULL,
    received_s BIGINT NOT NULL, message {blob} NOT NULL,
    PRIMARY KEY (gateway, chain, sequence));
CREATE TABLE hours (
    gateway TEXT NOT NULL, unit TEXT NOT NULL, start_s BIGINT NOT NULL, chain TEXT NOT NULL,
    first_sequence BIGINT NOT NULL, last_sequence BIGINT NOT NULL,
    PRIMARY KEY (gateway, unit, start_s, chain));
CREATE TABLE handovers (
    gateway TEXT NOT NULL, chain TEXT NOT NULL, sequence BIGINT NOT NULL,
    PRIMARY KEY (gateway, chain, sequence));
CREATE TABLE chains (
    gateway TEXT NOT NULL, chain TEXT NOT NULL, chain_start BIGINT, stored BIGINT NOT NULL,
    newest BIGINT, sealed_s BIGINT NOT NULL, oldest_held BIGINT NOT NULL,
    awaited BIGINT NOT NULL, receipted BIGINT, receipted_hash {blob},
    heard_s BIGINT NOT NULL, resend_asked_s BIGINT NOT NULL,
    PRIMARY KEY (gateway, chain));
CREATE TABLE losses (
    gateway TEXT NOT NULL, chain TEXT NOT NULL,
    first_sequence BIGINT NOT NULL, last_sequence BIGINT NOT NULL,
    PRIMARY KEY (gateway, chain, first_sequence));
CREATE TABLE statuses (
    gateway TEXT PRIMARY KEY, online BIGINT NOT NULL, heard_s BIGINT, status TEXT);
CREATE TABLE set_aside (
    gateway TEXT NOT NULL, reason TEXT NOT NULL, digest TEXT NOT NULL, number BIGINT NOT NULL,
    received_s BIGINT NOT NULL, topic TEXT NOT NULL, detail TEXT NOT NULL, message {blob} NOT NULL,
    PRIMARY KEY (gateway, reason, digest))
"""
# Version 2 comes with the first archive or quarantine, which a reader of version 1 would overlook.
# Until then a store needs no migration, and ingest no right to make one.
_LATER_TABLES = """
CREATE TABLE archives (
    gateway TEXT NOT NULL, chain TEXT NOT NULL,
    first_sequence BIGINT NOT NULL, last_sequence BIGINT NOT NULL, folder TEXT,
    PRIMARY KEY (gateway, chain, first_sequence));
CREATE TABLE anchors (
    gateway TEXT NOT NULL, chain TEXT NOT NULL, sequence BIGINT NOT NULL,
    received_s BIGINT NOT NULL, message {blob} NOT NULL,
    PRIMARY KEY (gateway, chain, sequence));
CREATE TABLE quarantine (
    gateway TEXT NOT NULL, number BIGINT NOT NULL, chain TEXT NOT NULL,
    first_batch BIGINT NOT NULL, last_batch BIGINT, released BIGINT NOT NULL,
    time_s BIGINT NOT NULL, person TEXT NOT NULL, reason TEXT NOT NULL,
    PRIMARY KEY (gateway, number))
"""
_COLUMNS = {
    statement.split()[2]: dict(re.findall(r"(\w+) (TEXT|BIGINT|{blob})", statement))
    for statement in f"{_TABLES};{_LATER_TABLES}".split(";")
}


def names(table: str) -> str:
    return ", ".join(_COLUMNS[table])


def insertion(table: str) -> str:
    return f"INSERT INTO {table} ({names(table)}) VALUES ({', '.join('?' * len(_COLUMNS[table]))})"


def table_rows(database: Database, table: str, gateway: str | None = None) -> list[Row]:
    """Of one gateway, or of all. A table that the store has not yet needed has none."""
    if f"TABLE {table} " in _LATER_TABLES and not is_extended(database):
        return []
    return database.select(names(table), table, gateway)


def is_extended(database: Database) -> bool:
    return _version(database) == SCHEMA_VERSION


def extend(database: Database) -> None:
    """Within a writing transaction: add the tables of version 2, unless they are there."""
    if not is_extended(database):
        for table in _create(database, _LATER_TABLES, SCHEMA_VERSION):
            database.copy_grants("batches", table)


def open_store(location: Location, write: bool = False, create: bool = True) -> Database:
    """With `write` and `create`, an empty or missing database becomes a store."""
    create = create and write
    database = connect(location, write, create)
    try:
        if create and database.is_empty():
            with database.transaction(write=True):
                if database.is_empty():  # or another process was quicker
                    _create(database, _TABLES, 1)
        _check_version(database)
        if write:
            check_bookkeeping(database)
            database.prepare_to_write()
    except BaseException:
        database.close()
        raise
    return database


def check_bookkeeping(database: Database) -> None:
    """Before these tables are read. The others are checked against the signed bytes instead."""
    for table in ("chains", "losses", "statuses", "set_aside"):
        database.check_values(table, _COLUMNS[table])


def _create(database: Database, statements: str, version: int) -> list[str]:
    for statement in statements.format(blob=database.blob_type).split(";"):
        database.query(statement)
    database.query(insertion("setwatt"), version)
    return re.findall(r"TABLE (\w+)", statements)


def _version(database: Database) -> object:
    return database.query("SELECT max(schema_version) FROM setwatt")[0][0]


def _check_version(database: Database) -> None:
    version = _version(database) if database.has_table("setwatt") else None
    if version is None:
        raise InputError(
            f"{database.name} is not a telemetry store. "
            "`setwatt ingest` makes one in a new file or an empty database."
        )
    if version not in (1, SCHEMA_VERSION):
        raise InputError(
            f"{database.name} has schema version {version!r}, and this setwatt knows versions up "
            f"to {SCHEMA_VERSION}. Upgrade setwatt."
        )
    if version == SCHEMA_VERSION:  # every reader goes by it
        database.check_values("quarantine", _COLUMNS["quarantine"])
