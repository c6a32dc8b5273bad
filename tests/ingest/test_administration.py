"""What a database's administrator ordinarily does neither stops ingest nor counts as damage."""

import sqlite3
from contextlib import closing

import psycopg
import pytest

from setwatt_host.ingest.commit import commit_group
from setwatt_host.ingest.intake import Intake, Message
from setwatt_host.progress import Progress
from setwatt_host.store.schema import open_store
from support.batches import signer_from
from support.commands import setwatt, setwatt_json
from support.postgres import PASSWORD
from support.processes import wait_until
from support.stores import ARRIVAL_S, Store, deliver, receipted, start_ingest, status

TABLES = ("batches", "hours", "handovers", "chains", "losses", "statuses", "set_aside")


def each_table(statement):
    return ";".join(statement.format(table) for table in TABLES)


def partitioned(table, key, *bounds):
    parts = [
        f"CREATE TABLE {table}_{number} PARTITION OF {table} {bound}"
        for number, bound in enumerate(bounds)
    ]
    # A key that lacks the partition's column cannot be unique, so it becomes a plain index.
    like = "LIKE old" if "received_s" in key else "LIKE old INCLUDING ALL"
    return ";".join(
        [
            f"ALTER TABLE {table} RENAME TO old",
            f"CREATE TABLE {table} ({like}) PARTITION BY {key}",
            *parts,
            f"INSERT INTO {table} SELECT * FROM old; DROP TABLE old",
        ]
    )


ON_BOTH = {
    "indexes": each_table("CREATE INDEX by_gateway_{0} ON {0} (gateway)"),
    "views and tables": each_table("CREATE VIEW v_{0} AS SELECT * FROM {0}")
    + "; CREATE TABLE plants (gateway TEXT)",
    "columns": each_table("ALTER TABLE {0} ADD COLUMN site_id BIGINT DEFAULT -1")
    + "; ALTER TABLE handovers ADD COLUMN message TEXT",
    "columns in another order": "ALTER TABLE statuses RENAME TO old; CREATE TABLE statuses "
    "(status TEXT, heard_s BIGINT, online BIGINT NOT NULL, gateway TEXT PRIMARY KEY);"
    "INSERT INTO statuses SELECT status, heard_s, online, gateway FROM old; DROP TABLE old",
    "upkeep": "VACUUM; ANALYZE;" + each_table("REINDEX {{table}} {0}"),
}
ON_SQLITE = {
    "a trigger": "CREATE TABLE audit (gateway); CREATE TRIGGER audited AFTER INSERT ON batches "
    "BEGIN INSERT INTO audit VALUES (new.gateway); END",
}
ON_POSTGRESQL = {
    "rewrites": "VACUUM FULL; CLUSTER batches USING batches_pkey",
    "an identity": each_table("ALTER TABLE {0} ADD id BIGINT GENERATED ALWAYS AS IDENTITY"),
    "a type": "ALTER TABLE batches ALTER gateway TYPE varchar(64), ALTER chain TYPE varchar(16)",
    "partitions by time": ";".join(
        partitioned(table, "RANGE (received_s)", "FOR VALUES FROM (0) TO (9)", "DEFAULT")
        for table in ("batches", "set_aside")
    ),
    "partitions by gateway": ";".join(
        partitioned(
            table,
            "HASH (gateway)",
            *(f"FOR VALUES WITH (MODULUS 2, REMAINDER {rest})" for rest in (0, 1)),
        )
        for table in TABLES
    ),
    "another schema": 'CREATE SCHEMA "setwatt"',  # comes before `public` in the search path
    "replication": "CREATE PUBLICATION everything FOR ALL TABLES",
}
CHANGES = [
    pytest.param(kind, script, id=f"{kind}, {name}")
    for kind, own in (("sqlite", ON_SQLITE), ("postgresql", ON_POSTGRESQL))
    for name, script in (ON_BOTH | own).items()
]


def write_to_every_table(database, store, chain):
    chain.seal()  # is lost
    batches = [
        chain.seal(losses=[chain.loss(chain.sequence - 1, chain.sequence - 1)]),
        chain.hand_over(signer_from(store.keys.parent / f"key-{chain.sequence}")),
        chain.seal(),
    ]
    messages = [Message(chain.topic, each) for each in (*batches, b"no batch", b"no batch")]
    messages.append(Message("setwatt/site-1/status", status(backlog_batches=chain.sequence)))
    outcome = commit_group(database, Intake(store.keys).sort(database, messages), ARRIVAL_S)
    assert outcome.receipts[-1].through == chain.sequence - 1


def assert_reads_whole(store, chain, tmp_path):
    rounds = chain.sequence // 4
    result = store.verify()
    assert (result.problems, result.batches) == ([], 3 * rounds)
    (health,) = setwatt_json("fleet", store.db)["gateways"]
    counts = [health[f"{name}_batches"] for name in ("backlog", "missing", "lost")]
    assert (counts, store.set_aside()) == ([chain.sequence, 0, rounds], ["malformed"])
    assert setwatt_json("export", store.db, "--out", tmp_path / "out.csv")["rows"] >= 60 * rounds


