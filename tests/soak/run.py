"""Drives a generator and a battery through days of plant time and seeded faults."""

import math
import time
from collections import Counter

import numpy as np

from referee import mishaps
from referee.case import STEP_S, Unit
from referee.match import Match
from referee.mishaps import Director, Mishap
from setwatt_host.errors import InputError
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.store.traces import stored_trace
from soak import faults
from soak.audit import Audit
from support.mosquitto import Mosquitto
from support.processes import SETWATT, wait_until
from support.relay import Relay
from support.rig import resident_mib
from support.sites import GATEWAY_ID

# A week takes as long as its requests do, so these keys make few.
_PACE = {
    "signal_period_s": 8,
    "modbus_keys": "timeout_ms = 250\nrefresh_seconds = 30\nwrite_deadband_mw = 0.15",
}
GENERATOR = Unit(trim_gain=1, governor="plant", status_points=("remote", "raise_inhibit"), **_PACE)
BATTERY = Unit(
    "battery",
    20,
    form="regulation",
    ramp_share_per_min=6,
    meter_type="int16",
    status_points=("online", "controller_heartbeat"),
    id="b1",
    rules="nyiso-capacity",
    **_PACE,
)
NEIGHBOUR = Unit(high_mw=600, form="regulation", id="g2", **_PACE)
FAULTS = (
    faults.kill_gateway,
    *faults.UPSTREAM,
    mishaps.lost_dnp3,
    faults.silent_unit,
    faults.clock_step,
)
# Memory can be seen to stay flat only in processes that live on.
SPARING_PROCESSES = tuple(f for f in FAULTS if f not in (faults.kill_gateway, faults.kill_ingest))
PLANT_TROUBLES = (*mishaps.TROUBLES, *mishaps.LATER_TROUBLES)
# The signed record speaks for the steps in between.
_READ_EVERY_S = 40
_BATCH_S = 120


class Site(Match):
    """The referee's match, with a broker and ingest."""

    def __init__(self, folder, length_s, seed):
        start_s = (int(time.time()) - length_s) // 3600 * 3600 - 4 * 86_400
        super().__init__(folder, seed, "micropython", start_s=start_s)
        self.db, self.keys = self.folder / "telemetry.db", self.folder / "keys"
        self.faults = Counter()
        # The times of the records that a gateway was killed writing.
        self.forgiven = set()
        self.memory_mib = []
        self.clock_stepped_s = -math.inf

    def open(self):
        self.broker = Mosquitto(self.processes, self.folder).start()
        self.mqtt_relay = self.enter_context(Relay(self.broker.port))
        generate_keys(self.keys, GATEWAY_ID)
        self.start_ingest().wait_for("ingesting")

    def commission(self, units, runtime):
        if self.process:
            self.stop_gateway()
        mqtt = f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.mqtt_relay.port}"\nkeepalive_seconds = 2'
        self.install(units, f"batch_seconds = {_BATCH_S}", mqtt)
        self.runtime = runtime
        self.start_gateway()
        for bay in self.bays:
            bay.desk.dispatch(bay.desk.basepoint_mw)

    def start_ingest(self):
        url = f"mqtt://127.0.0.1:{self.broker.port}"
        options = ["--broker", url, "--keys", self.keys, "--db", self.db]
        self.ingest = self.processes.start("ingest", [*SETWATT, "ingest", *options])
        return self.ingest

    def step(self):
        super().step(is_read=self.elapsed_s % _READ_EVERY_S == 0)

    def step_clock(self, by_s):
        self.conductor.utc_ms += 1000 * by_s
        self.clock_stepped_s = self.elapsed_s

    def play(self, length_s, kinds):
        """These faults, with a dispatch every five minutes and a plant's trouble every ten."""
        rng, start_s, script = self.rng, self.elapsed_s, []
        indices = range(len(self.bays))
        self.faults.update(kind.__name__ for kind in kinds)
        troubles = [rng.choice(PLANT_TROUBLES) for _ in range(length_s // 600)]
        for kind in (*kinds, *troubles):
            # Each try of a silent unit costs a time-out in real time.
            for_s = rng.randrange(4, 40 if kind is faults.silent_unit else 300)
            script.append(
                Mishap(kind, start_s + rng.randrange(length_s), for_s, rng.choice(indices))
            )
        for at_s in range(start_s + 8, start_s + length_s - 300, 600):
            script += [Mishap(mishaps.dispatch, at_s, 300, index) for index in indices]
        director = Director(self, script, unseen=faults.UPSTREAM, power_cuts=[faults.kill_gateway])
        while self.elapsed_s < start_s + length_s or not director.is_done:
            director.direct()
            self.step()

    def drain(self):
        """Run on to the end of a batch, then wait, with the clock still, until ingest has all."""
        for _ in range(20):
            self.step()
        while self.conductor.utc_ms % (1000 * _BATCH_S) or not self.is_new_time():
            self.step()
        last_s = self.conductor.utc_ms // 1000 - STEP_S

        def is_empty():
            try:
                source = stored_trace(str(self.db), unit=self.bays[-1].unit.id)
            except InputError:  # nothing of this unit has come yet
                return False
            last = source.window(last_s, last_s + 2)
            # In this order: after a stall the newest batch comes first, and opens a gap as it does.
            is_stored = not np.isnan(last.assigned_mw).any()
            return is_stored and not any(h.missing_batches for h in fleet_health(str(self.db)))

        wait_until(is_empty, "the spool to drain", timeout_s=170)


def soak(site, length_s, fault_count):
    """Five sevenths of the time with every fault, then the rest with gateway and ingest spared.

    The site has the generator, then the battery, and in that rest the battery and a neighbour.
    Each kind of fault comes about equally often, and different kinds may overlap.
    """
    site.open()
    audit = Audit(site)
    early = [FAULTS[n % len(FAULTS)] for n in range(fault_count - fault_count // 4)]
    site.rng.shuffle(early)
    for part in range(5):
        if part in (0, 3):
            site.commission([BATTERY if part else GENERATOR], "micropython")
        site.play(length_s // 7, early[part::5])
        audit.judge_so_far()
    # MicroPython's heap has a fixed size, so the resident memory that counts is CPython's.
    site.commission([BATTERY, NEIGHBOUR], "cpython")
    late = [SPARING_PROCESSES[n % 5] for n in range(math.ceil(fault_count / 8))]
    for _ in range(2):
        site.play(length_s // 7, late)
        audit.judge_so_far()
        site.memory_mib.append((resident_mib(site.process), resident_mib(site.ingest)))
    return audit.finish()
