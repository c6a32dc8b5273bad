"""Byte streams with a deadline on every wait: serial ports, TCP, TLS and local sockets.

One task owns a stream. It loops on `read`, and other tasks call `interrupt` when they have
something for it to send. (MicroPython's scheduler forgets a writer when a reader of the same
socket is cancelled, so two tasks must never wait on one stream.) Every failure is an OSError.
"""

import asyncio
import errno
import os
import socket
import struct

from setwatt.platform import runtime
from setwatt.platform.clock import ms_since, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable
    from typing import Any

    from setwatt.settings import Line, Tls

_IPPROTO_TCP, _TCP_NODELAY = 6, 1  # the same on Linux and lwIP; the unix port names neither
_REASONS = {
    errno.ENOENT: "no such file or device",
    errno.EACCES: "permission denied",
    errno.EIO: "input/output error",
    errno.EADDRINUSE: "the address is in use",
    errno.ECONNREFUSED: "connection refused",
    errno.ECONNRESET: "connection reset by the other end",
    errno.ECONNABORTED: "connection aborted",
    errno.EHOSTUNREACH: "no route to the host",
    errno.ETIMEDOUT: "timed out",
    errno.ENOTCONN: "not connected",
    23: "no socket is free",
    32: "closed by the other end",
}


def describe(error: BaseException) -> str:
    """An error in words; MicroPython's own text is often just a number."""
    code = error.args[0] if error.args else None
    if isinstance(error, OSError) and "SSL" not in type(error).__name__ and code in _REASONS:
        return _REASONS[code]
    return str(error) or type(error).__name__


class Stream:
    def __init__(self, port: "Any", peer: str) -> None:
        self.peer = peer
        self._port = port
        self._wakeup = runtime.Wakeup()
        self._interrupted = False

    async def read(self, limit: int, timeout_ms: int) -> bytes:
        """Up to `limit` bytes, as soon as any arrive; none after a time-out or `interrupt`."""
        port, began, left_ms = self._port, ticks_ms(), timeout_ms
        while True:
            if port.has_buffered():
                await asyncio.sleep(0)
            elif not await self._wakeup.wait(0 if self._interrupted else left_ms, port.device):
                self._interrupted = False
                return b""
            data: "bytes | None" = port.receive(limit)
            if data:
                return data
            if data is not None:
                raise OSError("closed by the other end")
            left_ms = timeout_ms - ms_since(began)
            if left_ms <= 0:
                return b""

    async def write(self, data: "bytes | bytearray", timeout_ms: int = 5000) -> None:
        """Hand all of `data` to the operating system, or raise."""
        rest: "Any" = data
        sent = self._port.send(rest) or 0
        deadline_ms = runtime.wire_ms() + timeout_ms if sent < len(rest) else 0
        while sent < len(rest):
            await self._wait_until(deadline_ms, True, "the other end has stopped reading")
            rest = memoryview(rest)[sent:]
            sent = self._port.send(rest) or 0

    def ready(self, timeout_ms: int) -> "Awaitable[bool]":
        """With `take`, a `read` that allocates less. It serves neither TLS nor `interrupt`."""
        return self._wakeup.wait(timeout_ms, self._port.device)

    def take(self, limit: int) -> bytes:
        """What has come, once `ready` has said that something has."""
        data: "bytes | None" = self._port.receive(limit)
        if data == b"":
            raise OSError("closed by the other end")
        return data or b""

    def send(self, data: bytes) -> None:
        """Write a few bytes to a socket that has nothing else to send."""
        if self._port.send(data) != len(data):
            raise OSError("timed out: the other end has stopped reading")

    def interrupt(self) -> None:
        """Make the present or next `read` return at once."""
        self._interrupted = True
        self._wakeup.wake()

    def close(self) -> None:
        """Only the task that owns the stream may close it."""
        self._wakeup.forget_port()
        try:
            self._port.close()
        except OSError:
            pass

    def abort(self) -> None:
        """Close a TCP connection, and with it drop what has not yet been delivered."""
        try:
            linger = struct.pack("ii", 1, 0)
            self._port.device.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        except (AttributeError, OSError):
            pass  # an ESP32 has no such option
        self.close()

    async def secure(
        self, settings: "Tls", server_name: "str | None" = None, timeout_ms: int = 20_000
    ) -> None:
        """Go on under TLS: as the client of `server_name`, or as a server without one.

        MicroPython shakes hands only within the first `write` or `read`, so a client writes first.
        """
        self._port = runtime.tls_port(self._port.device, settings, server_name)
        deadline_ms = runtime.wire_ms() + timeout_ms
        while not self._port.handshake():
            await self._wait_until(deadline_ms, self._port.wants_write, "no TLS handshake")

    async def _wait_until(self, deadline_ms: int, writing: bool, complaint: str) -> None:
        while True:
            timeout_ms = deadline_ms - runtime.wire_ms()
            if timeout_ms <= 0:
                raise OSError("timed out: " + complaint)
            if await self._wakeup.wait(timeout_ms, self._port.device, writing):
                return


