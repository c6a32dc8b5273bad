"""One spell of a spool's life on a littlefs image, which is written back. Prints JSON.

MicroPython runs this file with today's code or release 1's, so it uses only what both have. Each
mounts the volume as its board does.
"""

import asyncio
import json
import sys

import vfs

from setwatt.platform import files, runtime
from setwatt.telemetry.record import Figure
from support.portable.telemetry import START_S, Rig

try:
    from setwatt_board.flash import open_volume

    from setwatt.codec import es256
except ImportError:
    from setwatt.telemetry import es256

    open_volume = vfs.VfsLfs2

# Any 64 bytes wear the flash as a signature does, and signing would take most of the run.
es256.signing = lambda scalar, digest: [digest + digest]

BLOCK_BYTES = 4096
_ERASED = b"\xff" * BLOCK_BYTES
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6


class CountingFlash:
    def __init__(self, content):
        self._content = memoryview(content)
        self.reads = self.read_bytes = self.erases = 0
        self.worst = {}  # by operation: the most reads, bytes read and erases

    def readblocks(self, block, buffer, offset):
        self.reads += 1
        self.read_bytes += len(buffer)
        offset += block * BLOCK_BYTES
        buffer[:] = self._content[offset : offset + len(buffer)]

    def writeblocks(self, block, buffer, offset):
        offset += block * BLOCK_BYTES
        self._content[offset : offset + len(buffer)] = buffer

    def ioctl(self, request, argument):
        if request == _ERASE:
            self.erases += 1
            self.writeblocks(argument, _ERASED, 0)
        blocks = len(self._content) // BLOCK_BYTES
        return {_BLOCK_COUNT: blocks, _BLOCK_SIZE: BLOCK_BYTES}.get(request, 0)

    async def operate(self, function, path, *arguments):
        """Stands in for `off_loop`: on a board, each such call holds up control."""
        before = (self.reads, self.read_bytes, self.erases)
        result = function(path, *arguments)
        after = (self.reads, self.read_bytes, self.erases)
        name = function.__name__ + " " + path.split("/")[-1].split(".")[-1]
        worst = self.worst.get(name, (0, 0, 0))
        self.worst[name] = [max(most, new - old) for most, new, old in zip(worst, after, before)]
        return result


async def fill(rig, flash, count):
    """With heavy records, until the spool has wrapped. Nothing awaits a receipt at the end."""
    rig.figures = [Figure("x" * 1200, 0, 0, {})]
    while rig.telemetry.status()["oldest_held"] < count:
        await rig.record(15, at_once=15)
        rig.taken.clear()
        rig.telemetry.release_through(rig.telemetry.next_sequence)
    await rig.telemetry.close()


async def serve(rig, flash, count):
    """Each minute a small state file is replaced; each hour the backlog is read and released."""
    for index in range(1, count + 1):
        await rig.record(1)
        if index % 15 == 0:
            await runtime.off_loop(files.replace, rig.folder + "/state/g1.orders", bytes(100))
        if index % 900 == 0:
            for sequence in range(rig.telemetry.first_unreceipted, rig.telemetry.next_sequence):
                assert await rig.telemetry.read_batch(sequence)
                rig.telemetry.release_through(sequence)
    return {"worst": flash.worst, "erases": flash.erases, "reads": flash.reads}


async def record(rig, flash, count):
    """The power is cut after the last record."""
    await rig.record(count)
    return [record.time_s for record in rig.taken]


async def deliver(rig, flash, count):
    await rig.finish()
    assert len(rig.iso.chains()) == 1 and not rig.iso.losses
    return [record.time_s for record in rig.iso.records()]


def main(path, spool_bytes, spell, count):
    content = bytearray(files.size(path))
    with open(path, "rb") as file:
        file.readinto(content)
    flash = CountingFlash(content)
    # Filling is quicker with a long lookahead, and leaves the same files.
    vfs.mount(vfs.VfsLfs2(flash, lookahead=1024) if spell == "fill" else open_volume(flash), "/f")
    runtime.off_loop = flash.operate
    rig = Rig("/f", spool_bytes=int(spool_bytes))
    rig.clock.set_utc(1000 * (rig.telemetry.recorded.last_record_s or START_S) + 4000)
    print(json.dumps(asyncio.run(globals()[spell](rig, flash, int(count)))))
    assert not rig.alarms(), rig.alarms()
    with open(path, "wb") as file:
        file.write(content)


main(*sys.argv[1:])
