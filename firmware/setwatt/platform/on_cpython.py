"""CPython's side of the platform. `on_micropython` offers the same names."""

import asyncio
import gc
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from setwatt.platform.dns import resolve as resolve
from setwatt.settings import Line, Tls

Result = TypeVar("Result")
Note = Callable[[int], None]

_note_storage: Note = lambda elapsed_us: None  # noqa: E731


def wire_ms() -> int:
    """Monotonic time that is never sped up: for time-outs on a wire."""
    return time.monotonic_ns() // 1_000_000


ticks_ms = wire_ms  # on a board this one wraps: see `clock.ms_since`


def system_utc_ms() -> int:
    return time.time_ns() // 1_000_000


class Wakeup:
    """Lets one task sleep until a time-out, a `wake()`, or a port becoming ready.

    To register a port and a timer costs more than to answer a request. So both stay registered
    between waits, and each is dropped or renewed only when it fires and is not wanted.
    """

    def __init__(self) -> None:
        self._future: asyncio.Future[bool] | None = None
        self._woken = False
        self._watched: tuple[int, bool] | None = None  # a descriptor, and whether for writing
        self._just_reported = False
        self._timer: asyncio.TimerHandle | None = None
        self._deadline_s = 0.0

    def wake(self) -> None:
        """End the present wait, or else the next one."""
        self._woken = True
        self._finish(False)

    def forget_port(self) -> None:
        """Call this before closing a port that was waited on."""
        if self._watched:
            descriptor, writing = self._watched
            (self._loop.remove_writer if writing else self._loop.remove_reader)(descriptor)
            self._watched, self._just_reported = None, False

    async def wait(self, timeout_ms: int, port: Any = None, writing: bool = False) -> bool:
        """Whether `port` became ready. Always lets other tasks run."""
        self._loop = loop = asyncio.get_running_loop()
        self._future = loop.create_future()
        self._deadline_s = loop.time() + (0 if self._woken else timeout_ms / 1000)
        if not self._timer or self._timer.when() > self._deadline_s:
            self._set_timer()
        watched = (port.fileno(), writing) if port else None
        if watched != self._watched:
            self.forget_port()
            if watched:
                (loop.add_writer if writing else loop.add_reader)(watched[0], self._on_ready)
                self._watched = watched
        try:
            return await self._future
        finally:
            self._future, self._woken = None, False

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._deadline_s, self._on_timer, self._deadline_s)

    def _on_timer(self, set_for_s: float) -> None:
        self._timer = None
        if self._future and self._deadline_s > set_for_s:
            self._set_timer()
        else:
            self._finish(False)

    def _on_ready(self) -> None:
        if self._just_reported:
            # The loop polled once more before the task could read. If the port is still ready
            # now, the next poll says so.
            self._just_reported = False
        elif self._future:
            self._just_reported = True
            self._finish(True)
        else:
            self.forget_port()

    def _finish(self, ready: bool) -> None:
        if self._future and not self._future.done():
            self._future.set_result(ready)


class Port:
    """A socket that never blocks. `receive` and `send` return None when it is not ready."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.wants_write = False

    def receive(self, limit: int) -> bytes | None:
        try:
            return os.read(self.device.fileno(), limit)
        except BlockingIOError:
            return None

    def send(self, data: memoryview) -> int | None:
        try:
            return os.write(self.device.fileno(), data)
        except BlockingIOError:
            return None

    def has_buffered(self) -> bool:
        """Whether there are bytes that the operating system's poll cannot see."""
        return False

    def close(self) -> None:
        self.device.close()


socket_port = Port


def serial_port(settings: Line) -> Port:
    import serial

    try:
        device = serial.Serial(
            settings["serial"],
            settings["baud"],
            parity=settings["parity"][0].upper(),
            stopbits=settings["stop_bits"],
            timeout=0,
            inter_byte_timeout=0,  # so that only a hang-up reads as empty
            exclusive=True,
        )
    except OSError:
        raise
    except Exception as error:  # pyserial lets termios.error and ValueError through
        raise OSError(f"the port refused its baud rate or parity: {error}") from error
    return Port(device)


def tls_port(sock: Any, settings: Tls, server_name: str | None) -> Any:
    # Imported here because OpenSSL's tables cost memory that a plaintext site need not pay.
    from setwatt.platform.tls_cpython import TlsPort

    return TlsPort(sock, settings, server_name)


def connect_error(sock: Any) -> int:
    """Why a non-blocking connect failed, as an errno; 0 if it did not."""
    return int(sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))


def local_address(path: str) -> Any:
    return path


def peer_host(address: Any) -> str:
    return str(address[0]) if isinstance(address, tuple) else "local"


async def off_loop(function: Callable[..., Result], *arguments: Any) -> Result:
    """Run a call that may block, such as a write to disk, while control goes on."""
    began_ns = time.monotonic_ns()
    try:
        return await asyncio.get_running_loop().run_in_executor(None, function, *arguments)
    finally:
        _note_storage((time.monotonic_ns() - began_ns) // 1000)


def observe(step: Note, collection: Note, storage: Note) -> None:
    """From now on, tell the microseconds of each turn of the loop, collection and `off_loop`."""
    global _note_storage
    _note_storage = storage
    selector = asyncio.get_running_loop()._selector  # type: ignore[attr-defined]
    step_began_ns = collection_began_ns = time.monotonic_ns()

    def between_steps(timeout_s: float | None) -> Any:
        nonlocal step_began_ns
        step((time.monotonic_ns() - step_began_ns) // 1000)
        ready = type(selector).select(selector, timeout_s)
        step_began_ns = time.monotonic_ns()
        return ready

    def around_collection(phase: str, details: object) -> None:
        nonlocal collection_began_ns
        if phase == "stop":
            collection((time.monotonic_ns() - collection_began_ns) // 1000)
        collection_began_ns = time.monotonic_ns()

    selector.select = between_steps
    gc.callbacks.append(around_collection)


def tend_heap() -> None:
    """Call it every few seconds. MicroPython then collects in a step of its own, if that is due."""


def heap_bytes() -> tuple[int, int | None]:
    """What is in use, and what is free. Here, the most that has been resident, and no limit."""
    import resource  # the host tools import this module on Windows too, which lacks it

    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most if sys.platform == "darwin" else 1024 * most, None


def on_stop_request(callback: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, callback)


print_traceback = traceback.print_exception


def log(line: str) -> None:
    print(line, flush=True)
