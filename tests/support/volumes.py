"""A board's littlefs in a file, on which today's spool and release 1's take turns."""

import json
import shutil

from setwatt_host.provision import littlefs_image
from setwatt_host.provision.board_config import RESERVED_BYTES
from setwatt_host.provision.micropython_file import STOCK_OFFSET
from support import release1
from support.board import compile_once
from support.micropython import environment, run_micropython
from support.needs import PROJECT


class Volume:
    def __init__(self, path, spool_bytes):
        self.path = path
        self._spool_bytes = spool_bytes

    @classmethod
    def empty(cls, path):
        path.write_bytes(littlefs_image.pack({}, 512 * 1024))
        return cls(path, 256 * 1024)

    @classmethod
    def aged(cls, path, flash_mb):
        """With code in both slots, and a spool that release 1 has filled and wrapped."""
        size = (flash_mb << 20) - STOCK_OFFSET
        code = compile_once().items()
        files = {top + name: data for top in ("", "slots/a/", "slots/b/") for name, data in code}
        path.write_bytes(littlefs_image.pack(files, size))
        volume = cls(path, size - RESERVED_BYTES)
        volume.run("fill", 20, release_1=True)
        return volume

    def copy(self, path):
        return Volume(shutil.copy(self.path, path), self._spool_bytes)

    def run(self, spell, count=0, release_1=False):
        """`spell` is a function of aged_flash.py."""
        script = PROJECT / "tests/support/portable/scenes/aged_flash.py"
        variables = release1.micropython_environment() if release_1 else environment()
        arguments = (self.path, self._spool_bytes, spell, count)
        result = run_micropython(script, *arguments, heap="48M", env=variables)
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout)
