"""The quantities that a record holds beyond its eleven fields, from the spool to an export."""

import asyncio
import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt.telemetry import columns
from setwatt.telemetry.record import NO_VALUE
from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import read_batch
from setwatt_host.batches.varints import CodedRecords, decode_records
from setwatt_host.quantities import FURTHER_FIELDS
from setwatt_host.store.traces import stored_trace
from support import release1
from support.batches import START_S, record_at
from support.commands import setwatt
from support.portable.telemetry import Rig, fields_of, unpack

NAMES = ["reactive", "voltage", "avr"]
ROWS = [[-12_500, 138_200, 1], [None, 138_150, 0], [7, 138_150, None]]
_RELEASE_1_SEALS = """
import asyncio, json, sys
from setwatt.journal import Journal
from setwatt.platform.clock import Clock
from setwatt.telemetry.service import Telemetry

async def main():
    telemetry = Telemetry(json.loads(sys.argv[1]), Clock(), Journal(Clock()))
    await telemetry.close()
    for sequence in range(telemetry.next_sequence):
        print((await telemetry.read_batch(sequence))[1].hex())

asyncio.run(main())
"""


def with_further(chain):
    return chain.seal([*chain.part(len(ROWS)), NAMES, ROWS])


def exported(run, store):
    path = store.db.with_name("out.csv")
    run("export", store.db, "--out", path)
    with path.open() as file:
        return list(csv.DictReader(file))


def test_further_fields_are_exported_in_their_units_with_gaps_left_empty(chain, store):
    store.deliver(chain.seal(chain.part(1)), with_further(chain))
    rows = exported(setwatt, store)[1::2]
    assert [(row["reactive_mvar"], row["voltage_kv"], row["avr"]) for row in rows] == [
        ("", "", ""),
        ("-12.5", "138.2", "1"),
        ("", "138.15", "0"),
        ("0.007", "138.15", ""),
    ]
    assert float(rows[0]["frequency_hz"]) == record_at(START_S).frequency_mhz / 1000
    assert "reactive_setpoint_mvar" not in rows[0]
    assert not store.verify().problems


def test_a_point_that_is_mapped_on_a_later_day_is_in_the_trace_and_the_export(chain, store):
    chain.time_s = START_S + 86_400 - 8
    store.deliver(chain.seal(chain.part(2)), with_further(chain))
    source = stored_trace(store.db)
    volts = source.window(source.start_s, source.end_s).column("voltage_kv")
    np.testing.assert_equal(volts[::2], [math.nan, math.nan, 138.2, 138.15, 138.15])
    assert exported(setwatt, store)[-1]["voltage_kv"] == "138.15"


@given(st.data())
def test_property_runs_with_different_further_fields_decode_together(data):
    values = st.sampled_from([NO_VALUE, 0, 1]) | st.integers(1 - 2**31, 2**31 - 1)
    names = st.lists(st.sampled_from([*FURTHER_FIELDS, "of_a_later_firmware"]), unique=True)
    runs, expected = [], []
    for these in [NAMES, *data.draw(st.lists(names, max_size=4))]:
        rows = data.draw(st.lists(st.tuples(*[values] * len(these)), min_size=1, max_size=4))
        records = [record_at(START_S + 4 * place) for place in range(len(rows))]
        further = (tuple(these), CodedRecords(len(rows), *columns.pack(rows, 0))) if these else None
        runs.append(CodedRecords(len(rows), *columns.pack(records), further))
        for record, row in zip(records, rows, strict=True):
            known = dict(zip(these, row, strict=True))
            expected.append([*record, *(known.get(name, NO_VALUE) for name in FURTHER_FIELDS)])
    assert all(run.is_whole() for run in runs)
    assert decode_records(runs).tolist() == expected


