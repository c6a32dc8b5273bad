import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from setwatt_host.provision import contents
from support.board import compile_once


@pytest.fixture
def tmp_path(tmp_path, request):
    """In memory if possible: an update syncs each of its files, which takes a disk seconds."""
    if "processes" not in request.fixturenames or not os.access("/dev/shm", os.W_OK):
        yield tmp_path
        return
    with TemporaryDirectory(dir="/dev/shm") as path:
        yield Path(path)


@pytest.fixture(autouse=True)
def _compiled_once(monkeypatch):
    monkeypatch.setattr(contents, "board_code", lambda: dict(compile_once()))
