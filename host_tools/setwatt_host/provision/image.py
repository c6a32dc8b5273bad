"""A board's whole file system: the code, the site, its keys and its certificates."""

import json
from dataclasses import dataclass

from setwatt.update import slots
from setwatt_host.errors import InputError
from setwatt_host.launch import ESP32_FOLDER
from setwatt_host.provision import contents, littlefs_image
from setwatt_host.provision.board_config import (
    RESERVED_BYTES,
    SLOT_BYTES,
    board_warnings,
    compile_for_board,
    flash_bytes,
)
from setwatt_host.provision.bundle import serial_now
from setwatt_host.provision.micropython_file import STOCK_OFFSET, MicroPythonFile, Region
from setwatt_host.provision.update_key import enrolment_path
from setwatt_host.site.model import Site
from setwatt_host.site.readiness import check_files

# Room that another firmware's layout may take from the reserve before the spool must shrink.
_LAYOUT_SLACK_BYTES = 128 * 1024


@dataclass(frozen=True)
class Image:
    files: contents.Files
    region: Region
    spool_bytes: int
    warnings: list[str]

    def pack(self, carried: contents.Files | None = None) -> bytes:
        """With `carried`, the files kept from the board's present file system."""
        try:
            return littlefs_image.pack(self.files | (carried or {}), self.region.size)
        except ValueError as error:
            raise InputError(
                f"The files do not fit in {self.region.size >> 10} KiB ({error}). "
                "Check flash_mb, and let the board send its telemetry first."
            ) from error


def build_image(site: Site, micropython: MicroPythonFile | None = None) -> Image:
    """Laid out for `micropython`, or else for the stock firmware. Raises InputError."""
    config = compile_for_board(site)
    warnings = check_files(site) + board_warnings(site)
    region = Region(STOCK_OFFSET, flash_bytes(site) - STOCK_OFFSET)
    if micropython:
        region = micropython.file_system(flash_bytes(site))
        warnings += micropython.warnings()
    spool_bytes = config["gateway"]["spool_bytes"]
    room = region.size + _LAYOUT_SLACK_BYTES - RESERVED_BYTES
    if spool_bytes > room:
        raise InputError(
            f"This firmware leaves room for a spool of {max(room, 0) / 2**20:g} MB only. "
            "Set gateway.spool_mb, or use the stock firmware."
        )
    if not enrolment_path(site).exists():
        warnings.append(
            "The site has no update key, so this board will take no updates and no new "
            "certificates. Run `setwatt bundle SITE --key FILE --enrol` first."
        )
    if not contents.key_files(site, ".password"):
        warnings.append(
            "The site has no console password, so nobody can log in to hold or set a unit. "
            "Run `setwatt password SITE` first."
        )

    files = contents.board_code() | contents.configuration(config)
    if littlefs_image.blocks_bytes(files) > SLOT_BYTES:
        raise InputError(
            f"The code, site and certificates exceed a slot's {SLOT_BYTES >> 10} KiB. "
            "Keep only the CAs that the site needs in its ca files."
        )
    files |= contents.key_files(site, ".key", ".secret", ".password", ".update")
    files["main.py"] = (ESP32_FOLDER / "main.py").read_bytes()
    # Bundles made before this image would take the board back, so it refuses them.
    files[f"slots/{slots.RECORD_NAME}"] = json.dumps(slots.new_record(serial_now())).encode()
    return Image(files, region, spool_bytes, warnings)
