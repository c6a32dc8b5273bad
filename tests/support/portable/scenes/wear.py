"""Counts the erases of a littlefs under a wrapping spool. MicroPython runs this file."""

import asyncio
import json
import sys

from setwatt.codec import es256
from setwatt.platform import files
from support.portable.flash import MOUNT, Flash
from support.portable.telemetry import START_S, Rig, record_at

FLASH_BYTES, SPOOL_BYTES, RECORDS, BASELINE_RECORDS = map(int, sys.argv[1:])

# Any 64 bytes wear the flash as a signature does, and signing would take most of the run.
es256.signing = lambda scalar, digest: [digest + digest]


async def spool():
    rig = Rig(MOUNT, spool_bytes=SPOOL_BYTES)
    for _ in range(RECORDS):
        await rig.record(1)
        rig.taken.clear()
        rig.telemetry.release_through(rig.telemetry.next_sequence)
    assert rig.telemetry.status()["oldest_held"] and not rig.alarms()


async def json_lines():
    """The obvious design: a synced line per record, in a ring of files."""
    record = record_at(START_S)
    names = (
        "time setpoint_0 actual_0 setpoint_1 actual_1 command basepoint assigned hz state quality"
    )
    line = json.dumps(dict(zip(names.split(), record))).encode() + b"\n"
    per_file = SPOOL_BYTES // 16 // len(line)
    for index in range(BASELINE_RECORDS):
        path = "%s/%d" % (MOUNT, index // per_file % 16)
        (files.append if index % per_file else files.replace)(path, line)


def erases(design):
    with Flash.formatted(FLASH_BYTES) as flash:
        asyncio.run(design())
    return flash.erases


print(json.dumps({"spool": erases(spool), "json_lines": erases(json_lines)}))
