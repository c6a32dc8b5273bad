"""Sixteen units on one Linux gateway, in real time, all on one Modbus connection."""

import tempfile
import time

import numpy as np

from bench import workload
from bench.footprint import cpu_s
from bench.result import Result
from setwatt_host.store.traces import stored_trace
from setwatt_host.verify import verify_store
from support.rig import Rig, resident_mib

LENGTH_S = 120
_SETTLING_S = 8


def run_with(count):
    keys = {"gateway": "batch_seconds = 20", "unit": workload.UNIT_KEYS}
    with tempfile.TemporaryDirectory() as folder, Rig(folder, units=count, **keys) as rig:
        rig.start_ingest()
        rig.start_gateway()
        before_s, began = cpu_s(rig.gateway), time.monotonic()
        start_s = (int(time.time()) + _SETTLING_S) // 4 * 4
        while time.time() < start_s + LENGTH_S + 24:
            workload.order_and_follow(rig, time.time())  # or the meters would be found frozen
            time.sleep(2)
        percent = 100 * (cpu_s(rig.gateway) - before_s) / (time.monotonic() - began)
        assert verify_store(str(rig.db), rig.keys).ok
        missed = 0
        for number in range(1, count + 1):
            trace = stored_trace(str(rig.db), unit=f"g{number}").window(start_s, start_s + LENGTH_S)
            missed += np.isnan(trace.setpoint_mw + trace.actual_mw).reshape(-1, 2).any(axis=1).sum()
        cost = f"{percent:.1f} % of a core, {resident_mib(rig.gateway):.1f} MiB"
    return missed, f"{missed} of {count * LENGTH_S // 4} records missed or flagged; {cost}"


def measure():
    missed, words = run_with(16)
    baseline = f"one unit: {run_with(1)[1]}"
    return [
        Result("16 units on one Linux gateway", words, baseline, "no missed record", not missed)
    ]
