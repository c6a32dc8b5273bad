"""What DNP3 costs a board: allocation, code and flash. Load does not move these counts."""

import subprocess
import sys

from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from support.dnp3_garbage import bytes_allocated
from support.micropython import run_micropython
from support.needs import PROJECT
from support.processes import free_port
from support.sites import dnp3_table, unit_table, write_site


def test_an_idle_scan_costs_next_to_nothing_and_no_path_half_of_release_1s(tmp_path):
    before = bytes_allocated(tmp_path, release_1=True)
    now = bytes_allocated(tmp_path)
    assert now["idle scan"] <= 64
    assert {path: size for path, size in now.items() if size > before[path] / 2} == {}


def test_with_counters_the_flash_wears_no_more_than_in_release_1():
    result = run_micropython(PROJECT / "tests/support/portable/scenes/counter_wear.py")
    assert result.returncode == 0, result.stdout + result.stderr
    release_1, without, with_counters = map(int, result.stdout.split())
    assert with_counters <= min(release_1, 1.05 * without)


def test_what_a_site_does_not_use_is_not_loaded(tmp_path):
    start = """
import asyncio, json, sys
from setwatt.gateway import Gateway
from setwatt.platform.clock import Clock
from setwatt.service import start_links
async def main():
    start_links(Gateway(json.load(open(sys.argv[1])), Clock()))
    print(*sys.modules)
asyncio.run(main())
"""
    site = write_site(tmp_path, dnp3_table() + unit_table(f'tcp = "127.0.0.1:{free_port()}"'))
    config = firmware_command(load_site(site).compile(), "cpython")[0][-1]
    output = subprocess.check_output([sys.executable, "-c", start, config], text=True)
    loaded = {name.rpartition(".")[2] for name in output.split() if name.startswith("setwatt.")}
    assert "outstation" in loaded
    assert not loaded & {
        "counters",
        "redundancy",
        "sharing",
        "voltage_order",
        "dialling",
        "vetting",
        "link_values",
        "tracing",
    }
