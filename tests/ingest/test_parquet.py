"""`export` to Parquet, read back by DuckDB."""

import duckdb
import pytest

from setwatt.telemetry.record import NO_ACTUAL_1, NO_FREQUENCY, Record
from setwatt_host.fleet import parquet
from support.batches import START_S, Chain, record_at
from support.commands import setwatt, setwatt_json
from support.stores import ARRIVAL_S

EVENT = [1000 * START_S + 5, "hold", "g1", "=1+1 ü"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "fleet.parquet"


def export(store, out, *options):
    return setwatt_json("export", store.db, "--out", out, *options)


def select(out, columns, rest=""):
    files = out / "*.parquet" if out.is_dir() else out
    return duckdb.sql(f"SELECT {columns} FROM '{files}' {rest}").fetchall()


def test_every_signed_field_of_a_record_can_be_got_back(either_store, chain, out):
    def flagged(record):
        return record._replace(state=1 | 4 << 3 | 0x140, basepoint_kw=-1500, quality=0x180)

    chain.time_s -= 32  # across midnight
    parts = [chain.part(), chain.part(change=flagged)]
    either_store.deliver(*map(chain.seal, parts))
    assert export(either_store, out)["rows"] == 30
    powers = [f"round(1000 * {name[:-2]}mw)" for name in Record._fields if name.endswith("kw")]
    fields = f"epoch(time), {', '.join(powers)}, round(1000 * frequency_hz), state, quality"
    assert select(out, fields) == [tuple(record) for part in parts for record in part[3]]

    columns = """gateway, unit, agc_state, unit_mode, local_hold, on_control, pickup,
        basepoint_assumed, clock_stepped, rules, response_mw_per_min, low_mw, high_mw, storage,
        epoch(running_since), chain, epoch(sealed), epoch(received), disputed, reactive_mvar"""
    assert select(out, f"DISTINCT {columns}", "WHERE sequence = 1") == [
        (
            *("site-1", "g1", "ACTIVE", "REGULATE", True, False, True, True, True),
            *("pjm-2015", 20, 40, 160, False, START_S - 32),
            *(chain.id.hex(), chain.time_s, ARRIVAL_S, False, None),
        )
    ]


def test_what_is_missing_is_null_and_a_gap_has_no_rows(store, chain, out):
    chain.seal(chain.part(1, lambda record: record._replace(quality=NO_ACTUAL_1 | NO_FREQUENCY)))
    chain.time_s += 365 * 86_400
    store.deliver(chain.messages[0], chain.seal(chain.part(1)))
    export(store, out)
    first, second = select(out, "actual_0_mw, actual_1_mw, frequency_hz")
    assert first == (record_at(START_S).actual_0_kw / 1000, None, None) and None not in second


def test_further_fields_and_terms_are_null_until_the_site_has_them(store, chain, out):
    chain.seal(chain.part(1))
    chain.terms = chain.terms | {"droop_ppm": 50_000}
    chain.seal(
        [*chain.part(2), ("reactive", "voltage", "avr"), [(-12_500, 138_200, 1), (0, None, 0)]]
    )
    store.deliver(*chain.messages.values())
    export(store, out)
    assert select(out, "droop") == [(None,), (0.05,), (0.05,)]
    assert select(out, "reactive_mvar, voltage_kv, avr") == [
        (None, None, None),
        (-12.5, 138.2, True),
        (0, None, False),
    ]


def test_it_takes_the_fleet_or_a_gateway_a_unit_and_a_span(store, chain, keys, out):
    def exported(*options):
        export(store, out, *options)
        return select(out, "gateway, unit, count(*)", "GROUP BY ALL ORDER BY ALL")

    other = Chain(keys, "site-2")
    store.deliver(chain.seal(chain.part(), Chain(keys).part(5, unit="g2")))
    store.deliver(*other.run(2), topic=other.topic)
    assert exported() == [("site-1", "g1", 15), ("site-1", "g2", 5), ("site-2", "g1", 30)]
    assert exported("--unit", "g2") == [("site-1", "g2", 5)]
    assert exported("--gateway", "site-2", "--from", "2026-01-01T00:01:20Z") == [
        ("site-2", "g1", 10)
    ]
    assert exported("--to", "2025-01-01") == []
    refusal = setwatt("export", store.db, "--out", out, "--unit", "g3", status=2).stderr
    assert "one of 'g1', 'g2'" in refusal


def test_events_and_figures_have_files_of_their_own(store, chain, keys, out):
    parts = [chain.part() for _ in range(70)]
    store.deliver(*map(chain.seal, parts), chain.seal(events=[EVENT]))
    store.deliver(Chain(keys, name="again").seal(units=[], events=[EVENT]))
    export(store, out, "--events")
    assert select(out, "epoch_ms(time), event, unit, detail") == [tuple(EVENT)]
    export(store, out, "--figures")
    signed = [(*f[:3], *value) for part in parts for f in part[-1] for value in f.values.items()]
    found = select(out, "kind, epoch(time), epoch(until), name, value")
    assert signed and sorted(found) == sorted(signed)


def test_append_adds_each_record_once_however_late_it_comes(either_store, chain, keys, out):
    store, batches = either_store, chain.run(5)
    store.deliver(batches[0], batches[3])
    assert export(store, out, "--append")["rows"] == 30
    first = (out / "part-000001.parquet").read_bytes()
    assert export(store, out, "--append") == {"out": None, "rows": 0, "notes": []}
    store.deliver(batches[1], batches[2], batches[4], Chain(keys, name="again").seal())
    assert export(store, out, "--append")["rows"] == 45
    assert select(out, "epoch(time)", "ORDER BY 1") == [(START_S + 4 * n,) for n in range(75)]
    assert (out / "part-000001.parquet").read_bytes() == first
    assert len(list(out.iterdir())) == 2


def test_an_append_that_is_overtaken_does_not_write_over_the_others_part(
    store, chain, out, monkeypatch
):
    def overtaken(*arguments):
        monkeypatch.undo()
        store.deliver(chain.seal())
        export(store, out, "--append")
        store.deliver(chain.seal())
        export(store, out, "--append")
        yield from parquet._tables(*arguments)

    store.deliver(chain.seal())
    monkeypatch.setattr(parquet, "_tables", overtaken)
    assert "Another" in setwatt("export", store.db, "--out", out, "--append", status=1).stderr
    assert select(out, "count(*)") == [(45,)]


def test_a_clone_is_marked_and_its_quarantine_takes_the_export_back(store, chain, keys, out):
    store.deliver(chain.seal())
    export(store, out, "--append")
    clone = Chain(keys, name="clone")
    store.deliver(clone.seal(clone.part(30, lambda r: r._replace(actual_0_kw=1))), chain.seal())
    export(store, out, "--append")
    assert select(out, "disputed, count(*)", "GROUP BY 1 ORDER BY 1") == [(False, 15), (True, 45)]

    setwatt("quarantine", store.db, "--chain", clone.id.hex(), "--reason", "a clone")
    refusal = setwatt("export", store.db, "--out", out, "--append", status=2).stderr
    assert "part-000002.parquet has batches of site-1" in refusal
    (out / "part-000002.parquet").unlink()
    assert "a clone" in export(store, out, "--append")["notes"][0]
    assert select(out, "chain, disputed, count(*)", "GROUP BY ALL") == [(chain.id.hex(), False, 30)]
    assert export(store, out.with_name("clone.parquet"), "--chain", clone.id.hex())["rows"] == 30


def test_a_failed_or_mistaken_append_changes_nothing(store, chain, out):
    def refusal(*options, status=2):
        return setwatt("export", store.db, "--out", out, *options, status=status).stderr

    store.deliver(chain.seal())
    export(store, out, "--append")
    store.deliver(*chain.run(2))
    assert "other options" in refusal("--append", "--events")
    assert "is a folder" in refusal()
    store.tamper("UPDATE batches SET message = x'00' WHERE sequence = 2")
    assert "batch 2 of site-1" in refusal("--append", status=1)
    (part,) = out.iterdir()
    part.write_bytes(b"PAR1")
    assert "is damaged" in refusal("--append")
