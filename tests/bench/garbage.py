"""What following costs MicroPython, in real time: bytes allocated, and CPU time with 8 units.

All the gateways run side by side, so that they share whatever else the machine is doing.
"""

import json
import re
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from bench import workload
from bench.footprint import cpu_s
from bench.result import Result
from support.board import AGES_MS
from support.rig import Rig

_METER = Path(__file__).with_name("garbage_meter.py")


class Run:
    def __init__(self, stack, units, release_1=False, age=None):
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self.rig = stack.enter_context(Rig(folder, units=units, tls=True, unit=workload.UNIT_KEYS))
        self.rig.start_ingest()
        self._adapt = workload.as_on_a_board(512 + 64 * units, _METER, release_1)
        self._release_1, self._age = release_1, age
        self._began_s = self.minute = self.cpu_ms = None

    def start(self):
        def adapt(command, environment):
            environment |= {"UPTIME_MS": str(AGES_MS[self._age])} if self._age else {}
            return self._adapt(command, environment)

        self.rig.start_gateway("micropython", adapt, self._release_1)

    def look(self):
        log = self.rig.gateway.output()
        assert "Traceback" not in log, log
        if self._began_s is None and "minute begins" in log:
            self._began_s = cpu_s(self.rig.gateway)
        if not self.minute and (found := re.search(r"^minute (\{.*\})$", log, re.MULTILINE)):
            self.minute = json.loads(found[1])
            self.cpu_ms = 1000 * (cpu_s(self.rig.gateway) - self._began_s)

    def by_task(self):
        rates = self.minute["tasks"]
        rates = rates | {"the rest": self.minute["all"] - sum(rates.values())}
        ranked = sorted(rates.items(), key=lambda each: -each[1])
        shares = ", ".join(f"{name} {rate / 1000:.1f}" for name, rate in ranked if rate >= 50)
        return f"{self.minute['all'] / 1000:.1f} kB ({shares})"


def measure():
    with ExitStack() as stack:
        one, one_before, aged = Run(stack, 1), Run(stack, 1, True), Run(stack, 1, age="day 400")
        eight, eight_before = Run(stack, 8), Run(stack, 8, True)
        runs, deadline = (one, one_before, aged, eight, eight_before), time.monotonic() + 180
        for run in runs:
            run.start()
        while not all(run.minute for run in runs):
            assert time.monotonic() < deadline
            for run in runs:
                workload.order_and_follow(run.rig, time.time())
            for _ in range(10):
                time.sleep(0.2)
                for run in runs:
                    run.look()
    return [
        Result(
            "Bytes allocated in a second by one following unit, with DNP3, Modbus and mutual TLS",
            f"{one.by_task()}; from day 400, {aged.by_task()}",
            f"release 1: {one_before.by_task()}",
            "a quarter of release 1's",
            4 * one.minute["all"] <= one_before.minute["all"],
        ),
        Result(
            "CPU time of MicroPython in a minute, with 8 following units",
            f"{eight.cpu_ms:.0f} ms, allocating {eight.by_task()} a second",
            f"release 1: {eight_before.cpu_ms:.0f} ms, allocating {eight_before.by_task()}",
            "half of release 1's",
            2 * eight.cpu_ms <= eight_before.cpu_ms,
        ),
    ]