def open_serial(settings: "Line") -> Stream:
    """Open `serial`, a device's path or a UART's number, with `baud`, `parity` and `stop_bits`."""
    if isinstance(settings["serial"], int):
        from setwatt.platform.uart import open_uart

        return open_uart(settings)
    return Stream(runtime.serial_port(settings), settings["serial"])


async def connect(
    host: str, port: int, tls: "Tls | None" = None, timeout_ms: int = 10_000
) -> Stream:
    """Dial each of the host's addresses in turn, each for up to `timeout_ms`."""
    reasons: "list[str]" = []
    for family, address in await runtime.resolve(host, port, timeout_ms):
        stream = None
        try:
            sock = socket.socket(family, socket.SOCK_STREAM)
            stream = _socket_stream(sock, "%s:%d" % (host, port))
            await _dial(stream, sock, address, timeout_ms)
            if tls:
                await stream.secure(tls, tls.get("server_name") or host)
            return stream
        except BaseException as error:
            if stream:
                stream.close()
            if not isinstance(error, OSError):
                raise
            if describe(error) not in reasons:
                reasons.append(describe(error))
    raise OSError(", or ".join(reasons))


async def _dial(stream: Stream, sock: "Any", address: "Any", timeout_ms: int) -> None:
    try:
        sock.connect(address)
    except OSError as error:
        if error.errno != errno.EINPROGRESS:
            raise
    await stream._wait_until(runtime.wire_ms() + timeout_ms, True, "no answer")
    failure = runtime.connect_error(sock)
    if failure:
        raise OSError(failure)


def _socket_stream(sock: "Any", peer: str) -> Stream:
    sock.setblocking(False)
    if peer != "local":
        sock.setsockopt(_IPPROTO_TCP, _TCP_NODELAY, 1)
    return Stream(runtime.socket_port(sock), peer)


class Listener:
    def __init__(self, family: int, address: "Any") -> None:
        self._socket = socket.socket(family, socket.SOCK_STREAM)
        self._wakeup = runtime.Wakeup()
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
            self._socket.listen(4)
            self._socket.setblocking(False)
        except OSError:
            self._socket.close()
            raise

    async def accept(self) -> Stream:
        """The next caller, in plaintext; `Stream.secure` starts TLS."""
        while True:
            if not await self._wakeup.wait(60_000, self._socket):
                continue
            try:
                sock, address = self._socket.accept()
            except OSError:
                await asyncio.sleep(0.1)  # the caller gave up, or there is no socket to spare
                continue
            return _socket_stream(sock, runtime.peer_host(address))

    def close(self) -> None:
        self._wakeup.forget_port()
        self._socket.close()


def listen(host: str, port: int) -> Listener:
    """Listen on TCP. `host` is an IP address, so no DNS is needed."""
    found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)[0]
    return Listener(found[0], found[4])


def listen_locally(path: str) -> Listener:
    """Listen on a Unix socket, replacing one that an earlier run left."""
    try:
        os.remove(path)
    except OSError:
        pass
    # A socket's path may have only 107 bytes, so it is bound from within its folder.
    folder, _, name = path.rpartition("/")
    before = os.getcwd()
    os.chdir(folder or ".")
    try:
        return Listener(socket.AF_UNIX, runtime.local_address(name))
    finally:
        os.chdir(before)