@pytest.mark.parametrize(("either_store", "script"), CHANGES, indirect=["either_store"])
def test_a_change_to_the_tables_goes_unnoticed(either_store, script, chain, tmp_path):
    store = either_store
    with open_store(store.db, write=True) as running:
        write_to_every_table(running, store, chain)
        store.administer(script.replace("{table}", "TABLE" * isinstance(store.db, str)))
        write_to_every_table(running, store, chain)
    with open_store(store.db, write=True) as restarted:
        write_to_every_table(restarted, store, chain)
    assert_reads_whole(store, chain, tmp_path)


def test_a_dump_of_sqlite_restores_whole(store, chain, tmp_path):
    with open_store(store.db, write=True) as database:
        write_to_every_table(database, store, chain)
    with closing(sqlite3.connect(store.db)) as connection:
        dump = "\n".join(connection.iterdump())
    store.db = tmp_path / "restored.db"
    store.administer(dump)
    with open_store(store.db, write=True) as database:
        write_to_every_table(database, store, chain)
    assert_reads_whole(store, chain, tmp_path)


def test_an_empty_file_that_was_analyzed_becomes_a_store(store, chain):
    store.administer("ANALYZE")
    assert store.deliver(chain.seal()).stored == 1


def test_ingest_and_its_readers_need_only_the_grants_that_the_manual_names(
    postgres, keys, chain, tmp_path
):
    owner = Store(postgres.new_database(), keys)
    owner.deliver()
    owner.administer(
        f"CREATE USER writer PASSWORD '{PASSWORD}'; CREATE USER reader PASSWORD '{PASSWORD}';"
        "GRANT SELECT ON ALL TABLES IN SCHEMA public TO writer, reader;"
        "GRANT INSERT ON ALL TABLES IN SCHEMA public TO writer;"
        "GRANT UPDATE ON hours, chains, losses, statuses TO writer;"
        "GRANT DELETE ON set_aside TO writer"
    )
    writer, reader = (
        Store(owner.db.replace("//setwatt", f"//{user}"), keys) for user in ("writer", "reader")
    )
    with open_store(writer.db, write=True) as database:
        write_to_every_table(database, writer, chain)
        assert_reads_whole(reader, chain, tmp_path)
        # The first archive adds tables, which the same users must be able to read.
        setwatt(
            "archive", owner.db, "--keys", keys, "--before", "2027-01-01", "--to", tmp_path / "a"
        )
    with open_store(writer.db, write=True) as database:
        write_to_every_table(database, writer, chain)
    assert_reads_whole(reader, chain, tmp_path)


def test_ingest_waits_out_a_restore_of_postgresql(
    processes, mosquitto, tap, postgres, keys, chain, tmp_path
):
    store, dump = Store(postgres.new_database(), keys), tmp_path / "dump"
    ingest = start_ingest(processes, mosquitto.url, keys, store.db)
    deliver(tap, chain)
    postgres.run("pg_dump", "--format=custom", "--file", dump, store.db)
    store.administer(f"DROP TABLE setwatt, {', '.join(TABLES)}")
    tap.publish(chain.topic, chain.seal())
    ingest.wait_for("Trying again", 2)
    for section in ("pre-data", "data", "post-data"):
        postgres.run("pg_restore", "-1", "--section", section, "--dbname", store.db, dump)
    wait_until(lambda: receipted(tap) == [0, 1], "the receipt")
    assert (store.verify().ok, store.verify().batches) == (True, 2)


def test_ingest_waits_for_a_sqlite_table_that_is_being_rebuilt(
    processes, mosquitto, tap, store, chain
):
    ingest = start_ingest(processes, mosquitto.url, store.keys, store.db)
    store.administer("ALTER TABLE hours RENAME TO old")
    tap.publish(chain.topic, chain.seal())
    ingest.wait_for("Trying again")
    store.administer("ALTER TABLE old RENAME TO hours")
    wait_until(lambda: receipted(tap) == [0], "the receipt")
    assert "damaged" not in ingest.output()


def test_every_command_shares_a_pool_of_pgbouncer_and_leaves_nothing_in_it(
    processes, mosquitto, tap, postgres, keys, chain, tmp_path
):
    def session():
        with psycopg.connect(url, autocommit=True, prepare_threshold=None) as connection:
            return connection.execute(
                "SELECT name FROM pg_settings WHERE source = 'session' "
                "AND name NOT IN ('application_name', 'client_encoding') "
                "UNION SELECT name FROM pg_prepared_statements"
            ).fetchall()

    with postgres.pooled(postgres.new_database()) as url:
        ingests = [start_ingest(processes, mosquitto.url, keys, url) for _ in range(2)]
        for _ in range(12):
            deliver(tap, chain)
            assert setwatt_json("fleet", url)["gateways"][0]["batches"] == chain.sequence
        setwatt("verify", url, "--keys", keys)
        setwatt("export", url, "--out", tmp_path / "out.csv")
        deliver(tap, chain)
        assert session() == []
        assert not any("Trying again" in ingest.output() for ingest in ingests)


def test_ingest_starts_and_stores_in_the_middle_of_a_verify(either_store, chain, monkeypatch):
    def meanwhile(*_):
        if isinstance(either_store.db, str):
            either_store.administer("SET lock_timeout = '20s'; VACUUM FULL batches")
        stored.append(either_store.deliver(chain.seal()).stored)

    stored = []
    either_store.deliver(*chain.run(3))
    monkeypatch.setattr(Progress, "update", meanwhile)
    result = either_store.verify()
    assert (result.problems, result.batches, set(stored)) == ([], 3, {1})
