"""The store's tables, and opening a database as a store.

`batches` holds the signed messages, and is the only source of records, events and figures.
`hours` and `handovers` say where to look, and `verify` fails if either hides a batch. The rest is
ingest's own bookkeeping, which no trace or settlement reads.
"""

from setwatt_host.errors import InputError
from setwatt_host.store.database import Database, Location, connect

SCHEMA_VERSION = 1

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


def open_store(location: Location, write: bool = False) -> Database:
    """With `write`, an empty or missing database becomes a store. Any other is left as it is."""
    database = connect(location, write)
    try:
        if write and not database.tables():
            _create(database)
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
        database.check_values(table)


def _create(database: Database) -> None:
    with database.transaction(write=True):
        if database.tables():  # another process was quicker
            return
        for statement in _TABLES.format(blob=database.blob_type).split(";"):
            database.query(statement)
        database.query("INSERT INTO setwatt VALUES (?)", SCHEMA_VERSION)


def _check_version(database: Database) -> None:
    if "setwatt" not in database.tables():
        raise InputError(
            f"{database.name} is not a telemetry store. "
            "`setwatt ingest` makes one in a new file or an empty database."
        )
    ((version,),) = database.query("SELECT max(schema_version) FROM setwatt")
    if version != SCHEMA_VERSION:
        raise InputError(
            f"{database.name} has schema version {version!r}, and this setwatt knows version "
            f"{SCHEMA_VERSION}. Upgrade setwatt."
        )
