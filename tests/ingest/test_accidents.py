"""Ordinary accidents in a fleet are seen, and can be put right."""

import csv
import time

import pytest

from setwatt.telemetry.record import NO_ACTUAL_0, NO_ACTUAL_1
from setwatt_host.store.events import stored_events
from setwatt_host.store.traces import stored_trace
from support.batches import START_S, Chain, record_at
from support.commands import setwatt, setwatt_json
from support.stores import places, status

STATUS = "setwatt/site-1/status"


def health(store, *options):
    (gateway,) = setwatt_json("fleet", store.db, *options)["gateways"]
    return gateway


def actuals(store, tmp_path, *options):
    setwatt("export", store.db, "--out", tmp_path / "out.csv", *options)
    with (tmp_path / "out.csv").open() as file:
        return [row["actual_mw"] for row in csv.DictReader(file)]


def real_actuals(minutes):
    records = map(record_at, range(START_S, START_S + 60 * minutes, 4))
    return [repr(kw / 1000) for each in records for kw in (each.actual_0_kw, each.actual_1_kw)]


def unwired(record):
    return record._replace(actual_0_kw=0, actual_1_kw=0, quality=NO_ACTUAL_0 | NO_ACTUAL_1)


def quarantine(store, chain, *options, status=0):
    words = ("quarantine", store.db, "--chain", chain.id.hex(), "--reason", "a cloned card")
    return setwatt(*words, *options, status=status).output


@pytest.fixture
def clone(either_store, chain, keys):
    """It ran with no unit from the second minute to the fourth, and left a gap behind."""
    either_store.deliver(*chain.run(70))
    clone = Chain(keys, name="clone", start=2, previous=bytes(32))
    clone.time_s += 60
    said = {"losses": [chain.loss(0, 1, "conflict")], "events": [[1000 * START_S, "hold", "", ""]]}
    batches = [clone.seal(clone.part(change=unwired), **said) for _ in range(3)]
    either_store.deliver(batches[0], batches[2])
    return clone


def test_a_clone_is_shown_and_its_quarantine_gives_the_real_readings_back(
    either_store, chain, clone, tmp_path
):
    store = either_store
    assert actuals(store, tmp_path)[30:60] == [""] * 30
    (shown,) = health(store)["clones"]
    assert (shown["unit"], shown["from_s"]) == ("g1", START_S + 60)
    assert {(each["chain"], each["first_batch"], each["readings"]) for each in shown["chains"]} == {
        (chain.id.hex(), 1, 60),
        (clone.id.hex(), 2, 0),
    }
    assert clone.id.hex() in setwatt("fleet", store.db).stdout
    assert actuals(store, tmp_path, "--chain", chain.id.hex()) == real_actuals(70)

    quarantine(store, clone)
    assert actuals(store, tmp_path) == real_actuals(70)
    assert "a cloned card" in stored_trace(store.db).notes[0]
    assert stored_events(store.db) == []
    assert (health(store)["clones"], health(store)["missing_batches"]) == ([], 0)
    result = store.verify()
    assert (result.problems, result.batches, result.figures) == ([], 72, 3)
    assert any(note.kind == "quarantined" and "cloned" in note.detail for note in result.notes)

    quarantine(store, clone, "--release")
    assert "disputed" in {problem.kind for problem in store.verify().problems}
    record = setwatt_json("quarantine", store.db)["record"]
    assert [(each["chain"], each["released"]) for each in record] == [
        (clone.id.hex(), False),
        (clone.id.hex(), True),
    ]


def test_what_a_quarantined_clone_signed_as_lost_excuses_nothing(either_store, clone):
    quarantine(either_store, clone)
    either_store.administer("DELETE FROM batches WHERE sequence = 1")
    assert places(either_store.verify().problems) == [("missing", 1, 1)]


def test_a_clone_that_kept_the_chain_is_quarantined_from_its_first_batch(
    store, chain, keys, tmp_path
):
    store.deliver(*chain.run(2))
    real = Chain(keys, name="real", start=2, previous=chain.previous)
    real.time_s = chain.time_s
    store.deliver(chain.seal(chain.part(change=unwired)), *real.run(2))
    assert "Give --chain" in quarantine(store, Chain(keys, name="none"), status=2)
    quarantine(store, chain, "--first-batch", 2)
    store.deliver(chain.seal(chain.part(change=unwired)))
    assert actuals(store, tmp_path) == real_actuals(4)
    assert store.verify().ok


