"""Under MicroPython: sends on a mock UART at a given uptime, and logs the pin.

The heap is locked while the driver is on, so anything that allocates there raises MemoryError.
"""

import asyncio
import json
import sys
import time

import micropython

from support.portable.esp32 import clock

LINE = {"serial": 1, "baud": 9600, "parity": "even", "stop_bits": 1}
UPTIME_MS = int(sys.argv[1])
clock.start_at(UPTIME_MS)
sys.modules["time"] = clock

from setwatt.platform import runtime  # noqa: E402
from setwatt.platform.uart import UartStream  # noqa: E402


class Hardware:
    """The UART and the direction pin."""

    def __init__(self, stuck):
        self.log = [None] * 8
        self._logged = self._done_at = 0
        self._stuck = stuck

    def note(self, what):
        self.log[self._logged] = what
        self._logged += 1

    def value(self, level):
        self.note("on" if level else "off")
        (micropython.heap_lock if level else micropython.heap_unlock)()

    def write(self, data):
        self.note("write")
        self._done_at = time.ticks_ms() + len(data) * 11_000 // LINE["baud"]

    def txdone(self):
        if self._stuck or time.ticks_ms() < self._done_at:
            return False
        self.note("sent")
        return True


async def send(size, stuck=False, cancel=False):
    hardware = Hardware(stuck)
    stream = UartStream(runtime.Port(hardware), LINE, hardware)
    clock.start_at(UPTIME_MS)
    clock.ticks_ms()
    task = asyncio.create_task(stream.write(bytes(size)))
    await asyncio.sleep(0)
    if not task.done():
        hardware.note("other task")
    if cancel:
        task.cancel()
    try:
        await task
    except BaseException as error:
        hardware.note(type(error).__name__)
    return [each for each in hardware.log if each]


async def main():
    return {
        "short": await send(8),
        "long": await send(100),
        "stuck": await send(8, stuck=True),
        "cancelled": await send(100, cancel=True),
    }


print(json.dumps(asyncio.run(main())))
