"""esptool, run as a program: its licence is the GPL, so it is never imported."""

import contextlib
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from setwatt_host.errors import CheckError
from setwatt_host.provision.micropython_file import Region

_MEND = (
    "Check the cable and the port, close any terminal on it, "
    "and hold BOOT while you press RESET to enter download mode."
)


@dataclass(frozen=True)
class Chip:
    name: str
    mac: str
    flash_mb: int | None
    has_psram: bool


@dataclass(frozen=True)
class Esptool:
    """The board stays in its boot loader between calls, so that its files do not change."""

    port: str
    baud: int

    def arguments(self, *words: object, then_start: bool = False) -> list[str]:
        # Over USB, a hard reset does not look at BOOT again, and so returns to download mode.
        after = "watchdog-reset" if then_start else "no-reset"
        options = ["--port", self.port, "--baud", self.baud, "--after", after]
        return [str(word) for word in (*options, *words)]

    def run(self, *words: object, then_start: bool = False) -> str:
        result = subprocess.run(
            [sys.executable, "-Pm", "esptool", *self.arguments(*words, then_start=then_start)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=os.environ | {"NO_COLOR": "1", "COLUMNS": "500"},
        )
        if result.returncode:
            said = re.split(r"ERROR:|error occurred:", result.stdout)[-1]
            raise CheckError(f"esptool {words[0]} failed: {' '.join(said.split())[-300:]} {_MEND}")
        return result.stdout

    def identify(self) -> Chip:
        output = self.run("flash-id")
        name = re.search(r"Connected to (\S+)", output)
        mac = re.search(r"MAC:\s+([0-9a-f:]{17})", output)
        if not name or not mac:
            raise CheckError(f"esptool did not name the chip on {self.port}. {_MEND}")
        size = re.search(r"Detected flash size: (\d+)MB", output)
        return Chip(name[1], mac[1], int(size[1]) if size else None, "PSRAM" in output)

    def start(self) -> None:
        """Leave the boot loader, if the board can be reached at all."""
        with contextlib.suppress(CheckError):
            self.run("read-mac", then_start=True)

    def read(self, region: Region, scratch: Path) -> bytes:
        path = scratch / "read.bin"
        self.run("read-flash", "--no-progress", hex(region.offset), hex(region.size), path)
        return path.read_bytes()
