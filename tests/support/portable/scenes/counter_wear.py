"""Prints the spool's erases: as release 1 mounts littlefs, as today, and with counters."""

import asyncio

from setwatt.codec import es256
from setwatt.dnp3.counters import Counters
from support.portable.dnp3 import Bench, counter_rows
from support.portable.flash import MOUNT, Flash
from support.portable.telemetry import Rig

es256.signing = lambda scalar, digest: [digest + digest]  # it wears the flash as a signature does


async def quarter_hour(counting):
    rig = Rig(MOUNT)
    if counting:
        points = Bench(points=counter_rows()).device.points
        counters = Counters("", [points], 300, rig.telemetry.kept)
        rig.telemetry.on_record.append(lambda _, record: counters.add_record("g0", record))
    await rig.record(225)
    assert len(rig.telemetry.kept.values) == (2 if counting else 0)


for is_stock, counting in ((True, False), (False, False), (False, True)):
    flash = Flash.formatted(1 << 21)
    flash.is_stock = is_stock
    with flash:
        asyncio.run(quarter_hour(counting))
    print(sum(flash.erases))
