"""The spool under real MicroPython: on littlefs, and in a board's memory."""

import asyncio
import json

import pytest

from setwatt.telemetry.record import Figure
from support.micropython import run_micropython
from support.needs import PROJECT
from support.portable.telemetry import Rig

SCENES = PROJECT / "tests/support/portable/scenes"


def passes(script, *arguments, **options):
    result = run_micropython(SCENES / script, *arguments, **options)
    assert result.returncode == 0, result.stdout[-1500:] + result.stderr
    return result.stdout.splitlines()


@pytest.mark.timeout(1800)
def test_property_a_power_cut_at_any_write_or_erase_keeps_the_promise():
    counts = json.loads(passes("power_cuts.py")[-1])
    assert counts["writes"] > 300
    assert counts["erases"] > 50
    assert counts["cuts"] == 2 * (counts["writes"] + counts["erases"])
    assert counts["starts"] > 100


def test_a_full_file_system_raises_an_alarm_and_loses_nothing():
    passes("full_flash.py")


def test_a_backlog_that_cpython_wrote_drains_in_a_heap_a_tenth_of_its_size(tmp_path):
    rig = Rig(str(tmp_path), batch_seconds=4, spool_bytes=256 << 20)
    rig.figures = [Figure("x" * 20_000, 0, 0, {})]
    asyncio.run(rig.record(270, at_once=270))
    assert rig.telemetry.status()["used_bytes"] > 10 * 512 * 1024
    assert passes("drain.py", tmp_path, heap="512K") == ["270"]
