"""Modbus TCP framing. A transaction number ties each reply to its request."""

import struct

from setwatt.modbus.pdu import MAX_PDU_BYTES, FramingError

_HEADER_BYTES = 7


class TcpFramer:
    """Serves one connection, and one request at a time. `RtuFramer` offers the same methods."""

    is_in_doubt = False

    def __init__(self) -> None:
        self.late_replies = 0
        self._transaction = self._device = 0
        self._is_awaited = False
        self._other_device: "int | None" = None
        self._buffer = b""

    def fence(self, device: int, request: bytes) -> "bytes | None":
        """A request that must be answered before `request` is safe to send. TCP needs none."""
        return None

    def frame(self, device: int, request: bytes) -> bytes:
        """The bytes to send. Whatever was awaited before is given up."""
        self._transaction = (self._transaction + 1) & 0xFFFF
        self._device, self._is_awaited, self._other_device = device, True, None
        return struct.pack(">HHHB", self._transaction, 0, len(request) + 1, device) + request

    def feed(self, data: bytes) -> "bytes | None":
        """The awaited reply, once it is whole. After a FramingError, close the connection."""
        found = None
        buffer = self._buffer + data if self._buffer else data
        while len(buffer) >= _HEADER_BYTES:
            if buffer[2] or buffer[3] or buffer[4] or not 2 <= buffer[5] <= MAX_PDU_BYTES + 1:
                if found is not None:
                    break  # the next call reports it, as it would had the bytes come later
                self._buffer = b""
                raise FramingError(
                    'the reply is not Modbus TCP; check the port, or framing = "rtu"'
                )
            end = _HEADER_BYTES - 1 + buffer[5]
            if len(buffer) < end:
                break
            if not self._is_awaited or buffer[0] << 8 | buffer[1] != self._transaction:
                self.late_replies += 1
            elif buffer[6] == self._device:
                found, self._is_awaited = buffer[_HEADER_BYTES:end], False
            else:
                self._other_device = buffer[6]
            buffer = buffer[end:] if len(buffer) > end else b""
        self._buffer = buffer
        return found

    def why_no_reply(self) -> str:
        """Bytes came, but not the reply."""
        if self._other_device is not None:
            return "the reply is from device %d; set device to that" % self._other_device
        if self._buffer:
            return 'only part of a reply; check the network, or framing = "rtu"'
        return "only replies to earlier requests; raise timeout_ms"

    def end_doubt(self) -> None:
        pass
