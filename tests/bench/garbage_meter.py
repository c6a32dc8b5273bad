"""Runs either release's gateway under MicroPython, and prints what a minute of it allocates.

The minute begins once a batch is sealed, and so holds exactly one more. UTC is set back to just
before a minute's end, so that the first is soon.
"""

import asyncio
import json
import os
import sys
import time

import micropython

if os.getenv("UPTIME_MS"):
    from support.portable.esp32 import clock

    clock.start_at(int(os.getenv("UPTIME_MS")))
    sys.modules["time"] = clock

from setwatt.__main__ import main as run_gateway
from setwatt.gateway import Gateway
from setwatt.platform import runtime

by_task = {}
system_utc_ms, spawn, run = runtime.system_utc_ms, Gateway.spawn, Gateway.run
shift_ms = (system_utc_ms() - 52_000) % 60_000


def metered(coroutine, name):
    by_task[name], error = 0, None
    while True:
        before = micropython.mem_total()
        try:
            coroutine.throw(error) if error else coroutine.send(None)
        except StopIteration:
            return
        by_task[name] += micropython.mem_total() - before
        try:
            error = None
            yield
        except BaseException as thrown:
            error = thrown


async def measure(gateway):
    while not gateway.telemetry.first_unreceipted:
        await asyncio.sleep(0.5)
    await asyncio.sleep(2)
    print("minute begins")
    for name in by_task:
        by_task[name] = 0
    before, began = micropython.mem_total(), time.ticks_ms()
    await asyncio.sleep(60)
    total, elapsed_ms = micropython.mem_total() - before, time.ticks_ms() - began
    rates = {name: 1000 * count // elapsed_ms for name, count in by_task.items()}
    assert all(unit.explain()[0] for unit in gateway.units)
    print("minute", json.dumps({"all": 1000 * total // elapsed_ms, "tasks": rates}))


def metered_run(gateway, *attachments):
    spawn(gateway, "meter", lambda: measure(gateway))
    return run(gateway, *attachments)


runtime.system_utc_ms = lambda: system_utc_ms() - shift_ms
Gateway.spawn = lambda gateway, name, task: spawn(gateway, name, lambda: metered(task(), name))
Gateway.run = metered_run
run_gateway(sys.argv[1])
