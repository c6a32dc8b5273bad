"""TLS on MicroPython. The peer must always show a certificate that the site's CA signed."""

import asyncio
import sys

import tls

from setwatt.platform.on_micropython import Port
from setwatt.platform.pem import read_der

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.settings import Tls

_MOST_STREAMS = 56  # a Modbus link for each of 32 units, and every other link's callers
_roomy_poller = None


class TlsPort(Port):
    """A client if `server_name` is given, which the certificate must match; else a server."""

    def __init__(self, sock: "Any", settings: "Tls", server_name: "str | None") -> None:
        context: "Any" = tls.SSLContext(
            tls.PROTOCOL_TLS_CLIENT if server_name else tls.PROTOCOL_TLS_SERVER
        )
        context.verify_mode = tls.CERT_REQUIRED  # the default checks nothing, even with a CA
        try:
            for authority in read_der(settings["ca"]):
                context.load_verify_locations(authority)
            if settings.get("cert"):
                context.load_cert_chain(read_der(settings["cert"])[0], read_der(settings["key"])[0])
        except ValueError as error:
            raise OSError("a certificate or key file cannot be used: %s" % error)
        secured = context.wrap_socket(
            sock,
            server_side=not server_name,
            server_hostname=server_name,
            do_handshake_on_connect=False,
        )
        _make_room_in_poller()
        super().__init__(secured)
        self._secured = secured
        self._socket = sock
        self._may_hold_more = False

    def handshake(self) -> bool:
        """Nothing to do here: mbedTLS shakes hands within the first read or write."""
        return True

    def receive(self, limit: int) -> "bytes | None":
        data: "bytes | None" = self._transfer(self._secured.read, limit)
        self._may_hold_more = data is not None and len(data) == limit
        return data

    def send(self, data: memoryview) -> "int | None":
        count: "int | None" = self._transfer(self._secured.write, data)
        return count

    def has_buffered(self) -> bool:
        return self._may_hold_more

    def close(self) -> None:
        self._secured.close()
        self._socket.close()  # after a failed handshake, the wrapper has forgotten it

    def _transfer(self, method: "Any", argument: "Any") -> "Any":
        try:
            result = method(argument)
        except ValueError as error:
            raise OSError("certificate verify failed: " + " ".join(str(error).split()))
        if result:
            # The handshake is over, so the socket itself can be waited on. Waiting on the wrapper
            # makes the unix port sleep for 1 ms at every change of task.
            self.device = self._socket
        return result


def _make_room_in_poller() -> None:
    """The unix port crashes if its poll set has to grow while a TLS socket is in it."""
    global _roomy_poller
    poller = asyncio.core._io_queue.poller  # type: ignore[attr-defined]
    if sys.platform == "esp32" or poller is _roomy_poller:
        return
    for descriptor in range(_MOST_STREAMS):
        poller.register(descriptor)
    for descriptor in range(_MOST_STREAMS):
        poller.unregister(descriptor)
    _roomy_poller = poller
