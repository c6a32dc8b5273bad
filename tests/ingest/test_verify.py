import shutil
import sqlite3
from unittest import mock

import pytest

from setwatt.telemetry.record import NO_ACTUAL_0
from setwatt_host.verify import units
from setwatt_host.verify.findings import MOST_PER_KIND
from support.batches import START_S, Chain, flipped, signer_from
from support.commands import setwatt, setwatt_json
from support.stores import places, status


@pytest.fixture
def filled(store, chain):
    store.deliver(*chain.run(6))
    return store


def test_a_sound_store_verifies(either_store, chain, keys):
    either_store.deliver(*chain.run(75))
    result = setwatt_json("verify", either_store.db, "--keys", keys)
    assert (result["ok"], result["batches"], result["records"]) == (True, 75, 75 * 15)
    assert (result["figures"], result["problems"], result["notes"]) == (3, [], [])


@pytest.mark.parametrize("rules", ["pjm-2025", "nyiso-movement", "isone-5min"])
def test_the_figures_of_each_market_are_recomputed_across_midnight_and_a_restart(
    store, keys, rules
):
    chain = Chain(keys, rules=rules)
    chain.time_s -= 1200
    chain.run(32)
    chain.restart()
    chain.terms = chain.terms | {"response_kw_per_min": 3000}
    chain.run(20)
    store.deliver(*chain.messages.values())
    result = store.verify()
    assert (result.problems, result.notes) == ([], [])
    assert result.figures >= 3


def test_a_wrong_figure_is_named_with_its_batch(store, chain):
    while not (part := chain.part())[-1]:
        chain.seal(part)
    figure = next(figure for figure in part[-1] if figure.kind == "tracking")
    figure.values["mileage_kw"] += 2
    chain.seal(part)
    store.deliver(*chain.messages.values())
    (problem,) = store.verify().problems
    assert places([problem]) == [("figure", chain.sequence - 1, chain.sequence - 1)]
    assert "mileage_kw" in str(problem)


@pytest.mark.parametrize(
    ("rules", "kind", "names"),
    [
        ("nyiso-movement", "nyiso", ("checks", "index_ppm", "pce_kw", "nce_kw", "aauce_kw", "x")),
        ("isone-5min", "perfagc", ("samples", "estimate_ppm", "service_kw", "mean_kw", "x")),
    ],
)
def test_each_wrong_value_is_found_among_figures_that_are_checked_together(
    store, keys, monkeypatch, rules, kind, names
):
    chain = Chain(keys, rules=rules, response_kw_per_min=3000)
    parts = [chain.part() for _ in range(51)]
    figures = [figure for part in parts for figure in part[-1] if figure.kind == kind]
    for figure, name in zip(figures[1:], names, strict=False):
        figure.values[name] = figure.values.get(name, 0) + (1100 if name.endswith("ppm") else 2)
    store.deliver(*map(chain.seal, parts))
    one_by_one = mock.Mock(wraps=units.check_figure)
    monkeypatch.setattr(units, "check_figure", one_by_one)
    for problem, name in zip(store.verify().problems, names, strict=True):
        assert name in problem.detail
    assert sum(call.args[0].kind == kind for call in one_by_one.call_args_list) == len(names)


@pytest.mark.parametrize("rules", ["pjm-2015", "pjm-2025", "ercot"])
def test_only_the_wrong_ones_of_a_days_figures_are_checked_one_by_one(
    store, keys, monkeypatch, rules
):
    chain = Chain(keys, rules=rules, droop_ppm=50_000, governor_deadband_mhz=17)
    parts = [chain.part(75) for _ in range(26)]
    figures = [figure for part in parts for figure in part[-1]]
    wrong = [next(f for f in figures if f.kind == kind) for kind in ("tracking", rules)]
    for figure in wrong:
        figure.values[next(iter(figure.values))] += 2000
    store.deliver(*map(chain.seal, parts))
    one_by_one = mock.Mock(wraps=units.check_figure)
    monkeypatch.setattr(units, "check_figure", one_by_one)
    assert [problem.kind for problem in store.verify().problems] == ["figure"] * 2
    checked = [call.args[0] for call in one_by_one.call_args_list]
    assert sorted(each[:3] for each in checked) == sorted(each[:3] for each in wrong)


def test_a_signed_loss_is_reported_with_its_gap_and_the_figures_that_it_costs(store, chain, keys):
    batches = [*chain.run(75), chain.seal(losses=[chain.loss(8, 19)])]
    store.deliver(*batches[:10], *batches[20:])
    result = store.verify()
    assert result.ok and result.lost_batches == 10
    assert places(result.notes) == [
        ("lost", 10, 19),
        ("time_gap", None, None),
        ("unchecked", None, None),
    ]
    printed = setwatt("verify", store.db, "--keys", keys).stdout
    assert "g1 has no records for 10 min from 2026-01-01T00:10:00Z" in printed
    assert "10 batches reported lost" in printed.splitlines()[-1]


def test_a_loss_excuses_only_the_batches_that_it_names(store, chain):
    batches = [*chain.run(6), chain.seal(losses=[chain.loss(2, 3)])]
    store.deliver(batches[0], *batches[5:])
    assert places(store.verify().problems) == [("missing", 1, 1), ("missing", 4, 4)]


@pytest.mark.parametrize(
    ("removed", "expected"),
    [
        ("sequence < 2", [("missing", 0, 1)]),
        ("sequence = 3", [("missing", 3, 3)]),
        ("sequence > 3", [("cut_off", 4, 5)]),
        ("1", [("cut_off", 0, 5), ("empty", None, None)]),
    ],
)
def test_removed_batches_are_named(filled, removed, expected):
    filled.tamper(f"DELETE FROM batches WHERE {removed}")
    assert places(filled.verify().problems) == expected


