"""Cuts the power at every write and erase of one run on littlefs. MicroPython runs this file.

The run is logged once. The log is then replayed onto a chip, and before each operation, and partway
through it, a copy of the chip is mounted and a gateway is started from it.

Most operations go to blocks that no file uses yet. Where a cut leaves every file and every promise
as the cut before did, a gateway would do as it did then, and only `make fuzz` starts one. That
also tries both mounts after each cut, where `make test` takes them in turn.
"""

import asyncio
import json
import os

from setwatt.platform import files
from setwatt.telemetry.batch import key_fingerprint
from support.portable import Rng
from support.portable.flash import MOUNT, Flash
from support.portable.telemetry import KEY, fields_of, key_der, quickly_filled

START_EVERY_TIME = bool(os.getenv("SETWATT_FUZZ"))


def new_rig():
    return quickly_filled(MOUNT, batch_seconds=8, figure_bytes=1500)


class Run:
    """Fills and wraps the spool unreceipted, with a restart and a new key, and then receipted.

    It begins on the stock mount, as release 1 does, and the restart brings today's.
    """

    def __init__(self, flash):
        self.rig = new_rig()
        self.log = []
        self._flash = flash
        self.written = 0
        self.sealed = []
        flash.on_operation = self._note

    def _note(self, operation):
        promises = (self.written, self.rig.telemetry.next_sequence, len(self.rig.iso.arrivals))
        self.log.append((operation, promises))

    async def _record(self, count):
        for _ in range(count):
            await self.rig.record(1)
            self.written += 1
            for sequence in range(len(self.sealed), self.rig.telemetry.next_sequence):
                self.sealed.append(fields_of((await self.rig.telemetry.read_batch(sequence))[1]))

    async def play(self):
        rig = self.rig
        await self._record(2)
        await rig.deliver()
        await self._record(3)
        self._flash.remount(is_stock=False)
        rig.start()
        files.replace(rig.key_path, key_der(KEY + 1))
        await self._record(21)
        assert "spool_full" in rig.alarms()
        await rig.deliver()
        oldest_held = rig.telemetry.status()["oldest_held"]
        await self._record(4)
        assert rig.telemetry.status()["oldest_held"] > oldest_held
        return self


async def check_promise(run, written, sealed, delivered):
    rig = new_rig()
    rig.clock.advance(3_600_000)
    for fields in run.rig.iso.arrivals[:delivered]:
        rig.iso.store(fields)
    await rig.record(1)
    await rig.finish()
    iso, batches = rig.iso, rig.iso.in_order()

    assert not iso.conflicts and len(iso.chains()) == 1, "the chain goes on"
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence, "all is receipted"
    assert all(loss[5] == "full" for loss in iso.losses), "nothing is damaged"
    assert not [alarm for alarm in iso.events("alarm") if alarm.startswith("spool_damaged")]
    for fields in run.sealed[:sealed]:
        same = iso.batches.get((fields["chain"], fields["sequence"]), fields)
        assert same["hash"] == fields["hash"], "a number that may have been sent is not reused"

    records = iso.records()
    assert len(set(records)) == len(records), "no record is doubled"
    assert set(records) <= set(run.rig.taken[: written + 1] + rig.taken), "none is invented"
    for record in set(run.rig.taken[:written] + rig.taken) - set(records):
        assert any(loss[3] <= record.time_s < loss[4] for loss in iso.losses), "a loss is reported"

    trusted = {run.sealed[0]["signer"]}
    for fields in batches:
        for handover in [fields_of(each) for each in fields.get("handovers", ())] + [fields]:
            if handover["signer"] in trusted and "next_key" in handover:
                trusted.add(key_fingerprint(handover["next_key"]))
        assert fields["signer"] in trusted, "each key is handed over to"


async def main():
    flash = Flash.formatted(160 * 1024)
    flash.is_stock = True
    with flash:
        new_rig()  # writes the keys
        replay = flash.copy()
        run = await Run(flash).play()
    rng = Rng(7)
    counts = {"writes": 0, "erases": 0, "cuts": 0, "starts": 0}
    before = None
    for index, (operation, promises) in enumerate(run.log):
        counts["writes" if operation[2] else "erases"] += 1
        torn = replay.copy()
        torn.tear(operation, rng)
        for chip in (replay.copy(), torn):
            counts["cuts"] += 1
            seen = (promises, chip.content())
            if START_EVERY_TIME or seen != before:
                counts["starts"] += 1
                print("operation", index, "torn" if chip is torn else "not begun")
                # A cut in an update's trial rolls it back, to the stock mount.
                mounts = (False, True) if START_EVERY_TIME else (counts["starts"] % 2 == 0,)
                for is_stock in mounts:
                    started = chip.copy()
                    started.is_stock = is_stock
                    with started:
                        await check_promise(run, *promises)
            before = seen
        replay.apply(operation)
    print(json.dumps(counts))


asyncio.run(main())
