"""`selftest` and the warnings of `status`, on a gateway that is given real stalls."""

import json
import re

import pytest

from setwatt.console.selftest import warnings
from setwatt_host.provision.image import build_image
from setwatt_host.site.load import load_site
from support.board import Board
from support.commands import setwatt
from support.mqtt_tap import Tap
from support.processes import wait_until
from support.sites import dnp3_table, patient_unit, start_gateway, write_site

HEALTHY = {
    "window_s": 600,
    "cpu_percent": 70,
    "longest_step_ms": 1000,
    "longest_storage_ms": None,
    "longest_signing_ms": 1700,
    "heap_free_kib": 48,
}
# In place of the LED's module: one slow write, and garbage until the heap has been tended.
STALLING = b"""
import asyncio, gc, time
from setwatt.platform import runtime
FOLLOWING = WAITING = ALARM = SAFE_MODE = None
class Led:
    def __init__(self, pin): pass
    async def blink(self, pattern):
        await asyncio.sleep(0.1)
        await runtime.off_loop(time.sleep_ms, 1200)
        while True:
            await asyncio.sleep(0.01)
            bytes(10_000)
            if gc.threshold() > 32768:
                return print("threshold", gc.threshold())
"""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, []),
        ({"cpu_percent": 71}, ["the CPU is 71 % busy"]),
        ({"cpu_percent": 100, "window_s": 5}, []),
        ({"longest_step_ms": 1001}, ["control waited 1001 ms for one step"]),
        ({"longest_signing_ms": 2001}, ["a signature took 2001 ms"]),
        ({"heap_free_kib": 47}, ["only 47 KiB of memory is free"]),
        ({"heap_free_kib": None}, []),
    ],
)
def test_each_figure_is_warned_of_beyond_its_limit(change, words):
    assert [each.split(";")[0] for each in warnings(HEALTHY | change, batch_seconds=4)] == words


def test_selftest_has_every_figure_on_either_runtime(tmp_path, unit, processes, runtime):
    site = write_site(tmp_path, dnp3_table() + patient_unit(unit.tcp))
    start_gateway(processes, site, runtime)
    wait_until((tmp_path / "state/console.sock").exists, "the console")

    def screen():
        shown = setwatt("console", site, "-c", "selftest").stdout
        return not re.search(r"(Steps|Storage|Signing) +none yet", shown) and shown

    shown = wait_until(screen, "a write")
    assert 0 <= int(re.search(r"CPU +(\d+) % over", shown)[1]) <= 100
    assert 100 < int(re.search(r"Memory +(\d+) KiB in use", shown)[1]) < 1_000_000


def test_a_stall_of_the_flash_shows_in_status_and_upstream(tmp_path, unit, mosquitto):
    tables = f'[board]\n[mqtt]\nurl = "{mosquitto.url}"\n' + patient_unit(unit.tcp, source="mqtt")
    stalling = {"setwatt_board/led.py": STALLING}
    image = build_image(load_site(write_site(tmp_path, tables))).pack(stalling)
    mosquitto.process.stop()
    with Board(tmp_path / "board", image, heap="8M") as board:
        threshold = int(wait_until(lambda: re.search(r"threshold (\d+)\s", board.screen))[1])
        shown = " ".join(board.type("status\r", "check it for wear").split())
        assert int(re.search(r"control waited (\d+) ms", shown)[1]) >= 1200
        with Tap(mosquitto.start().port) as tap:
            vitals = json.loads(wait_until(lambda: tap.payloads("status"))[0])["vitals"]
    assert vitals["longest_step_ms"] >= vitals["longest_storage_ms"] >= 1200
    assert vitals["collections"] >= 1 and vitals["cpu_percent"] >= 1
    assert threshold >> 10 < 0.6 * vitals["heap_used_kib"] < vitals["heap_free_kib"] / 16
