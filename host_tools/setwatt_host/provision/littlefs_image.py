"""A littlefs file system as bytes, laid out as MicroPython's ESP32 port mounts it."""

from collections.abc import Mapping
from posixpath import dirname

from littlefs import LittleFS, LittleFSError, UserContext

BLOCK_BYTES = 4096
# The first two blocks hold the superblock. Without them, nothing else can be found.
SUPERBLOCK_BYTES = 2 * BLOCK_BYTES
# MicroPython's defaults. A board's loader uses them, and only the gateway a larger cache.
_GEOMETRY = {"block_size": BLOCK_BYTES, "read_size": 32, "prog_size": 32, "cache_size": 128}
_DISK_VERSION_2_0 = 0x00020000


def blocks_bytes(files: Mapping[str, bytes]) -> int:
    """The room that `files` take: whole blocks each, and two blocks for each folder."""
    blocks = sum(-(-len(content) // BLOCK_BYTES) for content in files.values())
    return (blocks + 2 * len({dirname(path) for path in files})) * BLOCK_BYTES


def has_superblock(start: bytes) -> bool:
    return any(start[at + 8 : at + 16] == b"littlefs" for at in (0, BLOCK_BYTES))


def pack(files: Mapping[str, bytes], size: int) -> bytes:
    """Raises ValueError if they do not fit."""
    flash = bytearray(b"\xff" * size)
    system = _file_system(flash, disk_version=_DISK_VERSION_2_0)
    try:
        system.format()
        system.mount()
        for path, content in sorted(files.items()):
            if dirname(path):
                system.makedirs(dirname(path), exist_ok=True)
            with system.open(path, "wb") as file:
                file.write(content)
        system.unmount()
    except LittleFSError as error:
        raise ValueError(f"littlefs reports {error.name}") from error
    return bytes(flash)


def unpack(image: bytes) -> dict[str, bytes]:
    """Every file, by its path without the leading slash. Raises ValueError if it is damaged."""
    system = _file_system(bytearray(image))
    files = {}
    try:
        system.mount()
        for folder, _, names in system.walk("/"):
            for path in (f"{folder}/{name}".lstrip("/") for name in names):
                with system.open(path, "rb") as file:
                    files[path] = file.read()
    except LittleFSError as error:
        raise ValueError(f"littlefs reports {error.name}") from error
    return files


def _file_system(flash: bytearray, **options: int) -> LittleFS:
    geometry = _GEOMETRY | {"block_count": len(flash) // BLOCK_BYTES} | options
    return LittleFS(UserContext(buffer=flash), False, None, **geometry)
