"""Traces, events and the fleet's health, read back from a store."""

import csv
import time

import numpy as np
import pytest

from setwatt.telemetry.record import NO_ACTUAL_1
from setwatt_host.store.events import AlarmSpan, stored_alarms, stored_events
from setwatt_host.store.traces import stored_trace
from support.batches import START_S, Chain, setpoint_kw, signer_from
from support.commands import setwatt, setwatt_json
from support.stores import status

START_MS = 1000 * START_S


def exported(store, tmp_path, *options):
    setwatt("export", store.db, "--out", tmp_path / "out.csv", *options)
    with (tmp_path / "out.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_window_holds_the_signed_readings_across_midnight(either_store, chain):
    chain.time_s -= 92
    either_store.deliver(*chain.run(3))
    trace = stored_trace(either_store.db)
    assert (trace.gateway, trace.unit, trace.terms.response_mw_per_min) == ("site-1", "g1", 20)
    assert (trace.start_s, trace.end_s) == (START_S - 92, START_S + 88)
    window = trace.window(START_S - 95, START_S + 91)
    inside = [setpoint_kw(time_s) / 1000 for time_s in range(trace.start_s, trace.end_s, 2)]
    assert window.start_s == START_S - 94
    np.testing.assert_array_equal(window.setpoint_mw, [np.nan, *inside, np.nan, np.nan])
    assert {len(each) for each in vars(window).values() if isinstance(each, np.ndarray)} == {93}
    assert len(trace.window(START_S, START_S)) == 0


def test_export_leaves_gaps_and_bad_readings_empty(store, chain, tmp_path):
    chain.seal(chain.part(1, lambda record: record._replace(quality=NO_ACTUAL_1)))
    chain.time_s += 4
    chain.seal(chain.part(1))
    store.deliver(*chain.messages.values())
    rows = exported(store, tmp_path)
    assert rows[0]["time"] == "2026-01-01T00:00:00Z"
    assert float(rows[0]["actual_mw"]) == setpoint_kw(START_S - 12) / 1000
    assert [bool(row["actual_mw"]) for row in rows] == [True, False, False, False, True, True]


def test_an_export_scores_the_same_as_its_store(store, chain, tmp_path):
    store.deliver(*chain.run(70))
    exported(store, tmp_path)
    from_store, from_file = (
        setwatt_json("score", source, "--rules", "pjm-2015")["intervals"]
        for source in (store.db, tmp_path / "out.csv")
    )
    assert from_store == from_file and from_store[0]["score"] > 0.9


def test_export_asks_which_unit_and_takes_a_span(store, chain, keys, tmp_path):
    other = Chain(keys).part(change=lambda record: record._replace(assigned_kw=7000), unit="g2")
    store.deliver(chain.seal(chain.part(), other))
    refusal = setwatt("export", store.db, "--out", tmp_path / "out.csv", status=2).stderr
    assert "Give --unit, one of 'g1', 'g2'" in refusal
    span = ("--from", "2026-01-01 00:00:10", "--to", "2026-01-01 00:00:14", "--time-zone", "UTC")
    rows = exported(store, tmp_path, "--unit", "g2", *span)
    assert [(row["time"][-3:], row["assigned_mw"]) for row in rows] == [
        ("10Z", "7.0"),
        ("12Z", "7.0"),
    ]


def test_a_failed_export_loses_nothing(store, chain, tmp_path):
    store.deliver(*chain.run(2))
    before = store.db.read_bytes()
    assert "one of the inputs" in setwatt("export", store.db, "--out", store.db, status=2).stderr
    assert store.db.read_bytes() == before
    out = tmp_path / "out.csv"
    out.write_text("mine")
    store.tamper("UPDATE batches SET message = x'00' WHERE sequence = 1")
    assert "batch 1 of site-1" in setwatt("export", store.db, "--out", out, status=1).stderr
    assert out.read_text() == "mine"


def test_a_clock_that_was_decades_out_does_not_fill_the_disk(store, chain, tmp_path):
    chain.seal()
    chain.time_s += 60 * 365 * 86_400
    chain.restart()
    store.deliver(chain.messages[0], chain.seal())
    assert len(exported(store, tmp_path)) == 60
    assert len(exported(store, tmp_path, "--to", "2026-01-01T00:01Z")) == 30
    assert "If its clock was wrong" in stored_trace(store.db).notes[0]
    assert store.verify().records == 30


def test_records_signed_twice_with_different_values_are_left_out(store, chain, keys):
    other = Chain(keys, name="other")
    store.deliver(chain.seal(), other.seal(other.part(1, lambda r: r._replace(actual_0_kw=1))))
    trace = stored_trace(store.db)
    assert np.isnan(trace.window(START_S, START_S + 6).actual_mw).tolist() == [True, True, False]
    assert "signed twice" in trace.notes[0]


def test_a_window_has_the_terms_of_its_time_and_a_change_is_noted(store, chain):
    chain.seal()
    chain.terms = chain.terms | {"response_kw_per_min": 5000}
    store.deliver(chain.messages[0], chain.seal())
    trace = stored_trace(store.db)
    assert trace.terms.response_mw_per_min == 5
    assert trace.window(START_S, START_S + 60).terms.response_mw_per_min == 20
    assert "5 MW/min, 40 to 160 MW at 2026-01-01T00:01:00Z" in trace.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"droop_ppm": 40_000}, "droop 0.04"),
        ({"governor_deadband_mhz": 0}, "deadband 0 Hz"),
        ({"responsive_kw": 90_000}, "90 MW responsive"),
        ({"storage": True}, "storage"),
    ],
)
def test_the_note_on_changed_terms_shows_whichever_changed(store, chain, change, words):
    chain.seal()
    chain.terms = chain.terms | change
    store.deliver(chain.messages[0], chain.seal())
    assert f"160 MW, {words} at 2026-01-01T00:01:00Z" in stored_trace(store.db).notes[0]


