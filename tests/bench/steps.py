"""The longest that any task runs without yielding, on MicroPython, once the gateway has started."""

import re
import statistics
import tempfile
from pathlib import Path

from bench import heap, workload
from bench.result import Result
from support.rig import Rig

TARGET_US = 2000
HEAP_KIB = 640
LENGTH_S = 4500  # long enough for an hour's figures to close


def timer_log(parent):
    with (
        tempfile.TemporaryDirectory(dir=parent) as folder,
        Rig(folder, stepped_from_s=workload.START_S, tls=True, **heap.KEYS) as rig,
    ):
        rig.start_ingest()
        timer = Path(__file__).with_name("step_timer.py")
        rig.start_gateway("micropython", workload.as_on_a_board(HEAP_KIB, timer))
        rig.gateway.wait_for("mqtt_connected")
        workload.use_console(rig)
        workload.drive(rig, LENGTH_S)
        workload.await_batches(rig, LENGTH_S // 60 - 1)
        return rig.gateway.output()


def summary(log):
    """The longest step but for TLS handshakes, and the whole in words."""
    lines = re.findall(r"^step (\d+) ([01]) (.+)$", log, re.MULTILINE)
    slow = [(int(us), task, int(collected)) for us, collected, task in lines]
    marks = re.findall(r"^steps (\d+), collection (\d+)$", log, re.MULTILINE)
    handshake_us = max(us for us, task, _ in slow if task == "handshake")
    others = [step for step in slow if step[1] != "handshake"]
    longest_us, task, _ = max(others)
    over = [collected for us, _, collected in others if us > TARGET_US]
    collection_us = statistics.median(int(mark[1]) for mark in marks)
    return longest_us, (
        f"{longest_us / 1000:.1f} ms ({task}); {len(over)} of {int(marks[-1][0]):,} steps over, "
        f"{sum(over)} of them with a garbage collection, "
        f"which alone takes {collection_us / 1000:.1f} ms; "
        f"apart from these, a step of a TLS handshake takes {handshake_us / 1000:.1f} ms"
    )


def measure():
    longest_us, words = summary(timer_log(None))
    return [
        Result(
            "Longest step that does not yield, on MicroPython, by the wall clock",
            words,
            f"with the spool in memory, not on disk: {summary(timer_log('/dev/shm'))[1]}",
            f"{TARGET_US / 1000:g} ms",
            longest_us <= TARGET_US,
        )
    ]
