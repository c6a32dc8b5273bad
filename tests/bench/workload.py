"""What the gateway benchmarks share: compiled firmware, and a busy stretch of plant time."""

import functools
import math
import subprocess
import tempfile
from pathlib import Path

from setwatt_host.launch import FIRMWARE_PARENT
from setwatt_host.provision.compiling import compile_module, mpy_of, without_types
from support import release1
from support.needs import PROJECT
from support.processes import SETWATT, wait_until

START_S = 1_767_225_600 - 2  # just before 2026, so that the first record is whole
UNIT_KEYS = "ramp_mw_per_min = 60\nbasepoint_mw = 100"
CONSOLE_COMMANDS = ("status", "score", "alarms", "events", "links", "points", "spool", "config")
_SCRATCH = tempfile.TemporaryDirectory(prefix="setwatt-mpy-")


@functools.cache
def compiled_firmware(release_1=False):
    """A folder with the firmware as .mpy, as on a board."""
    folder = Path(tempfile.mkdtemp(dir=_SCRATCH.name))
    parent = release1.tree() / "firmware" if release_1 else FIRMWARE_PARENT
    compiled = _as_release_1_compiled if release_1 else compile_module
    for source in (parent / "setwatt").rglob("*.py"):
        name = source.relative_to(parent)
        if not source.stem.endswith("cpython"):
            target = (folder / name).with_suffix(".mpy")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(compiled(str(name), source))
    return folder


def _as_release_1_compiled(name, source):
    return mpy_of(without_types(source.read_text()), name)


def as_on_a_board(heap_kib, script=None, release_1=False):
    """For `Rig.start_gateway`: run from .mpy in a heap of this size."""
    firmware = compiled_firmware(release_1)

    def adapt(command, environment):
        environment["MICROPYPATH"] = f".frozen:{firmware}:{PROJECT / 'tests'}"
        interpreter = command[: command.index("-X")]
        program = [script] if script else ["-m", "setwatt"]
        return [*interpreter, "-X", f"heapsize={heap_kib}k", *program, command[-1]]

    return adapt


def setpoint_kw(time_s):
    return round(100_000 + 5000 * (math.sin(time_s / 47) + math.sin(time_s / 211)))


def order_and_follow(rig, time_s):
    for index, bank in enumerate(rig.banks):
        rig.master.order({"setpoint": setpoint_kw(time_s)}, index)
        bank.actual_mw += ((bank.setpoint_mw or bank.actual_mw) - bank.actual_mw) / 4


def drive(rig, length_s):
    """A setpoint for each unit every 2 s of the stepped clock, which the units follow."""
    for _ in range(length_s // 2):
        order_and_follow(rig, rig.conductor.utc_ms // 1000)
        rig.conductor.advance(2000)


def use_console(rig):
    for command in CONSOLE_COMMANDS:
        subprocess.run(
            [*SETWATT, "console", rig.site, "-c", command], capture_output=True, check=True
        )


def await_batches(rig, count, timeout_s=60):
    wait_until(lambda: rig.stored_batches() >= count, f"{count} batches in the store", timeout_s)
