"""Runs a gateway under MicroPython, and prints what each task allocates and how long it runs.

A task's helpers are put down to it. Its argument is the config's path.
"""

import asyncio
import json
import sys
import time

import micropython

WARM_UP_S, LENGTH_S = 8, 60
totals = {}  # by task: bytes, and microseconds
current = ["start"]
create_task = asyncio.create_task


def metered(coroutine, name):
    total, error = totals.setdefault(name, [0, 0]), None
    while True:
        current[0] = name
        allocated, began_us = micropython.mem_total(), time.ticks_us()
        try:
            coroutine.throw(error) if error else coroutine.send(None)
        except StopIteration as end:
            return end.value
        finally:
            total[0] += micropython.mem_total() - allocated
            total[1] += time.ticks_diff(time.ticks_us(), began_us)
        try:
            error = None
            yield
        except BaseException as thrown:
            error = thrown


def start_metered(coroutine):
    before = micropython.mem_total()
    wrapped = metered(coroutine, current[0])
    totals.get(current[0], [0])[0] -= micropython.mem_total() - before  # the meter's own
    return create_task(wrapped)


async def report():
    await asyncio.sleep(WARM_UP_S)
    for total in totals.values():
        total[0] = total[1] = 0
    await asyncio.sleep(LENGTH_S)
    rates = {name: [each // LENGTH_S for each in total] for name, total in totals.items()}
    print("metered", json.dumps(rates))


def main():
    asyncio.create_task = start_metered
    from setwatt.__main__ import main as run_gateway
    from setwatt.gateway import Gateway

    spawn = Gateway.spawn

    def named_spawn(gateway, name, task):
        if name == "cycle":
            create_task(report())
        current[0] = name.split()[0]
        spawn(gateway, name, task)

    Gateway.spawn = named_spawn
    run_gateway(sys.argv[1])


main()
