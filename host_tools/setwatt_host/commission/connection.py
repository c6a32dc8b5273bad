"""Opens a gateway's console: a serial port, or the socket that its site file implies."""

import os
import re
import select
import socket
from contextlib import ExitStack
from pathlib import Path

import serial

from setwatt.links.console import SOCKET_NAME
from setwatt_host.errors import CheckError, InputError
from setwatt_host.site.load import load_site
from setwatt_host.site.model import Site

USUAL_BAUD = 9600
_POLL_S = 0.1
_MAX_SOCKET_PATH_BYTES = 100  # Linux allows 107, macOS 103


def connect(target: str, baud: int = USUAL_BAUD, parity: str = "none") -> "Connection":
    """`target` is a site file or its folder, a console socket, or a serial port."""
    path = Path(target)
    if path.is_char_device() or re.fullmatch(r"(?i)(\\\\\.\\)?COM\d+", target):
        return _SerialConnection(target, baud, parity)
    if path.is_socket():
        return _SocketConnection(path)
    if not path.exists():
        raise InputError(
            f"{target} does not exist. Give a site file, or a serial port such as /dev/ttyUSB0."
        )
    site = load_site(path)
    if isinstance(site.console.serial, int) or not hasattr(socket, "AF_UNIX"):
        raise InputError(f"{target}: this gateway's console is on a cable. Give the serial port.")
    return _SocketConnection(site.gateway.state / SOCKET_NAME)


def is_running(site: Site) -> bool:
    """Whether this site's gateway is known to run on this machine."""
    if not hasattr(socket, "AF_UNIX"):
        return False
    try:
        _SocketConnection(site.gateway.state / SOCKET_NAME).close()
    except (CheckError, InputError):
        return False
    return True


class _SerialConnection:
    def __init__(self, port: str, baud: int, parity: str) -> None:
        try:
            self._port = serial.Serial(
                port,
                baud,
                parity=parity[0].upper(),
                timeout=_POLL_S,
                write_timeout=5,
                exclusive=True,
            )
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise InputError(
                f"{port} cannot be opened: {error}. Check that it is a serial port, that no other "
                "program has it, and that you are in the dialout group."
            ) from error

    def receive(self) -> bytes:
        """What has come; nothing after a short wait. Raises OSError once it has closed."""
        return self._port.read(max(1, self._port.in_waiting))

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def wake(self) -> None:
        self.send(b"\x03")  # Enter would run whatever the last visitor left half typed

    def close(self) -> None:
        self._port.close()


class _SocketConnection:
    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(5)
        try:
            self._connect(path)
        except OSError as error:
            self._socket.close()
            if isinstance(error, PermissionError):
                raise InputError(
                    f"No permission for {path}. Run this as the gateway's user."
                ) from error
            raise CheckError(
                f"No gateway is listening at {path}. Start it with `setwatt run`; "
                "for a board, give its serial port."
            ) from error

    def _connect(self, path: Path) -> None:
        with ExitStack() as stack:
            if len(os.fsencode(path)) > _MAX_SOCKET_PATH_BYTES:
                folder = os.open(path.parent, os.O_RDONLY)
                stack.callback(os.close, folder)
                path = Path(f"/proc/self/fd/{folder}") / path.name
            self._socket.connect(str(path))

    def receive(self) -> bytes:
        if not select.select([self._socket], [], [], _POLL_S)[0]:
            return b""
        if data := self._socket.recv(4096):
            return data
        raise ConnectionError("the gateway has closed the console")

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def wake(self) -> None:
        """Each caller is greeted unasked."""

    def close(self) -> None:
        self._socket.close()


Connection = _SerialConnection | _SocketConnection


def harmless(data: bytes) -> str:
    """A console sends plain ASCII. Anything else is noise, and must not steer the terminal."""
    return re.sub(rb"[^ -~\r\n\x08]", b"?", data).decode()
