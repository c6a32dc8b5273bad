"""Mounts littlefs so that its work stays short on a volume that has filled.

The stock mount reads 32 bytes at a time, and looks for free blocks among 256 at a time. Tidying a
folder's log, or finding room beside a full spool, then takes tens of thousands of reads, during
which nothing else runs. The format is the same, so the flashed loader still uses the stock mount.
"""

import os

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_READ_BYTES = 1024  # MicroPython caches four times this, which is a whole block
_WRITE_BYTES = 64  # tidying takes the square of a log's entries, and this leaves room for fewer
_LOOKAHEAD_BYTES = 1024  # a bit for each block of 32 MB, so that one search finds all free ones


def open_volume(partition: "Any") -> "Any":
    # Nothing reads a file's time, which would be one more entry in the log at every write.
    return vfs.VfsLfs2(  # type: ignore[abstract]  # the stubs take it for a block device
        partition,
        readsize=_READ_BYTES,
        progsize=_WRITE_BYTES,
        lookahead=_LOOKAHEAD_BYTES,
        mtime=False,
    )


def remount() -> None:
    """No file may be open."""
    from flashbdev import bdev

    volume = open_volume(bdev)
    vfs.umount("/")
    vfs.mount(volume, "/")
    os.chdir("/")
