"""Drives a site through days of plant time and seeded faults, and keeps its own account of it."""

import math
import random
import time
from collections import Counter, deque

import numpy as np

from setwatt_host.store.traces import stored_trace
from soak import faults
from support.processes import wait_until
from support.rig import Rig, resident_mib

STEP_S = 2
SETPOINT_PERIOD_S = 6
LONGEST_FAULT_S = 300
# A reading may be this old and still count as fresh, even if UTC has stepped since.
FRESH_S = 4
KEYS = {
    "gateway": "scan_ms = 1000",
    "mqtt": "keepalive_seconds = 2",
    "modbus": "poll_ms = 2000\nheartbeat_seconds = 10\nrefresh_seconds = 30\ntimeout_ms = 100",
    "unit": "ramp_mw_per_min = 600\nbasepoint_mw = 100\nauto_resume = true",
}


class Run:
    def __init__(self, rig, seed):
        self.rig = rig
        self.rng = random.Random(seed)
        self.faults = Counter()
        self.gateway_is_up = False
        self.signal_is_up = True
        self.elapsed_s = 0
        # By UTC second: the setpoint and the fresh outputs in kW, each time that a gateway saw it.
        self.witnessed = {}
        # The times of the records that a gateway completed, and of those it was killed writing.
        self.owed = set()
        self.forgiven = set()
        self.memory_mib = []
        self._setpoint_kw = None
        self._outputs_kw = deque(maxlen=1 + FRESH_S // STEP_S)
        self._newest_record_s = None
        self._active = {}

    def start_gateway(self, runtime):
        self.rig.start_gateway(runtime)
        self.gateway_is_up = True
        self._setpoint_kw = None
        self._outputs_kw.clear()
        self._witness()

    def gateway_died(self):
        self.gateway_is_up = False
        self._newest_record_s = None
        self.forgiven.add(self._utc_s() - STEP_S)

    def play(self, length_s, kinds, count):
        """Each kind comes about equally often. Faults of different kinds may overlap."""
        end_s = self.elapsed_s + length_s
        plan = [kinds[index % len(kinds)] for index in range(count)]
        self.rng.shuffle(plan)
        starts = sorted(self.rng.randrange(self.elapsed_s, end_s) for _ in plan)
        while self.elapsed_s < end_s or plan or self._active:
            if plan and starts[0] <= self.elapsed_s and plan[0] not in self._active:
                starts.pop(0)
                self._begin(plan.pop(0))
            for kind, (mend_at_s, fault) in list(self._active.items()):
                if self.elapsed_s >= mend_at_s:
                    del self._active[kind]
                    next(fault, None)
            self.step()

    def _begin(self, kind):
        self.faults[kind.__name__] += 1
        fault = kind(self)
        next(fault)
        self._active[kind] = (self.elapsed_s + self.rng.randrange(4, LONGEST_FAULT_S), fault)

    def step(self):
        self.elapsed_s += STEP_S
        if not self.gateway_is_up:
            self.rig.conductor.pass_time(1000 * STEP_S)
            return
        bank = self.rig.banks[0]
        if self.signal_is_up and self.elapsed_s % SETPOINT_PERIOD_S == 0:
            wave = math.sin(self.elapsed_s / 90) + math.sin(self.elapsed_s / 417)
            self._setpoint_kw = round(100_000 + 5000 * wave)
            self.rig.master.order({"setpoint": self._setpoint_kw})
        if bank.setpoint_mw is not None:
            assert 40 <= bank.setpoint_mw <= 160, "the command left the limits"
            bank.actual_mw = round(bank.actual_mw + (bank.setpoint_mw - bank.actual_mw) / 4, 3)
        self.rig.conductor.advance(1000 * STEP_S)
        self._witness()

    def step_to_record_end(self, after_the_disk=False):
        """Take at least one step, and stop just as a record has been completed."""
        if self._utc_s() % 4:
            self.step()
        if after_the_disk and self._newest_record_s:
            wait_until(lambda: self.rig.has_spooled(self._newest_record_s), "the disk", 120)
        self.step()

    def drain(self):
        """Run on to the end of a batch, then wait, with the clock still, until ingest has all."""
        self.step()
        while self._utc_s() % 60 or self._utc_s() - 4 not in self.owed:
            self.step()
        rig, last_s = self.rig, self._utc_s() - 4

        def is_empty():
            if not rig.stored_batches():
                return False
            last = stored_trace(str(rig.db)).window(last_s, last_s + 2)
            # In this order: after a stall the newest batch comes first, and opens a gap as it does.
            return not np.isnan(last.assigned_mw).any() and not rig.is_missing_batches()

        wait_until(is_empty, "the spool to drain", timeout_s=170)

    def note_memory(self):
        self.memory_mib.append((resident_mib(self.rig.gateway), resident_mib(self.rig.ingest)))

    def _utc_s(self):
        return self.rig.conductor.utc_ms // 1000

    def _witness(self):
        time_s = self._utc_s()
        self._outputs_kw.append(round(1000 * self.rig.banks[0].actual_mw))
        seen = (self._setpoint_kw, tuple(self._outputs_kw))
        self.witnessed.setdefault(time_s, []).append(seen)
        if time_s % 4 and time_s - STEP_S not in self.owed:
            self._newest_record_s = time_s - STEP_S
            self.owed.add(self._newest_record_s)


def soak_rig(folder, length_s):
    start_s = (int(time.time()) - length_s) // 3600 * 3600 - 4 * 86_400
    return Rig(folder, stepped_from_s=start_s, relays=True, **KEYS)


def soak(rig, length_s, fault_count, seed):
    """Five sevenths of the time with every fault, then the rest with gateway and ingest spared."""
    run = Run(rig, seed)
    rig.start_ingest()
    run.start_gateway("micropython")
    run.play(length_s * 5 // 7, faults.ALL, fault_count - fault_count // 4)
    # MicroPython's heap has a fixed size, so the resident memory that counts is CPython's.
    next(faults.kill_gateway(run))
    run.step()
    run.start_gateway("cpython")
    run.drain()  # or an ingest that is still starting would seem to grow
    for _ in range(2):
        run.play(length_s // 7, faults.SPARING_PROCESSES, math.ceil(fault_count / 8))
        run.note_memory()
    return run
