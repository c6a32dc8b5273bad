"""Files that earlier releases wrote, which every release must go on reading. Never remake them."""

import csv
import json
import shutil

import pytest

from setwatt_host.fleet.overview import fleet_health
from setwatt_host.store.events import stored_alarms
from setwatt_host.store.traces import stored_trace
from support import release1
from support.batches import START_S, Chain
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT
from support.stores import Store

FORMATS = PROJECT / "tests/formats"


@pytest.fixture
def released(tmp_path):
    folder = shutil.copytree(FORMATS / "store-1", tmp_path / "released")
    return Store(folder / "telemetry.db", folder / "keys")


def test_a_version_1_store_and_its_revocations_are_read(released):
    result = released.verify()
    assert str(result) == (
        "Verified: 83 batches, 1,230 records, 3 figures recomputed; 3 batches reported lost."
    )
    assert [note.kind for note in result.notes] == [
        "key_rotated",
        "revoked_key",
        "lost",
        "time_gap",
    ]
    assert stored_trace(released.db).window(START_S, START_S + 4).actual_mw.tolist() == [
        97.179,
        97.619,
    ]
    assert [alarm.name for alarm in stored_alarms(released.db)] == ["mqtt_down"]
    assert fleet_health(released.db)[0].scores == {"g1": 0.982}
    assert released.set_aside() == ["bad_signature"]


def test_ingest_goes_on_with_a_version_1_store(released):
    chain = Chain(released.keys, "site-2")
    assert released.deliver(chain.seal(), topic=chain.topic).receipts[0].through == 0
    assert released.verify().batches == 84


def test_a_new_store_has_the_schema_of_version_1_until_it_needs_more(released, store):
    store.deliver()
    tables = "SELECT sql FROM sqlite_master ORDER BY name"
    assert store.query(tables) == released.query(tables)


def test_version_1_batches_are_ingested_and_verified(store):
    store.keys.mkdir()
    shutil.copy(FORMATS / "v1/site-1.pub", store.keys)
    messages = [path.read_bytes() for path in sorted((FORMATS / "v1/batches").iterdir())]
    assert store.deliver(*reversed(messages)).refusals == []
    result = store.verify()
    assert (result.problems, result.batches, len(result.chains)) == ([], len(messages), 2)


# Run by release 1: its own ingest stores the batches of the example store.
FILL = """
import pathlib, sqlite3, sys
sys.path.insert(0, sys.argv[1])
from support.stores import Store, status
store = Store(sys.argv[3], pathlib.Path(sys.argv[4]))
for message, received_s in sqlite3.connect(sys.argv[2]).execute(
    "SELECT group_concat(hex(message)), max(received_s) FROM batches"
):
    store.deliver(*map(bytes.fromhex, message.split(",")), b"no batch", now_s=received_s)
store.deliver(status(units=[{"id": "g1", "score": 0.9}]), topic="setwatt/site-1/status")
"""


def test_a_store_that_release_1_filled_reads_the_same_and_can_still_be_shared_with_it(
    either_store, tmp_path
):
    def in_both(*words):
        then = json.loads(release1.setwatt(*words, "--json"))
        return then, setwatt_json(*words)

    db, keys, example = either_store.db, either_store.keys, PROJECT / "examples/store"
    shutil.copytree(example / "keys", keys)
    release1.python("-c", FILL, release1.tree() / "tests", example / "telemetry.db", db, keys)
    release1.setwatt("export", db, "--out", tmp_path / "then.csv")
    setwatt("export", db, "--out", tmp_path / "now.csv")
    with (tmp_path / "then.csv").open() as then, (tmp_path / "now.csv").open() as now:
        rows = list(zip(csv.DictReader(then), csv.DictReader(now), strict=True))
    assert len(rows) > 2000 and all(old.items() <= new.items() for old, new in rows)
    assert fleet_health(db)[0].scores == {"g1": 0.9}
    assert either_store.set_aside() == ["malformed"]

    chain = Chain(keys, "site-2")
    either_store.deliver(chain.seal(), topic=chain.topic)
    then, now = in_both("verify", db, "--keys", keys)
    assert (then["batches"], then["ok"]) == (84, True) and then.items() <= now.items()
    setwatt("archive", db, "--keys", keys, "--before", "2027-01-01", "--to", tmp_path / "archive")
    assert setwatt_json("verify", db, "--keys", keys) == now
