"""Flashes a board, and carries its spool and its chain over into the new file system.

Before anything is written, the board's state is saved on this machine. The superblock is written
last, so after a pulled cable the board holds its old state, or none that can be read. Only in the
last case does the next run use the saved copy, which is removed once the board is whole.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from setwatt.update.boot import CONFIG
from setwatt_host.atomic_files import write_private
from setwatt_host.errors import CheckError
from setwatt_host.provision import littlefs_image
from setwatt_host.provision.board_config import flash_bytes
from setwatt_host.provision.contents import Files
from setwatt_host.provision.esptool import Chip, Esptool
from setwatt_host.provision.image import Image
from setwatt_host.provision.littlefs_image import SUPERBLOCK_BYTES
from setwatt_host.provision.micropython_file import (
    TABLE_BYTES,
    TABLE_OFFSET,
    Region,
    file_system_region,
)
from setwatt_host.site.model import Site

_OR_ERASE = "Nothing was written. To lose its files, unsent telemetry included, add --erase."
# MicroPython makes this when it formats an empty flash.
_STOCK_FILES = {"boot.py"}


@dataclass(frozen=True)
class Flashed:
    chip: Chip
    state_kept: bool


@dataclass(frozen=True)
class Flasher:
    site: Site
    image: Image
    firmware: Path
    esptool: Esptool
    erase: bool = False
    progress: Callable[[str], None] = lambda step: None

    def plan(self) -> list[tuple[str, list[str]]]:
        """What `run` would do to a board with this firmware's layout, and esptool's arguments."""
        region, arguments = self.image.region, self.esptool.arguments
        read = arguments("read-flash", hex(region.offset), hex(region.size), "old-files.bin")
        body, superblock = self._writes(Path())
        return [
            ("Check the chip and the size of its flash", arguments("flash-id")),
            *([] if self.erase else [("Save the spool and the chain, if there are any", read)]),
            ("Write MicroPython and the files", arguments(*body)),
            ("Write the superblock, and start", arguments(*superblock, then_start=True)),
        ]

    def run(self) -> Flashed:
        """Raises CheckError."""
        self.progress(f"Looking for the board on {self.esptool.port}")
        chip = self.esptool.identify()
        saved = self.site.gateway.state / f"board-{chip.mac.replace(':', '')}.littlefs"
        with TemporaryDirectory() as scratch:  # only its owner may enter it
            try:
                self._check(chip)
                state = {} if self.erase else self._rescue_state(saved, Path(scratch))
                packed = self.image.pack(state)
            except Exception:
                self.esptool.start()  # it may be a gateway at work, and nothing has changed yet
                raise
            self._write(packed, Path(scratch))
        saved.unlink(missing_ok=True)
        return Flashed(chip, bool(state))

    def _check(self, chip: Chip) -> None:
        expected_mb = flash_bytes(self.site) >> 20
        if chip.name != "ESP32-S3":
            raise CheckError(f"This is an {chip.name}. setwatt needs an ESP32-S3 with PSRAM.")
        if not chip.flash_mb or chip.flash_mb < 8:
            found = f"{chip.flash_mb} MB" if chip.flash_mb else "an unknown amount"
            raise CheckError(f"This board has {found} of flash. setwatt needs 8 MB or more.")
        if chip.flash_mb != expected_mb:
            raise CheckError(
                f"This board has {chip.flash_mb} MB of flash, and the site expects {expected_mb}. "
                f"In [board], check model, or set flash_mb = {chip.flash_mb}."
            )
        if not chip.has_psram:
            self.progress(
                "Warning: the chip holds no PSRAM. Unless the board adds some, the gateway "
                "will run out of memory."
            )

    def _rescue_state(self, saved: Path, scratch: Path) -> Files:
        old = self._read_file_system(scratch)
        if saved.exists() and not (old and _has_state(old)):
            self.progress(f"Taking the state from {saved}, which an unfinished flash left")
            return self._state_in(saved.read_bytes(), str(saved))
        state = self._state_in(old, "The board") if old else {}
        if old and state:
            saved.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_private(saved, old)
        return state

    def _read_file_system(self, scratch: Path) -> bytes | None:
        # The firmware on the board now may keep its files elsewhere than the new one will.
        table = self.esptool.read(Region(TABLE_OFFSET, TABLE_BYTES), scratch)
        region = file_system_region(table, flash_bytes(self.site)) or self.image.region
        if region.size < SUPERBLOCK_BYTES or region.offset + region.size > flash_bytes(self.site):
            return None
        start = self.esptool.read(Region(region.offset, SUPERBLOCK_BYTES), scratch)
        if not littlefs_image.has_superblock(start):
            return None
        self.progress(f"Reading the board's files, {region.size >> 20} MB; this takes minutes")
        return self.esptool.read(region, scratch)

    def _state_in(self, old: bytes, holder: str) -> Files:
        """Raises CheckError if the file system is neither empty nor this gateway's."""
        try:
            files = littlefs_image.unpack(old)
        except ValueError as error:
            raise CheckError(f"{holder} has a damaged file system ({error}). {_OR_ERASE}") from None
        if files.keys() <= _STOCK_FILES:
            return {}
        if f"keys/{self.site.gateway.id}.key" not in files:
            raise CheckError(
                f"{holder} holds {_owner(files)}, not {self.site.gateway.id}. {_OR_ERASE}"
            )
        return {
            path: content
            for path, content in files.items()
            if path.startswith("state/") and not path.endswith((".bundle", "/incoming.part"))
        }

    def _write(self, packed: bytes, scratch: Path) -> None:
        (scratch / "files.bin").write_bytes(b"\xff" * SUPERBLOCK_BYTES + packed[SUPERBLOCK_BYTES:])
        (scratch / "superblock.bin").write_bytes(packed[:SUPERBLOCK_BYTES])
        body, superblock = self._writes(scratch)
        self.progress("Writing MicroPython and the files")
        try:
            self.esptool.run(*body)
            self.esptool.run(*superblock, then_start=True)
        except CheckError as error:
            raise CheckError(
                f"{error} Then flash again from this folder: no state is lost."
            ) from None

    def _writes(self, folder: Path) -> tuple[list[object], list[object]]:
        write, offset = ["write-flash", "--no-progress"], hex(self.image.region.offset)
        return (
            [*write, "0x0", self.firmware, offset, folder / "files.bin"],
            [*write, offset, folder / "superblock.bin"],
        )


def _has_state(file_system: bytes) -> bool:
    try:
        return any(path.startswith("state/") for path in littlefs_image.unpack(file_system))
    except ValueError:
        return False


def _owner(files: Files) -> str:
    try:
        return f"the gateway {json.loads(files[CONFIG])['gateway']['id']!r}"
    except (KeyError, TypeError, ValueError):
        return "another program's files"