def test_chains_that_share_an_hour_or_equal_records_are_no_clone(store, chain, keys):
    again = Chain(keys, name="again")
    store.deliver(*chain.run(2), *again.run(4))
    assert health(store)["clones"] == []


@pytest.mark.parametrize("ahead_s", [3600, 365 * 86_400])
def test_a_clock_that_is_ahead_is_a_finding_and_its_gap_has_no_rows(
    either_store, chain, tmp_path, ahead_s
):
    store = either_store
    store.deliver(chain.seal(), now_s=START_S + 60)
    chain.time_s += ahead_s
    chain.restart()
    for minute in (2, 3):
        store.deliver(chain.seal(), now_s=START_S + 60 * minute)
    assert ("clock_ahead", 1, 2) in places(store.verify().notes)
    assert health(store)["clock_offset_s"] == ahead_s
    assert len(actuals(store, tmp_path)) == 90
    notes = setwatt_json("export", store.db, "--out", tmp_path / "out.csv")["notes"]
    assert any("after they arrived" in note for note in notes)


def test_a_clock_that_is_behind_shows_in_the_status_and_a_backlog_does_not(store, chain):
    now_s = int(time.time())
    store.deliver(chain.seal(), now_s=now_s)
    store.deliver(status(more={"time": now_s - 900}), topic=STATUS, retained=True, now_s=now_s)
    assert health(store)["clock_offset_s"] is None
    store.deliver(status(more={"time": now_s - 90}), topic=STATUS, now_s=now_s)
    assert health(store)["clock_offset_s"] == -90


@pytest.mark.parametrize(("age_s", "retained"), [(30, False), (0, True)])
def test_a_status_that_is_not_renewed_goes_stale(either_store, chain, age_s, retained):
    report = status(units=[{"id": "g1", "actual_mw": 101.5}])
    either_store.deliver(report, topic=STATUS, retained=retained, now_s=int(time.time()) - age_s)
    shown = health(either_store)
    assert (shown["online"], shown["state"], shown["units"]) == (False, "stale", [])
    assert "stale" in setwatt("fleet", either_store.db).stdout


@pytest.mark.parametrize("deleted", ["IN (2, 4)", "< 2", "> 3"])
def test_deleted_batches_are_seen_asked_for_and_taken_again(either_store, chain, deleted):
    store = either_store
    store.deliver(*chain.run(6))
    store.administer(f"DELETE FROM batches WHERE sequence {deleted}")
    assert health(store)["missing_batches"] == 2
    (request,) = setwatt_json("resend", store.db)["requests"]
    assert request["batches"] == 2
    (receipt,) = store.deliver(chain.seal(first_unreceipted=6)).receipts
    assert receipt.resend_from == request["first_batch"]
    assert receipt.through is None or receipt.through < receipt.resend_from
    again = [chain.messages[sequence] for sequence in range(receipt.resend_from, 7)]
    assert store.deliver(*again).receipts[0].through == 6
    assert (health(store)["batches"], health(store)["missing_batches"]) == (7, 0)
    assert store.verify().ok
    assert setwatt_json("resend", store.db)["requests"] == []


def test_what_the_gateway_has_dropped_is_not_asked_for(store, chain):
    store.deliver(*chain.run(5), chain.seal(oldest_held=3))
    store.administer("DELETE FROM batches WHERE sequence IN (1, 4)")
    answer = setwatt_json("resend", store.db, status=1)
    assert (answer["requests"][0]["first_batch"], answer["beyond_recall"]) == (4, 1)


def test_a_large_store_has_its_newest_batches_counted_or_all_on_request(store, chain, monkeypatch):
    monkeypatch.setattr("setwatt_host.fleet.overview.COUNTED_BATCHES", 4)
    monkeypatch.setattr("setwatt_host.fleet.overview.LEAST_PER_CHAIN", 1)
    store.deliver(*chain.run(9))
    store.administer("DELETE FROM batches WHERE sequence IN (1, 7)")
    assert health(store)["missing_batches"] == 1
    assert "--recount" in setwatt("fleet", store.db).stderr
    assert health(store, "--recount")["missing_batches"] == 2
