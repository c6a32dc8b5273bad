"""Files that earlier releases wrote, which every release must go on reading. Never remake them."""

import shutil

import pytest

from setwatt_host.fleet.overview import fleet_health
from setwatt_host.store.events import stored_alarms
from setwatt_host.store.traces import stored_trace
from support.batches import START_S, Chain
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
