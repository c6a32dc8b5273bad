"""The MicroPython heap that one unit needs, with DNP3, Modbus, mutual TLS and the console."""

import subprocess
import tempfile

from bench import workload
from bench.result import Result
from support.rig import Rig

TARGET_KIB = 448
STEP_KIB = 16
DAY_S = 86_400
TRIAL_S = 1200
KEYS = {
    "gateway": "scan_ms = 1000",
    "modbus": "poll_ms = 2000\nheartbeat_seconds = 10",
    "unit": workload.UNIT_KEYS,
}


def runs(heap_kib, length_s, release_1=False):
    """Whether every batch arrives, with no MemoryError on the way."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(folder, stepped_from_s=workload.START_S, tls=True, **KEYS) as rig,
    ):
        rig.start_ingest()
        try:
            adapt = workload.as_on_a_board(heap_kib, release_1=release_1)
            rig.start_gateway("micropython", adapt, release_1)
            rig.gateway.wait_for("mqtt_connected", timeout_s=5)
            for part in range(length_s // TRIAL_S):
                if part % 24 == 0:
                    workload.use_console(rig)
                workload.drive(rig, TRIAL_S)
                if "MemoryError" in rig.gateway.output():
                    return False
            workload.drive(rig, 4)
            workload.await_batches(rig, length_s // 60, timeout_s=20)
        except (AssertionError, OSError, subprocess.CalledProcessError):
            return False
        return "MemoryError" not in rig.gateway.output()


def least_that_works(release_1):
    fails_kib, works_kib = 256, 1024
    while works_kib - fails_kib > STEP_KIB:
        middle_kib = (fails_kib + works_kib) // 2 // STEP_KIB * STEP_KIB
        if runs(middle_kib, TRIAL_S, release_1):
            works_kib = middle_kib
        else:
            fails_kib = middle_kib
    for heap_kib in range(works_kib, 1024, STEP_KIB):
        if runs(heap_kib, DAY_S, release_1):
            return heap_kib
    raise AssertionError("a day does not run in any heap up to 1 MiB")


def measure():
    least_kib = least_that_works(release_1=False)
    return [
        Result(
            "Least MicroPython heap in which one unit runs a simulated day, from .mpy, with DNP3, "
            f"Modbus, mutual TLS and console, in steps of {STEP_KIB} KiB",
            f"{least_kib} KiB",
            f"release 1: {least_that_works(release_1=True)} KiB",
            f"{TARGET_KIB} KiB",
            least_kib <= TARGET_KIB,
        )
    ]
