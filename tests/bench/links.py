"""What the Modbus and MQTT links cost on MicroPython, while one unit follows in real time."""

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import workload
from bench.result import Result
from support.rig import Rig

METER = str(Path(__file__).with_name("task_meter.py"))


def rates(release_1):
    """By task: bytes allocated, and microseconds run, each second."""

    def adapt(command, environment):
        return [*command[:-3], METER, command[-1]]

    with tempfile.TemporaryDirectory() as folder, Rig(folder, unit=workload.UNIT_KEYS) as rig:
        rig.start_ingest()
        rig.start_gateway("micropython", adapt, release_1=release_1)
        bank, seconds = rig.banks[0], 0
        while "metered" not in rig.gateway.output():
            assert rig.gateway.poll() is None
            if seconds % 2 == 0:
                rig.master.order({"setpoint": workload.setpoint_kw(seconds)})
            bank.actual_mw += ((bank.setpoint_mw or bank.actual_mw) - bank.actual_mw) / 4
            time.sleep(1)
            seconds += 1
        return json.loads(rig.gateway.output().partition("metered ")[2].splitlines()[0])


def measure():
    with ThreadPoolExecutor() as pool:
        today, before = pool.map(rates, (False, True))
    return [
        Result(
            f"Garbage and run time of the {name} task on 64-bit MicroPython, with one unit",
            "{:,} bytes and {} µs a second".format(*today[name]),
            "release 1: {:,} bytes and {} µs a second".format(*before[name]),
            "a quarter of the bytes",
            4 * today[name][0] <= before[name][0],
        )
        for name in ("modbus", "mqtt")
    ]
