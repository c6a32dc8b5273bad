"""A new quantity that is read from the unit takes one row of `quantities.py`, and nothing else."""

import csv
import json
import shutil
import subprocess
import sys

from setwatt.dnp3 import codes
from setwatt_host.launch import firmware_command
from support.dnp3_masters import Py1815
from support.needs import PROJECT
from support.processes import free_port, wait_until
from support.sites import dnp3_table, patient_unit, write_site
from support.spools import spooled_batches
from support.stores import Store

ROW = '"head": Quantity(Measure("m", 1000), "read", Dnp3(15, 2, 0.1), column="head_m"),'
# The bank's frequency register, 60, stands in for a gauge.
POINT = 'head = { table = "holding", address = 2, type = "float32", scale = 0.5 }\n'
COMPILE = """
import json, pathlib, sys
from setwatt_host.site.load import load_site
print(json.dumps(load_site(pathlib.Path(sys.argv[1])).compile()))
"""


def test_one_row_reaches_modbus_dnp3_the_console_the_record_and_the_export(
    tmp_path, processes, unit, runtime
):
    tools = shutil.copytree(PROJECT / "host_tools/setwatt_host", tmp_path / "setwatt_host")
    table = tools / "quantities.py"
    table.write_text(table.read_text().replace("QUANTITIES = {", "QUANTITIES = {" + ROW))

    def with_the_row(*arguments):
        result = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True)
        assert result.returncode == 0, result.stderr
        return result.stdout.decode()

    port = free_port()
    site = write_site(tmp_path, dnp3_table(port) + patient_unit(unit.tcp) + POINT)
    config = json.loads(with_the_row("-c", COMPILE, site))
    command, environment = firmware_command(config, runtime)
    gateway = processes.start("gateway", command, env=environment)
    gateway.wait_for("unit_mode")

    master = Py1815(port)
    try:
        wait_until(lambda: master.ask(codes.READ, "1e0500 0f0f")[0][3:5] == (30, codes.ONLINE))
    finally:
        master.close()
    assert "30.000 m" in with_the_row("-m", "setwatt_host", "console", site, "-c", "points")

    def batches_with_it():
        found = list(spooled_batches(tmp_path))
        return sum(b"head" in message for message in found) > 1 and found

    store = Store(tmp_path / "telemetry.db", tmp_path / "keys")
    store.deliver(*wait_until(batches_with_it, "two batches"))
    with_the_row("-m", "setwatt_host", "export", store.db, "--out", "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert list(csv.DictReader(file))[-1]["head_m"] == "30.0"