@pytest.fixture
def eventful(either_store, chain):
    events = [
        [START_MS, "alarm", "g1", "unit_stale: no answer: check the cable"],
        [START_MS + 1000, "alarm", "g2", "poor_score: low"],
        [START_MS + 2000, "alarm", "", "mqtt_down: =1+1"],
        [START_MS + 3000, "alarm_cleared", "", "mqtt_down"],
        [START_MS + 9_000_000, "started", "", "setwatt"],
    ]
    again = Chain(either_store.keys, name="again").seal(units=[], events=events[:1])
    either_store.deliver(again, *(chain.seal(events=[event]) for event in events))
    return either_store


def test_a_unit_has_its_own_events_and_the_gateways_once_each(eventful):
    def times_ms(*arguments):
        return [event.time_ms - START_MS for event in stored_events(eventful.db, None, *arguments)]

    assert times_ms("g1") == [0, 2000, 3000, 9_000_000]
    assert times_ms(None, START_S + 1, START_S + 3) == [1000, 2000]


def test_an_alarm_lasts_until_it_clears_or_the_gateway_restarts(eventful):
    stale = ("unit_stale", "g1", "no answer: check the cable", START_MS)
    assert stored_alarms(eventful.db, None, "g1", START_S + 7200, START_S + 7300) == [
        AlarmSpan(*stale)
    ]
    assert stored_alarms(eventful.db, None, "g1") == [
        AlarmSpan(*stale, START_MS + 9_000_000),
        AlarmSpan("mqtt_down", "", "=1+1", START_MS + 2000, START_MS + 3000),
    ]


def test_exported_events_stay_text_in_a_spreadsheet(store, chain, tmp_path):
    store.deliver(chain.seal(events=[[START_MS + 5, "login", "", "=1+1"]]))
    assert exported(store, tmp_path, "--events") == [
        {"time": "2026-01-01T00:00:00.005Z", "unit": "", "event": "login", "detail": "'=1+1"}
    ]


def test_fleet_shows_contact_backlog_gaps_alarms_and_score(either_store, chain, keys):
    now_s, topic = int(time.time()), "setwatt/site-1/status"
    signer_from(keys, "site-2")
    either_store.deliver(*chain.run(4)[::3], now_s=now_s - 900)
    report = status([{"name": "poor\x1bscore"}], [{"id": "g1", "score": 0.61}], backlog_batches=12)
    either_store.deliver(report, topic=topic, now_s=now_s - 300)
    # Neither the broker's replay nor the last will is contact, and the will erases nothing.
    either_store.deliver(report, topic=topic, retained=True, now_s=now_s)
    either_store.deliver(b'{"version": 1, "online": false}', topic=topic, now_s=now_s)

    table = setwatt("fleet", either_store.db, "--keys", keys).stdout.splitlines()
    assert (
        " ".join(table[1].split()) == r"site-1 offline 5 min ago poor\x1bscore 12 2 0 0.610 - - -"
    )
    assert " ".join(table[2].split()) == "site-2 - never - - 0 0 - - - -"
    (health,) = setwatt_json("fleet", either_store.db)["gateways"]
    assert (health["last_contact_s"], health["scores"]) == (now_s - 300, {"g1": 0.61})
