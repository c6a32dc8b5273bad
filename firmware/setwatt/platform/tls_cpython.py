"""TLS on CPython. The peer must always show a certificate that the site's CA signed."""

import ssl
from typing import Any

from setwatt.platform.on_cpython import Port
from setwatt.settings import Tls

_NOT_READY = (ssl.SSLWantReadError, ssl.SSLWantWriteError)


class TlsPort(Port):
    """A client if `server_name` is given, which the certificate must match; else a server."""

    def __init__(self, sock: Any, settings: Tls, server_name: str | None) -> None:
        # The files are read at each connection, so a renewed certificate needs no restart.
        context = ssl.SSLContext(
            ssl.PROTOCOL_TLS_CLIENT if server_name else ssl.PROTOCOL_TLS_SERVER
        )
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `ca` need not be a root
        context.load_verify_locations(settings["ca"])
        if settings.get("cert"):
            context.load_cert_chain(settings["cert"], settings["key"])
        super().__init__(
            context.wrap_socket(
                sock,
                server_side=not server_name,
                server_hostname=server_name,
                do_handshake_on_connect=False,
            )
        )

    def handshake(self) -> bool:
        """Advance the handshake; True once it is complete."""
        try:
            self.device.do_handshake()
        except _NOT_READY as error:
            self.wants_write = isinstance(error, ssl.SSLWantWriteError)
            return False
        return True

    def receive(self, limit: int) -> bytes | None:
        try:
            return bytes(self.device.recv(limit))
        except _NOT_READY:
            return None

    def send(self, data: memoryview) -> int | None:
        try:
            return int(self.device.send(data))
        except _NOT_READY:
            return None

    def has_buffered(self) -> bool:
        return bool(self.device.pending())
