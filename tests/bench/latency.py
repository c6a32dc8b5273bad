"""From a master sending a setpoint to the unit seeing the Modbus write."""

import asyncio
import tempfile
import threading
import time

import numpy as np

from bench import workload
from bench.result import Result
from setwatt.journal import Journal
from setwatt.spool.service import Telemetry
from setwatt_host.demo.registers import RegisterBank
from setwatt_host.site.load import load_site
from support.batches import record_at
from support.portable import ManualClock
from support.rig import Rig

TARGETS_MS = {"cpython": 5, "micropython": 20}
BACKLOG_BATCHES = 6000
PAUSE_S = 0.005


class WatchedBank(RegisterBank):
    def __init__(self, device):
        self.changed = threading.Event()
        self._setpoint_mw = None
        super().__init__(device)

    @property
    def setpoint_mw(self):
        return self._setpoint_mw

    @setpoint_mw.setter
    def setpoint_mw(self, megawatts):
        if megawatts != self._setpoint_mw:
            self._setpoint_mw, self.changed_at = megawatts, time.perf_counter()
            self.changed.set()


def fill_spool(rig):
    async def fill():
        start_s = int(time.time()) // 4 * 4 - 4 * BACKLOG_BATCHES - 60
        clock = ManualClock(1000 * start_s)
        telemetry = Telemetry(load_site(rig.site).compile(), clock, Journal(clock))
        for time_s in range(start_s, start_s + 4 * BACKLOG_BATCHES, 4):
            clock.advance(4000)
            telemetry.add_record("g1", record_at(time_s), [])
            await telemetry.flush()
        await telemetry.close()

    asyncio.run(fill())


def sample_ms(rig, going_on):
    bank, latencies = rig.banks[0], []
    while going_on(len(latencies)):
        bank.changed.clear()
        sent_at = time.perf_counter()
        rig.master.order({"setpoint": 100_000 if bank.setpoint_mw != 100 else 100_100})
        assert bank.changed.wait(5)
        latencies.append(1000 * (bank.changed_at - sent_at))
        time.sleep(PAUSE_S)
    return latencies


def words(latencies):
    median, p99 = np.percentile(latencies, [50, 99])
    return f"p99 {p99:.2f} ms, median {median:.2f} ms, of {len(latencies):,} setpoints"


def measure_on(runtime):
    keys = {"gateway": "batch_seconds = 4", "bank": WatchedBank}
    with tempfile.TemporaryDirectory() as folder, Rig(folder, **keys) as rig:
        fill_spool(rig)
        rig.start_gateway(runtime)
        rig.gateway.wait_for("mqtt_connected")
        time.sleep(1.5)  # for the first poll
        rig.start_ingest()
        workload.await_batches(rig, 20)
        busy = sample_ms(rig, lambda n: n % 100 or rig.stored_batches() < BACKLOG_BATCHES)
        idle = sample_ms(rig, lambda n: n < 1000)
    return Result(
        f"Setpoint sent to Modbus write seen, on {runtime}, while a backlog drains",
        words(busy),
        f"with no backlog: {words(idle)}",
        f"p99 of {TARGETS_MS[runtime]} ms",
        np.percentile(busy, 99) <= TARGETS_MS[runtime],
    )


def measure():
    return [measure_on(runtime) for runtime in TARGETS_MS]
