"""The round trip of a direct operate on loopback: a whole gateway against two bare outstations.

One client sends the same prepared frames to each, in alternating rounds. The gateway checks each
setpoint and steps its controller before it answers; the peers' handlers only return success.
A changed setpoint is followed by a Modbus write, so those are sent a little apart: back to back,
each would also wait for the write of the one before, which the peers do not make.
"""

import multiprocessing
import socket
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bench.result import Result
from setwatt.dnp3 import codes
from setwatt.dnp3.frames import FrameReader, build_frame
from support.dnp3_garbage import bytes_allocated
from support.dnp3_site import Site
from support.needs import PROJECT
from support.portable.dnp3 import analog
from support.processes import free_port, is_listening, wait_until

ROUNDS = 20
REQUESTS_PER_ROUND = 128
PEERS = ("py1815", "opendnp3")
# The setpoints in MW, and the pause after each in seconds.
CASES = {
    "a steady setpoint back to back": ([100.5], 0),
    "a new setpoint every 2 ms": ([100 + step / 8 for step in range(16)], 0.002),
}


def _round_trips_us(connection, commands, pause_s):
    times_us = []
    for number in range(REQUESTS_PER_ROUND):
        command = commands[number % len(commands)]
        header = bytes((0xC0 | number % 64, 0xC0 | number % 16, codes.DIRECT_OPERATE))
        request = build_frame(0xC4, 1024, 1, header + command)
        started_ns = time.perf_counter_ns()
        connection.sendall(request)
        answer = connection.recv(300)
        times_us.append((time.perf_counter_ns() - started_ns) / 1000)
        ((*_, segment),) = FrameReader().feed(answer)
        assert segment[5:] == command, "the command was refused"
        if pause_s:
            time.sleep(pause_s)
    return times_us


def _medians_us(ports, setpoints_mw, pause_s):
    commands = [analog(0, mw, variation=3) for mw in setpoints_mw]
    times_us = {name: [] for name in ports}
    with ExitStack() as stack:
        connections = {
            name: stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            for name, port in ports.items()
        }
        for _ in range(ROUNDS):
            for name, connection in connections.items():
                times_us[name] += _round_trips_us(connection, commands, pause_s)
    return {name: statistics.median(times) for name, times in times_us.items()}


def _start_outstations(site):
    ports = {"setwatt": site.start(site.address_key()).port}
    for peer in PEERS:
        ports[peer] = port = free_port()
        script = PROJECT / "tests/support/dnp3_outstations.py"
        site.processes.start(peer, [sys.executable, "-P", script, peer, port])
        wait_until(lambda port=port: is_listening(port), peer)
    return ports


def _result(case, median_us):
    ours, py1815, opendnp3 = (median_us[name] for name in ("setwatt", *PEERS))
    return Result(
        f"DNP3 direct-operate round trip, median, {case}",
        f"{ours:.0f} µs",
        f"py1815 {py1815:.0f} µs, opendnp3 {opendnp3:.0f} µs",
        "faster than py1815, within 2× of opendnp3",
        ours < py1815 and ours <= 2 * opendnp3,
    )


def _garbage():
    with tempfile.TemporaryDirectory() as folder:
        now, before = (bytes_allocated(Path(folder), release_1) for release_1 in (False, True))
    ours, theirs = (
        4 * sizes["idle scan"] + sizes["setpoint"] + sizes["event poll"] + sizes["record"] // 2
        for sizes in (now, before)
    )
    return Result(
        "Bytes that DNP3 and the recorder allocate on MicroPython in 2 s, and on each path",
        f"{ours:,}: " + ", ".join(f"{path} {now[path]:,}" for path in sorted(now)),
        f"release 1 {theirs:,}: " + ", ".join(f"{before[path]:,}" for path in sorted(now)),
        "a fifth of release 1's, for four scans, a setpoint, an event poll and half a record",
        5 * ours <= theirs,
    )


def measure() -> list[Result]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Site(Path(folder), "cpython", show_logs=False) as site,
        # In this process the client would wait for the GIL whenever the unit served a write.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as client,
    ):
        ports = _start_outstations(site)
        return [
            _result(case, client.submit(_medians_us, ports, *load).result())
            for case, load in CASES.items()
        ] + [_garbage()]
