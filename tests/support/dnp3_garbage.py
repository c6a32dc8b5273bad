"""What DNP3 and the recorder allocate on MicroPython, today or in release 1."""

import json
import subprocess

from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from support import release1
from support.micropython import micropython
from support.needs import PROJECT
from support.sites import dnp3_table, unit_table, write_site


def bytes_allocated(folder, release_1=False):
    """By path."""
    micropython()
    site = write_site(folder, dnp3_table() + unit_table('tcp = "127.0.0.1:502"'))
    if release_1:
        command, environment = release1.firmware_command(site, "micropython")
    else:
        command, environment = firmware_command(load_site(site).compile(), "micropython")
    command[-3:-1] = [PROJECT / "tests/support/portable/dnp3_garbage.py"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout)
