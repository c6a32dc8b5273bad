"""Cuts the power at every write and erase of two updates on littlefs, and boots what is left.

The real updater installs a bundle that is kept, and then one that crashes. Each write is logged.
The log is then played back, and before and halfway through each write the flash is mounted afresh
and started by the real loader. Prints what each of those starts ran, as JSON.
"""

import asyncio
import json
import sys

import vfs

from setwatt.journal import Journal
from setwatt.platform import files
from setwatt.platform.clock import Clock
from setwatt.update import boot, install, updater  # noqa: F401 (imported while they can be found)
from setwatt.update.slots import Slots

BLOCK_BYTES = 4096
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6
ENTRY = "setwatt_board.service"


class Flash:
    def __init__(self, blocks):
        self.blocks = list(blocks)
        self.log = []

    def readblocks(self, block, buffer, offset=0):
        buffer[:] = memoryview(self.blocks[block])[offset : offset + len(buffer)]

    def writeblocks(self, block, data, offset=0):
        self.log.append((block, bytes(data), offset))
        old = self.blocks[block]
        self.blocks[block] = old[:offset] + data + old[offset + len(data) :]

    def ioctl(self, operation, argument):
        if operation == _ERASE:
            self.writeblocks(argument, b"\xff" * BLOCK_BYTES)
        return {_BLOCK_COUNT: len(self.blocks), _BLOCK_SIZE: BLOCK_BYTES}.get(operation, 0)


class Telemetry:
    first_unreceipted = next_sequence = 0


class Gateway:
    """As much of one as the updater needs."""

    def __init__(self, config):
        self.config = config
        self.journal = Journal(Clock())
        self.units_and_members, self.links, self.after_cycle = [], [], []
        self.telemetry = Telemetry
        self.stopped = False

    def stop(self, reboot):
        self.stopped = True

    async def update(self, slots_folder):
        task = asyncio.create_task(updater.Updater(self, Slots(slots_folder)).run())
        while not self.stopped:
            await asyncio.sleep(0.05)
            assert self.stopped or not task.done()
            for callback in self.after_cycle:
                callback()


def start(flash, on_run):
    """One start of the board. The code that it picks calls `on_run(version, config, slots)`."""
    vfs.umount("/")
    vfs.mount(vfs.VfsLfs2(flash), "/")
    sys.path[:] = ["/", ".frozen"]
    for name in [name for name in sys.modules if name.startswith("setwatt_board")]:
        del sys.modules[name]
    sys.modules.update(FIRMWARE)
    sys.modules["hook"] = on_run
    boot.launch(boot.read_config("/config.json"), "/slots", ENTRY)


def update_to(bundle):
    def on_run(version, config, slots_folder):
        sys.modules.update(FIRMWARE)
        files.replace("/state/next.bundle", bundle)
        asyncio.run(Gateway(config).update(slots_folder))

    return on_run


def settle(blocks):
    """Start as often as it takes. The code, the site and the certificate that then run."""
    flash, ran = Flash(blocks), []

    def on_run(version, config, slots_folder):
        certificate = files.read(config["mqtt"]["tls"]["ca"]).decode()
        ran.append([version, config["version"], certificate, files.read("/keys/g.key").decode()])

    for _ in range(2):
        start(flash, on_run)
        if ran:
            return ran[0]
    return None


def main(image, good, crashing):
    blocks = [image[at : at + BLOCK_BYTES] for at in range(0, len(image), BLOCK_BYTES)]
    flash = Flash(blocks)
    for bundle in (good, crashing, None):
        start(flash, update_to(bundle))
    replay, outcomes = Flash(blocks), []
    for block, data, offset in flash.log:
        for written in (data[: len(data) // 2], data):
            replay.writeblocks(block, written, offset)
            outcomes.append(settle(replay.blocks))
    with RESULT:
        json.dump(outcomes, RESULT)


FIRMWARE = {name: module for name, module in sys.modules.items() if name.startswith("setwatt")}
RESULT = open(sys.argv[4], "w")
main(*(files.read(path) for path in sys.argv[1:4]))
