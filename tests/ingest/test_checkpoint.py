"""A run from a checkpoint reads only what is new, and finds what a full run finds."""

import random
from dataclasses import replace

import pytest

from setwatt_host import workers
from setwatt_host.batches.envelope import Envelope
from setwatt_host.verify import pages, verify_store
from support.batches import Chain, flipped, signer_from
from support.commands import setwatt
from support.portable import cases
from support.stores import Store, places


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.json"


def resumed(store, path):
    return verify_store(store.db, store.keys, checkpoint=path)


def as_if_whole(result):
    notes = [note for note in result.notes if note.kind != "checkpoint"]
    return replace(result, notes=notes, unread_batches=0)


def test_only_new_signatures_are_checked_and_the_rest_is_named(
    either_store, chain, path, monkeypatch
):
    def counting(envelope, key):
        checked.append(envelope.message)
        return is_signed_by(envelope, key)

    store, checked, is_signed_by = either_store, [], Envelope.is_signed_by
    store.deliver(*chain.run(50))
    assert resumed(store, path) == store.verify()
    store.deliver(*(new := chain.run(25)))
    whole = store.verify()
    monkeypatch.setattr(Envelope, "is_signed_by", counting)
    result = resumed(store, path)
    assert (checked, result.unread_batches, as_if_whole(result)) == (new, 50, whole)
    printed = setwatt("verify", store.db, "--keys", store.keys, "--checkpoint", path).stdout
    assert "75 batches not read again" in printed.splitlines()[-1]


def test_property_any_order_of_arrival_gives_the_verdict_of_a_full_run(keys, tmp_path):
    chain = Chain(keys, rules="nyiso-movement")
    chain.time_s -= 600  # so that the figures rest on two days
    chain.run(14)
    chain.seal(previous=bytes(32))
    chain.run(6)
    chain.seal(losses=[chain.loss(3, 4)])
    chain.hand_over(signer_from(tmp_path / "new"))
    twin = Chain(keys, name="twin")
    twin.seal(twin.part(change=lambda record: record._replace(actual_0_kw=1)))
    messages = [*chain.messages.values(), *twin.messages.values()]
    for seed in range(cases(1)):
        rng = random.Random(seed)
        store, path = Store(tmp_path / f"{seed}.db", keys), tmp_path / f"{seed}.json"
        waiting = rng.sample(messages, len(messages))
        while waiting:
            size = rng.randint(3, 12)
            store.deliver(*waiting[:size])
            del waiting[:size]
            assert as_if_whole(resumed(store, path)) == store.verify(), seed


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE batches SET message = x'00' WHERE sequence = 5",
        "revoke",
        "new key",
        "quarantine",
    ],
)
def test_a_change_that_undoes_it_has_the_gateway_read_again(store, chain, keys, path, change):
    store.deliver(*chain.run(6))
    resumed(store, path)
    if change == "revoke":
        setwatt("keys", "revoke", "site-1", "--keys", keys)
    elif change == "new key":
        store.keys = keys.with_name("other")
        signer_from(store.keys)
    elif change == "quarantine":
        setwatt("quarantine", store.db, "--chain", chain.id.hex(), "--reason", "a test")
    else:
        store.administer(change)
    result = resumed(store, path)
    assert "read again from the start" in result.notes[0].detail
    assert (result.unread_batches, as_if_whole(result)) == (0, store.verify())


def test_a_problem_is_reported_at_every_run_until_it_is_put_right(store, chain, path):
    store.deliver(*chain.run(6))
    put = "UPDATE batches SET message = ? WHERE sequence = 2"
    store.tamper(put, flipped(chain.messages[2], -1))
    for _ in range(2):
        assert places(resumed(store, path).problems) == [("bad_signature", 2, 2)]
    store.tamper(put, chain.messages[2])
    store.tamper("UPDATE hours SET first_sequence = 3")
    for _ in range(2):
        assert [problem.kind for problem in resumed(store, path).problems] == ["hidden"]


def test_it_outlasts_an_archive_and_a_revocation_that_keeps_history(store, chain, path, tmp_path):
    store.deliver(*chain.run(6))
    setwatt("keys", "revoke", "site-1", "--keys", store.keys, "--keep", store.db)
    whole = resumed(store, path)
    setwatt(
        "archive", store.db, "--keys", store.keys, "--before", "2027-01-01", "--to", tmp_path / "a"
    )
    result = resumed(store, path)
    assert (whole.ok, result.unread_batches, as_if_whole(result)) == (True, 6, whole)


@pytest.mark.parametrize(("deleted", "ends"), [("= 2", (2, 2)), ("> 3", (4, 5))])
def test_it_bears_witness_to_deleted_batches_until_they_are_back(store, chain, path, deleted, ends):
    store.deliver(*chain.run(6))
    resumed(store, path)
    store.administer(f"DELETE FROM batches WHERE sequence {deleted}; DELETE FROM chains")
    for _ in range(2):
        assert ("cut_off", *ends) in places(resumed(store, path).problems)
    store.deliver(*chain.messages.values())
    result = resumed(store, path)
    assert (result.problems, result.unread_batches) == ([], 6)


def test_a_gateway_that_has_vanished_is_a_problem(store, chain, keys, path):
    other = Chain(keys, "site-2")
    store.deliver(chain.seal())
    store.deliver(other.seal(), topic=other.topic)
    resumed(store, path)
    store.administer("DELETE FROM batches WHERE gateway = 'site-2'; DELETE FROM chains")
    assert [(each.kind, each.gateway) for each in resumed(store, path).problems] == [
        ("cut_off", "site-2")
    ]


def test_a_file_that_is_no_checkpoint_is_left_alone(store, chain, tmp_path):
    store.deliver(chain.seal())
    before = store.db.read_bytes()
    words = ("verify", store.db, "--keys", store.keys, "--checkpoint")
    assert "is no checkpoint" in setwatt(*words, store.db, status=2).stderr
    assert "cannot be written" in setwatt(*words, tmp_path / "absent/a", status=2).stderr
    assert store.db.read_bytes() == before


@pytest.mark.parametrize("processes", [False, True])
def test_workers_find_what_one_core_finds(store, chain, keys, monkeypatch, tmp_path, processes):
    other = Chain(keys, "site-2")
    store.deliver(*chain.run(70), chain.hand_over(signer_from(tmp_path / "new")), chain.seal())
    store.deliver(*other.run(9), topic=other.topic)
    store.tamper("UPDATE batches SET message = x'00' WHERE sequence = 71")
    setwatt("keys", "revoke", "site-2", "--keys", keys, "--keep", store.db)
    alone = store.verify()
    monkeypatch.setattr(workers, "ALONE_S", 0)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(pages, "PAGE_BATCHES", 7)
    assert alone.figures and alone.problems
    assert verify_store(store.db, keys, processes=processes) == alone
