"""Moves a gateway's stepped clock. The protocol is in `setwatt.platform.stepped_clock`."""

import select
import socket
from typing import Self

_PATIENCE_S = 60


class Conductor:
    """Raises OSError if the gateway ends, or does not answer."""

    def __init__(self, utc_s: int) -> None:
        self.utc_ms = 1000 * utc_s
        self._now_ms = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._gateway = socket.socket()
        self.port: int = self._listener.getsockname()[1]

    def meet_gateway(self, timeout_s: float = _PATIENCE_S) -> bool:
        """Whether a gateway dialled in within the time. If so, it has now started."""
        if not select.select([self._listener], [], [], timeout_s)[0]:
            return False
        self._gateway.close()
        self._gateway, _ = self._listener.accept()
        self._gateway.settimeout(_PATIENCE_S)
        self._gateway.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._now_ms = 0  # as after a power cut
        self.advance(0)
        return True

    def advance(self, elapsed_ms: int) -> None:
        """Returns when the gateway has done all that fell due, and written any new command."""
        self.pass_time(elapsed_ms)
        self._gateway.sendall(b"%d %d\n" % (self._now_ms, self.utc_ms))
        if not self._gateway.recv(1):
            raise ConnectionError("the gateway has ended")

    def pass_time(self, elapsed_ms: int) -> None:
        """Let time pass while no gateway runs."""
        self._now_ms += elapsed_ms
        self.utc_ms += elapsed_ms

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._gateway.close()
        self._listener.close()