def test_status_shows_a_cut_off_tail_that_the_bookkeeping_hides(filled):
    filled.deliver(status(next_sequence=9, first_unreceipted=6), topic="setwatt/site-1/status")
    result = filled.verify()
    assert (result.problems, places(result.notes)) == ([], [("backlog", 6, 8)])
    filled.tamper("DELETE FROM batches WHERE sequence > 3")
    filled.tamper("DELETE FROM chains")
    assert places(filled.verify().problems) == [("cut_off", 4, 5)]


def test_a_later_chain_proves_the_tail_of_the_one_before(filled, chain, keys):
    later = Chain(keys, name="later", start=6, previous=chain.previous)
    later.time_s = chain.time_s
    filled.deliver(later.seal())
    assert filled.verify().ok
    filled.tamper("DELETE FROM batches WHERE sequence = 5")
    filled.tamper("DELETE FROM chains")
    assert places(filled.verify().problems) == [("missing", 5, 5)]


def test_a_batch_in_another_place_or_from_another_history_is_named(filled, chain, keys):
    put = "UPDATE batches SET message = ? WHERE sequence = 2"
    filled.tamper(put, chain.messages[4])
    assert places(filled.verify().problems) == [("misfiled", 2, 2)]
    filled.tamper(put, "edited as text")
    assert places(filled.verify().problems) == [("malformed", 2, 2)]
    twin = Chain(keys)
    twin.run(2)
    filled.tamper(put, twin.seal(sealed_s=0))
    assert places(filled.verify().problems) == [("broken_link", 3, 3)]


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM hours WHERE unit = 'g1'",
        "DELETE FROM hours WHERE unit = ''",
        "UPDATE hours SET first_sequence = first_sequence + 1",
        "UPDATE hours SET start_s = start_s + 3600",
        "UPDATE hours SET last_sequence = 'text'",
    ],
)
def test_an_index_that_hides_records_or_events_fails(filled, chain, edit):
    filled.deliver(chain.seal(events=[[1000 * START_S, "hold", "g1", ""]]))
    filled.tamper(edit)
    assert {problem.kind for problem in filled.verify().problems} == {"hidden"}


def test_equal_copies_count_once_and_copies_that_differ_are_a_problem(filled, keys):
    filled.deliver(Chain(keys, name="again").seal())
    result = filled.verify()
    assert (result.ok, result.batches, result.records) == (True, 7, 90)
    other = Chain(keys, name="other")
    filled.deliver(other.seal(other.part(2, lambda r: r._replace(quality=NO_ACTUAL_0))))
    (problem,) = filled.verify().problems
    assert "2 records signed twice" in str(problem)


def test_a_key_that_has_handed_over_may_not_sign_on(filled, chain, tmp_path):
    old = chain.signer
    filled.deliver(chain.hand_over(signer_from(tmp_path / "new")), chain.seal())
    assert filled.verify().ok
    chain.signer = old
    filled.deliver(chain.seal())
    assert places(filled.verify().problems) == [("key_changed", 8, 8)]


def test_many_problems_are_counted_instead_of_listed(store, chain):
    store.deliver(*chain.run(2 * MOST_PER_KIND + 7)[::2])
    problems = store.verify().problems
    assert len(problems) == MOST_PER_KIND + 1
    assert "and 3 more findings of kind missing" in str(problems[-1])


def test_one_gateway_can_be_verified_apart_from_the_rest(filled, chain, keys):
    other = Chain(keys, "site-2")
    filled.deliver(other.seal(), topic=other.topic)
    signer_from(keys, "site-3")
    filled.tamper(
        "UPDATE batches SET message = ? WHERE sequence = 1", flipped(chain.messages[1], -1)
    )
    assert "site-3: has a key, but" in setwatt("verify", filled.db, "--keys", keys, status=1).stdout
    assert setwatt_json("verify", filled.db, "--keys", keys, "--gateway", "site-2")["batches"] == 1
    refusal = setwatt("verify", filled.db, "--keys", keys, "--gateway", "x", status=2).stderr
    assert "one of 'site-1', 'site-2'" in refusal


def test_an_empty_store_is_not_ok(either_store, chain, keys):
    either_store.deliver()
    assert "holds no batches" in setwatt("verify", either_store.db, "--keys", keys, status=1).stdout


def test_verify_creates_and_alters_nothing(filled, keys, tmp_path):
    def snapshot():
        return {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    (tmp_path / "empty.db").touch()
    (tmp_path / "text.db").write_text("time,setpoint_mw\n" * 99)
    before = snapshot()
    setwatt("verify", filled.db, "--keys", keys)
    for name, words in {
        "absent.db": "does not exist",
        "empty.db": "not a telemetry store",
        "text.db": "not a database",
        "keys": "is a folder",
    }.items():
        assert words in setwatt("verify", tmp_path / name, "--keys", keys, status=2).stderr
    assert snapshot() == before


def test_a_truncated_file_is_called_damaged(filled, keys):
    filled.db.write_bytes(filled.db.read_bytes()[:10_000])
    assert "is damaged" in setwatt("verify", filled.db, "--keys", keys, status=1).stderr


def test_verify_sees_what_a_killed_ingest_left_in_its_log(store, chain, tmp_path):
    store.deliver()
    reader = sqlite3.connect(store.db)
    reader.executescript("PRAGMA journal_mode = WAL; SELECT * FROM batches")
    store.deliver(*chain.run(2))
    for suffix in ("", "-wal"):
        shutil.copy(f"{store.db}{suffix}", tmp_path / f"killed.db{suffix}")
    reader.close()
    store.db = tmp_path / "killed.db"
    assert store.verify().batches == 2
