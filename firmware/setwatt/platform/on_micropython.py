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

    Note = Callable[[int], None]

# Boards count from 2000, the unix port from 1970.
_EPOCH_MS = 946_684_800_000 if time.gmtime(0)[0] == 2000 else 0
_last_ticks = time.ticks_ms()
_elapsed_ms: int = _last_ticks  # type: ignore[assignment]
_core: "Any" = asyncio.core  # type: ignore[attr-defined]
# What a wait returns.
_READY, _TIMED_OUT = StopIteration(True), StopIteration(False)

_live_bytes = _seen_bytes = 0
_note_collection: "Note" = lambda elapsed_us: None  # noqa: E731
_note_storage = _note_collection

ticks_ms = time.ticks_ms


def wire_ms() -> int:
    # The tick counter wraps after 12.4 days; summing its differences gives a count that does not.
    global _last_ticks, _elapsed_ms
    ticks = time.ticks_ms()
    _elapsed_ms += time.ticks_diff(ticks, _last_ticks)
    _last_ticks = ticks
    return _elapsed_ms


def system_utc_ms() -> int:
    return time.time_ns() // 1_000_000 + _EPOCH_MS


class Wakeup:
    """A wait makes no task, event or coroutine. The task waits on its port, one alarm is reused,
    and what is awaited is the Wakeup itself.

    asyncio.wait_for would not do: it drops a result that arrives together with the time-out.
    """

    def __init__(self) -> None:
        self._alarm = _core.Task(self._ringing())
        self._alarm_is_set = False
        self._waiting: "Any" = None
        self._port: "Any" = None
        self._timeout_ms = 0
        self._woken = self._has_rung = self._writing = False

    def wake(self) -> None:
        self._woken = True
        if self._alarm_is_set:
            self._clear_alarm()
            self._set_alarm(0)

    def forget_port(self) -> None:
        """Nothing stays registered between waits here."""

    def wait(self, timeout_ms: int, port: "Any" = None, writing: bool = False) -> "Any":
        self._timeout_ms = timeout_ms
        self._port, self._writing = port, writing
        return self

    def __iter__(self) -> "Wakeup":
        return self

    def __next__(self) -> None:
        """Called once to begin the wait, and once more when it is over."""
        if self._waiting is None:
            self._begin(self._port)
            return
        outcome = _TIMED_OUT if self._has_rung else _READY
        self.close()
        outcome.__traceback__ = None
        raise outcome

    def send(self, value: None) -> None:
        """So that a wait can be a task of its own, as on CPython."""
        self.__next__()

    def throw(self, error: BaseException) -> None:
        self.close()
        raise error

    def close(self) -> None:
        self._clear_alarm()
        self._waiting = self._port = None
        self._woken = self._has_rung = False

    def _begin(self, port: "Any") -> None:
        if port is None:
            _core.cur_task.data = self
        elif self._writing:
            _core._io_queue.queue_write(port)
        else:
            _core._io_queue.queue_read(port)
        self._waiting = _core.cur_task
        self._set_alarm(0 if self._woken else self._timeout_ms)

    def remove(self, task: "Any") -> None:
        """asyncio calls this on what a cancelled task was waiting for."""

    def _set_alarm(self, delay_ms: int) -> None:
        due = _core.ticks_add(_core.ticks(), max(0, delay_ms))
        _core._task_queue.push(self._alarm, due)
        self._alarm_is_set = True

    def _clear_alarm(self) -> None:
        if self._alarm_is_set:
            _core._task_queue.remove(self._alarm)
            self._alarm_is_set = False

    def _ringing(self) -> "Any":
        # The loop polls the ports before each step, so a port that is ready beats the alarm.
        while True:
            self._alarm_is_set = False
            task = self._waiting
            if task.data is self or task.data is _core._io_queue:
                task.data.remove(task)
                _core._task_queue.push(task)
                self._has_rung = True
            yield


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
    began = time.ticks_us()
    try:
        return function(*arguments)
    finally:
        _note_storage(time.ticks_diff(time.ticks_us(), began))


def observe(step: "Note", collection: "Note", storage: "Note") -> None:
    global _note_collection, _note_storage
    _note_collection, _note_storage = collection, storage
    queue, began = _core._io_queue, time.ticks_us()

    def between_steps(timeout_ms: int) -> None:
        nonlocal began
        step(time.ticks_diff(time.ticks_us(), began))
        _poll(queue, timeout_ms)
        began = time.ticks_us()

    queue.wait_io_event = between_steps


def _poll(queue: "Any", timeout_ms: int) -> None:
    """asyncio's own function for this has a frame so large that each call allocates it."""
    for event in queue.poller.ipoll(timeout_ms):
        _resume(queue, event[0])


def _resume(queue: "Any", port: "Any") -> None:
    """One task owns a stream, and waits either to read or to write."""
    reader, writer, _ = queue.map[id(port)]
    queue._dequeue(port)
    _core._task_queue.push(reader or writer)


def tend_heap() -> None:
    global _live_bytes, _seen_bytes
    used_bytes = gc.mem_alloc()
    if used_bytes < _seen_bytes:
        _note_collection(0)  # one came by itself, in some other step
    _seen_bytes = used_bytes
    if not _live_bytes or used_bytes - _live_bytes > gc.threshold() * 3 // 4:
        began = time.ticks_us()
        gc.collect()
        _note_collection(time.ticks_diff(time.ticks_us(), began))
        _live_bytes = _seen_bytes = gc.mem_alloc()
        _set_threshold(_live_bytes // 2)


def heap_bytes() -> "tuple[int, int | None]":
    used_bytes = gc.mem_alloc()
    live_bytes = _live_bytes or used_bytes
    return live_bytes, gc.mem_free() + used_bytes - live_bytes


def _set_threshold(most_bytes: int) -> None:
    """Collect long before the heap is full, which keeps the rest in one piece for TLS.

    The free heap alone is no measure: an ESP32 counts all PSRAM that it might yet claim.
    """
    gc.threshold(min(most_bytes, gc.mem_free() // 4))


_set_threshold(32 * 1024)


def on_stop_request(callback: "Callable[[], None]") -> None:
    """MicroPython has no signal handlers. Any stop is a power cut, which the spool survives."""


print_traceback = sys.print_exception
log = print
