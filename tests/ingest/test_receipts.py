"""What is stored, and how far it is receipted, in both kinds of database."""

import random

import pytest

from setwatt.spool.receipts import open_receipt
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.ingest import commit as store_module
from setwatt_host.ingest.commit import Group, commit_group
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.store.database import StoreBusy
from setwatt_host.store.schema import open_store
from support.batches import START_S, Chain
from support.portable import cases


def through(outcome):
    return outcome.receipts[-1].through


def test_a_batch_is_stored_as_signed_and_its_receipt_opens_on_the_gateway(
    either_store, chain, keys
):
    chain.time_s += 86_400  # a clock that is a day ahead
    (receipt,) = either_store.deliver(*chain.run(3)).receipts
    stored = either_store.query("SELECT sequence, message FROM batches")
    assert dict(stored) == chain.messages

    secret = read_secret(keys, "site-1")
    assert open_receipt(secret, receipt.topic, receipt.seal(secret, 1000 * START_S)) == {
        "version": 1,
        "counter": 1000 * START_S,
        "expires_s": chain.time_s + 3600,
        "chain": chain.id,
        "through": 2,
        "hash": chain.hashes[2],
    }


def test_a_duplicate_changes_nothing_and_gets_its_receipt_again(either_store, chain):
    first = either_store.deliver(*chain.run(2))
    either_store.restart()
    again = either_store.deliver(chain.messages[0], chain.messages[0])
    assert (again.stored, again.duplicates, again.receipts) == (0, 2, first.receipts)


def test_no_receipt_passes_a_gap_that_the_gateway_can_fill(either_store, chain):
    batches = chain.run(5)
    assert through(either_store.deliver(batches[1])) is None
    assert through(either_store.deliver(batches[0], batches[3], batches[4])) == 1
    assert through(either_store.deliver(batches[2])) == 4


def test_a_receipt_passes_a_gap_once_its_loss_is_signed(either_store, chain):
    batches = chain.run(6)
    assert through(either_store.deliver(batches[0], batches[2], batches[4])) == 0
    assert through(either_store.deliver(chain.seal(losses=[chain.loss(1, 1)]))) == 2
    assert through(either_store.deliver(chain.seal(losses=[chain.loss(1, 3)]))) == 4
    (health,) = fleet_health(either_store.db)
    assert (health.batches, health.missing_batches, health.lost_batches) == (5, 1, 2)


def test_a_receipt_passes_what_the_gateway_no_longer_holds(either_store, chain):
    batches = chain.run(4)
    assert through(either_store.deliver(batches[1], chain.seal(oldest_held=3))) == 1
    assert through(either_store.deliver(batches[3])) == 4


def test_no_receipt_passes_a_broken_link(either_store, chain):
    outcome = either_store.deliver(chain.seal(), chain.seal(previous=bytes(32)), chain.seal())
    assert (outcome.stored, through(outcome)) == (3, 0)


def test_a_batch_whose_number_is_held_by_a_stray_is_sent_to_a_new_chain(either_store, chain, keys):
    stray = Chain(keys).seal(sequence=1, previous=bytes(32))
    outcome = either_store.deliver(stray, *chain.run(2))
    assert [(r.through, r.hash) for r in outcome.receipts] == [(0, chain.hashes[0]), (1, bytes(32))]


def test_earlier_chains_are_receipted_first_even_if_never_seen(either_store, chain, keys):
    chain.run(2)
    later = Chain(keys, name="later", start=2, previous=chain.previous)
    outcome = either_store.deliver(later.seal(earlier_chains=[chain.id]))
    assert [(r.chain, r.through) for r in outcome.receipts] == [
        (chain.id.hex(), None),
        (later.id.hex(), 2),
    ]


def test_a_store_that_lacks_receipted_batches_asks_for_them_once_a_minute(either_store, chain):
    either_store.deliver(*chain.run(5)[:2])

    def asked_after(seconds):
        message = chain.seal(first_unreceipted=5)
        return either_store.deliver(message, now_s=START_S + seconds).receipts[0].resend_from

    assert [asked_after(seconds) for seconds in (0, 59, 60)] == [2, None, 2]


def test_a_failed_commit_stores_nothing_and_gives_no_receipt(either_store, chain, monkeypatch):
    def fail(*_):
        raise OSError("the last write of the group fails")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="last write"):
        patch.setattr(store_module, "write_statuses", fail)
        either_store.deliver(*chain.run(2))
    assert either_store.query("SELECT count(*) FROM batches") == [(0,)]
    assert through(either_store.deliver(chain.messages[1])) is None


def test_processes_on_postgresql_take_turns_to_write(postgres, monkeypatch):
    url = postgres.new_database()
    with open_store(url, write=True) as first, open_store(url, write=True) as second:
        impatient = [each.replace("'5s'", "'1ms'") for each in second._begin_writing]
        with monkeypatch.context() as patch:
            patch.setattr(second, "_begin_writing", impatient)
            with first.transaction(write=True), pytest.raises(StoreBusy):
                commit_group(second, Group(), START_S)
        commit_group(second, Group(), START_S)


def test_postgresql_syncs_every_commit_whatever_the_servers_default(postgres):
    url = postgres.new_database() + "?options=-csynchronous_commit%3Doff"
    with open_store(url, write=True) as database, database.transaction(write=True):
        assert database.query("SHOW synchronous_commit") == [("on",)]


def test_sqlite_syncs_every_commit(store):
    with open_store(store.db, write=True) as database:
        assert database.query("PRAGMA synchronous") == [(2,)]


def test_property_duplicates_reordering_and_restarts_change_nothing(chain, store, tmp_path):
    chain.time_s -= 300  # so that the batches fall in two hours
    batches = [*chain.run(9), chain.seal(losses=[chain.loss(2, 4)])]
    del batches[3:5]

    def contents():
        tables = ("batches", "hours", "chains", "losses")
        return [sorted(store.query(f"SELECT * FROM {table}")) for table in tables]

    assert through(store.deliver(*batches)) == 9
    expected = contents()
    for seed in range(cases(8)):
        rng = random.Random(seed)
        store.db = tmp_path / f"{seed}.db"
        waiting = rng.sample(batches * 2, 2 * len(batches))
        while waiting:
            size = rng.randint(1, 5)
            store.deliver(*waiting[:size])
            del waiting[:size]
            store.restart()
        assert contents() == expected, seed