@pytest.mark.parametrize(
    "further",
    [
        3,
        [],
        [[], 0, b""],
        ["a", 0, b"\0"],
        [[1], 0, b"\0"],
        [[[]], 0, b"\0"],
        [["avr"], 0, b""],
        [["avr"], 1, b"\0"],
        [["avr"], 2, bytes(15)],
        [["avr", "avr"], 0, b"\0\0"],
        [list(map(str, range(33))), 0, bytes(33)],
    ],
)
def test_further_fields_outside_the_format_are_refused(chain, further):
    with pytest.raises(MalformedBatch, match="out of form"):
        read_batch(chain.resigned(lambda fields: fields[9][0][1].update({5: further})))


def test_release_1_stores_and_verifies_a_batch_with_further_fields(chain, store, tmp_path):
    ingest = """
import pathlib, sys
from setwatt_host.ingest.store import commit_group
from setwatt_host.ingest.intake import Intake, Message
from setwatt_host.ingest.schema import open_store
message = Message("setwatt/site-1/telemetry", bytes.fromhex(sys.argv[3]), False)
with open_store(pathlib.Path(sys.argv[1]), write=True) as database:
    sorted_ = Intake(pathlib.Path(sys.argv[2])).sort(database, [message])
    outcome = commit_group(database, sorted_, 1767225700)
print(outcome.stored, len(outcome.receipts))
"""
    assert release1.python("-c", ingest, store.db, store.keys, with_further(chain).hex()) == "1 1\n"
    release1.setwatt("verify", store.db, "--keys", store.keys)
    before, after = exported(release1.setwatt, store), exported(setwatt, store)
    assert len(before) == 6 and "voltage_kv" not in before[0]
    assert all(old.items() < new.items() for old, new in zip(before, after, strict=True))
    assert after[0]["voltage_kv"] == "138.2"


@pytest.fixture
def cut_off(tmp_path):
    """A gateway that lost power with one batch sealed and one open, both with further fields."""
    rig = Rig(str(tmp_path), batch_seconds=8)
    rig.config["units"][0]["recorded"] = NAMES

    async def run():
        rig.start()
        for place, row in enumerate(ROWS):
            rig.taken.append(record_at(START_S + 4 * place))
            rig.telemetry.add_record("g1", rig.taken[-1], [], row)
            rig.telemetry.kept.put("g1 voltage_setpoint", 138_000 + place, soon=True)
            await rig.telemetry.flush()

    asyncio.run(run())
    return rig


def test_the_open_batch_keeps_its_further_fields_over_a_power_cut(cut_off):
    async def restart():
        del cut_off.config["units"][0]["recorded"]  # the names are the old run's too
        cut_off.start()
        assert cut_off.telemetry.kept.take("g1 voltage_setpoint") == 138_002
        await cut_off.telemetry.close()
        return [(await cut_off.telemetry.read_batch(sequence))[1] for sequence in (0, 1)]

    runs = [read_batch(message).units[0].records for message in asyncio.run(restart())]
    assert decode_records(runs)[:, 11:14].tolist() == [
        [NO_VALUE if value is None else value for value in row] for row in ROWS
    ]


def test_a_gateway_that_rolls_back_to_release_1_loses_no_record(cut_off):
    lines = release1.python("-c", _RELEASE_1_SEALS, json.dumps(cut_off.config)).split()
    messages = [bytes.fromhex(line) for line in lines]
    parts = [part for message in messages for part in fields_of(message).get("units", ())]
    assert [record for part in parts for record in unpack(*part[3:6])] == cut_off.taken
    assert read_batch(messages[0]).units[0].records.further[0] == tuple(NAMES)


def test_kept_values_do_not_swell_the_head_while_no_records_come(tmp_path):
    rig = Rig(str(tmp_path))

    async def run():
        await rig.record(15)
        for value in range(300):
            rig.telemetry.kept.put("g1 +", value, soon=True)
            rig.clock.advance(4000)
            await rig.telemetry.flush()

    asyncio.run(run())
    assert (tmp_path / "state/spool/head").stat().st_size < 2000
