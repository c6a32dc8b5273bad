"""MicroPython's side of the platform, for the unix port and the ESP32.

`on_cpython` offers the same names, and documents them.
"""

import asyncio
import errno
import gc
import select
import socket
import struct
import sys
import time

from setwatt.platform.dns import resolve as resolve

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from setwatt.settings import Line, Tls

# Left alone, garbage fills the heap before each collection, and the objects that live on end up
# strewn across it. Collecting early keeps them together, and the rest in one piece for TLS.
gc.threshold(gc.mem_free() // 16)

# Boards count from 2000, the unix port from 1970.
_EPOCH_MS = 946_684_800_000 if time.gmtime(0)[0] == 2000 else 0
_last_ticks = time.ticks_ms()
_elapsed_ms = 0


def wire_ms() -> int:
    # The tick counter wraps after 12.4 days; summing its differences gives a count that does not.
    global _last_ticks, _elapsed_ms
    ticks = time.ticks_ms()
    _elapsed_ms += time.ticks_diff(ticks, _last_ticks)
    _last_ticks = ticks
    return _elapsed_ms


def system_utc_ms() -> int:
    return time.time_ns() // 1_000_000 + _EPOCH_MS


def _until_ready(device: "Any", writing: bool) -> "Any":
    queue = asyncio.core._io_queue  # type: ignore[attr-defined]
    yield queue.queue_write(device) if writing else queue.queue_read(device)


class Wakeup:
    # asyncio.wait_for would not do: it drops a result that arrives together with the time-out.

    def __init__(self) -> None:
        self._event = asyncio.Event()
        self._ready = False

    def wake(self) -> None:
        self._event.set()

    def forget_port(self) -> None:
        """Nothing stays registered between waits here."""

    async def _expire(self, timeout_ms: int) -> None:
        await asyncio.sleep_ms(timeout_ms)
        self._event.set()

    async def _watch(self, device: "Any", writing: bool) -> None:
        await _until_ready(device, writing)
        self._ready = True
        self._event.set()

    async def wait(self, timeout_ms: int, port: "Any" = None, writing: bool = False) -> bool:
        self._ready = False
        watcher = asyncio.create_task(self._watch(port, writing)) if port else None
        timer = asyncio.create_task(self._expire(timeout_ms))
        try:
            if self._event.is_set():
                await asyncio.sleep_ms(0)
            await self._event.wait()
        finally:
            self._event.clear()
            timer.cancel()
            if watcher:
                watcher.cancel()
        return self._ready or (port is not None and _poll_now(port, writing))


def _poll_now(device: "Any", writing: bool) -> bool:
    poller = select.poll()
    poller.register(device, select.POLLOUT if writing else select.POLLIN)
    return bool(poller.poll(0))


class Port:
    def __init__(self, device: "Any") -> None:
        self.device = device
        self.wants_write = False

    def receive(self, limit: int) -> "bytes | None":
        data: "bytes | None" = self.device.read(limit)
        return data

    def send(self, data: memoryview) -> "int | None":
        count: "int | None" = self.device.write(data)
        return count

    def has_buffered(self) -> bool:
        return False

    def close(self) -> None:
        self.device.close()


socket_port = Port


def serial_port(settings: "Line") -> Port:
    from setwatt.platform.tty_micropython import TtyPort

    return TtyPort(settings)


def tls_port(sock: "Any", settings: "Tls", server_name: "str | None") -> "Any":
    from setwatt.platform.tls_micropython import TlsPort

    return TlsPort(sock, settings, server_name)


def connect_error(sock: "Any") -> int:
    poller = select.poll()
    poller.register(sock, select.POLLOUT | select.POLLHUP)  # an ESP32 tells only what is asked
    for _, events in poller.poll(0):
        if events & (select.POLLERR | select.POLLHUP):
            try:
                sock.recv(1)  # there is no getsockopt; a read raises the pending error
            except OSError as error:
                return int(error.args[0])
            return errno.ECONNREFUSED
    return 0


def local_address(path: str) -> "Any":
    return struct.pack("H", 1) + path.encode() + b"\0"  # a raw sockaddr_un


def peer_host(address: "Any") -> str:
    if isinstance(address, tuple):
        return str(address[0])
    family, *rest = socket.sockaddr(address)  # type: ignore[attr-defined]
    if family in (socket.AF_INET, socket.AF_INET6):
        return str(socket.inet_ntop(family, rest[0]))  # type: ignore[attr-defined]
    return "local"


async def off_loop(function: "Callable[..., Any]", *arguments: "Any") -> "Any":
    # A flash write stops both of an ESP32's cores, so a thread would gain nothing.
    await asyncio.sleep_ms(0)
    return function(*arguments)


def on_stop_request(callback: "Callable[[], None]") -> None:
    """MicroPython has no signal handlers. Any stop is a power cut, which the spool survives."""


print_traceback = sys.print_exception
log = print
