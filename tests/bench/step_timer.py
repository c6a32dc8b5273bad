"""Runs the gateway under MicroPython, and logs each slow step of each task."""

import asyncio
import gc
import sys
import time

SLOW_US = 1000
steps = [0]
current = ["start"]
phase = ["start"]
create_task = asyncio.create_task


def note(step_us, label, allocated_before):
    if step_us > SLOW_US:
        print("step", step_us, int(gc.mem_alloc() < allocated_before), label)
    steps[0] += 1
    if steps[0] % 1000 == 0:
        began_us = time.ticks_us()
        gc.collect()
        print(f"steps {steps[0]}, collection {time.ticks_diff(time.ticks_us(), began_us)}")


def timed(coroutine, name):
    error = None
    while True:
        current[0] = name
        label = "handshake" if name == "mqtt" and phase[0] != "connected" else name
        counted = phase[0] == "connected" or label == "handshake"
        allocated = gc.mem_alloc()
        began_us = time.ticks_us()
        try:
            coroutine.throw(error) if error else coroutine.send(None)
        except StopIteration as end:
            return end.value
        finally:
            step_us = time.ticks_diff(time.ticks_us(), began_us)
            if counted:
                note(step_us, label, allocated)
        try:
            error = None
            yield
        except BaseException as thrown:
            error = thrown


def main():
    asyncio.create_task = lambda coroutine: create_task(timed(coroutine, current[0]))
    from setwatt.__main__ import main as run_gateway
    from setwatt.gateway import Gateway

    spawn, run = Gateway.spawn, Gateway.run

    def named_spawn(gateway, name, task):
        current[0] = name
        spawn(gateway, name, task)

    def note_connection(event):
        if event.name == "mqtt_connected":
            phase[0] = "connected"

    def watched_run(gateway, *attachments):
        gateway.journal.listeners.append(note_connection)
        return run(gateway, *attachments)

    Gateway.spawn, Gateway.run = named_spawn, watched_run
    run_gateway(sys.argv[1])


main()
