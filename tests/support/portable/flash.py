"""A NOR flash chip in memory, under real littlefs. For MicroPython only."""

import vfs
from setwatt_board.flash import open_volume

BLOCK_BYTES = 4096
MOUNT = "/flash"
_FOLDER = 0x4000
_ERASED = b"\xff" * BLOCK_BYTES
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6


def _walk(file_system, folder):
    for name, kind, *_ in sorted(file_system.ilistdir(folder or "/")):
        path = folder + "/" + name
        if kind == _FOLDER:
            yield from _walk(file_system, path)
        else:
            with file_system.open(path, "rb") as file:
                yield path, file.read(file_system.stat(path)[6])


class Flash:
    """An operation is (block, offset, data), or (block, 0, None) for an erase."""

    def __init__(self, blocks):
        self.blocks = blocks
        self.erases = [0] * len(blocks)
        self.on_operation = None
        self.is_stock = False  # whether it is mounted as release 1 and every loader do

    @classmethod
    def formatted(cls, size_bytes):
        flash = cls([_ERASED] * (size_bytes // BLOCK_BYTES))
        vfs.VfsLfs2.mkfs(flash)
        return flash

    def copy(self):
        return Flash(self.blocks[:])

    def content(self):
        """Every file, as (path, bytes)."""
        # Reading a block at a time is several times quicker, and finds the same.
        return list(_walk(vfs.VfsLfs2(self, readsize=BLOCK_BYTES // 4), ""))

    def __enter__(self):
        vfs.mount(vfs.VfsLfs2(self) if self.is_stock else open_volume(self), MOUNT)
        return self

    def remount(self, is_stock):
        self.__exit__()
        self.is_stock = is_stock
        self.__enter__()

    def __exit__(self, *_):
        vfs.umount(MOUNT)

    def apply(self, operation):
        block, offset, data = operation
        if self.on_operation:
            self.on_operation(operation)
        old = self.blocks[block]
        if data is None:
            self.erases[block] += 1
            self.blocks[block] = _ERASED
        else:
            assert old[offset : offset + len(data)] == _ERASED[: len(data)], "not erased"
            self.blocks[block] = old[:offset] + data + old[offset + len(data) :]

    def tear(self, operation, rng):
        """Stop partway, with one byte neither old nor new."""
        block, offset, data = operation
        done = (data or _ERASED)[: rng.between(1, len(data or _ERASED))]
        done = done[:-1] + bytes((done[-1] | rng.next() & 0xFF if data else rng.next() & 0xFF,))
        old = self.blocks[block]
        self.blocks[block] = old[:offset] + done + old[offset + len(done) :]

    def readblocks(self, block, buffer, offset):
        buffer[:] = self.blocks[block][offset : offset + len(buffer)]

    def writeblocks(self, block, buffer, offset):
        self.apply((block, offset, bytes(buffer)))

    def ioctl(self, request, argument):
        if request == _ERASE:
            self.apply((argument, 0, None))
        return {_BLOCK_COUNT: len(self.blocks), _BLOCK_SIZE: BLOCK_BYTES}.get(request, 0)
