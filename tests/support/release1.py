"""Release 1, taken from git's history: what is in the field, and the baseline of benchmarks.

Its code runs only in other processes, since its packages have the names of today's.
"""

import functools
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

import pytest

from support.needs import PROJECT

COMMIT = "2844eb6"
_FOLDERS = ("firmware", "host_tools", "board", "tests/support")
_SCRATCH = tempfile.TemporaryDirectory(prefix="setwatt-release-1-")
_FIRMWARE_COMMAND = """
import json, pathlib, sys
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
config = load_site(pathlib.Path(sys.argv[1])).compile() | json.loads(sys.argv[3])
print(json.dumps(firmware_command(config, sys.argv[2])))
"""


@functools.cache
def tree():
    """A folder with its source, and the support code of its tests."""
    command = ["git", "-C", PROJECT, "archive", COMMIT, *_FOLDERS]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"release 1 is commit {COMMIT}, and this copy has no such git history")
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(_SCRATCH.name)
    return Path(_SCRATCH.name)


def environment():
    """In which CPython imports release 1."""
    return os.environ | {"PYTHONPATH": f"{tree() / 'firmware'}:{tree() / 'host_tools'}"}


def python(*arguments):
    """Run CPython on release 1 to the end, and return what it printed."""
    command = [sys.executable, "-P", *map(str, arguments)]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def setwatt(*arguments):
    return python("-m", "setwatt_host", *arguments)


def firmware_command(site_path, runtime="cpython", **additions):
    """The command and environment of a release-1 gateway. `additions` join the compiled site."""
    return json.loads(python("-c", _FIRMWARE_COMMAND, site_path, runtime, json.dumps(additions)))


def micropython_environment():
    """In which MicroPython imports release 1, and that release's `support.portable`."""
    return os.environ | {"MICROPYPATH": f".frozen:{tree() / 'firmware'}:{tree() / 'tests'}"}
