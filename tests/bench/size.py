"""Bytes per record on PJM's real RegD day, through the gateway's own control, figures and spool."""

import asyncio
import json
import tempfile

import numpy as np

from bench.result import Result
from setwatt.journal import UnitJournal
from setwatt.metrics import UnitMetrics
from setwatt.telemetry.record import Record
from setwatt_host.readers import read_signal
from setwatt_host.sim import rig as simulator
from setwatt_host.sim.units import plant_for, schedule_for, unit_keys
from support.needs import shared
from support.portable.telemetry import START_S, Rig

TARGET_BYTES = 32
PLANT = "battery"
# The simulator has no grid. Without a wandering frequency, one column would cost nothing.
FREQUENCY_STEP_MHZ = 5


def simulated_day():
    """The terms and the records of a unit that follows the signal."""
    signal = read_signal(shared("data/pjm/regd_2020-07-22.csv"))
    keys = unit_keys(PLANT)
    schedule = schedule_for(keys, signal.values, signal.period_s, START_S)
    rig = simulator.Rig(keys, plant_for(PLANT, schedule), START_S)
    records, take_reading = [], rig.unit.take_reading

    def keep(time_s):
        record, figures = take_reading(time_s)
        records.extend([record] if record else [])
        return record, figures

    rig.unit.take_reading = keep
    for setpoint_mw in schedule.setpoint_mw:
        rig.scan({"setpoint": round(1000 * setpoint_mw)})
        for _ in range(signal.period_s - 1):
            rig.scan()
    wander_mhz = np.random.default_rng(0).normal(0, FREQUENCY_STEP_MHZ, len(records))
    return rig.unit.settings["terms"], [
        record._replace(frequency_mhz=60_000 + round(step_mhz))
        for record, step_mhz in zip(records, wander_mhz, strict=True)
    ]


async def signed_bytes(folder: str, terms, records: list[Record]) -> int:
    rig = Rig(folder, spool_bytes=256 << 20)
    rig.config["units"][0]["terms"] = terms
    rig.start()
    metrics = UnitMetrics(terms, UnitJournal(rig.journal, "g1"))
    for index, record in enumerate(records):
        rig.telemetry.add_record("g1", record, metrics.add(record))
        rig.clock.advance(4000)
        if index % 15 == 14:
            await rig.telemetry.flush()
    await rig.finish()
    assert rig.iso.records() == records
    sequences = range(rig.telemetry.next_sequence)
    return sum([len((await rig.telemetry.read_batch(each))[1]) for each in sequences])


def measure() -> list[Result]:
    terms, records = simulated_day()
    as_json = sum(len(json.dumps(each._asdict(), separators=(",", ":"))) for each in records)
    results = []
    for rules in ("pjm-2015", "nyiso-movement"):  # NYISO's rules sign the most figures
        with tempfile.TemporaryDirectory() as folder:
            size = asyncio.run(signed_bytes(folder, terms | {"rules": rules}, records))
        results.append(
            Result(
                f"Bytes per record on the RegD day, signed, with {rules} figures",
                f"{size / len(records):.1f}",
                f"{as_json / len(records):.0f} as compact JSON, unsigned",
                str(TARGET_BYTES),
                size <= TARGET_BYTES * len(records),
            )
        )
    return results
