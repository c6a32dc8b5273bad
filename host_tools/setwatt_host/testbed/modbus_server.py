"""Serves one bus's `Memory` from a thread: over TCP, a pty or a serial port."""

import contextlib
import os
import selectors
import socket
import struct
import threading
from typing import Self

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from setwatt_host.testbed.register_map import Memory

_READ_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_ILLEGAL_FUNCTION, _ILLEGAL_VALUE = 1, 3
_LONGEST_FRAME_BYTES = 260


class ModbusServer:
    """While `is_cut`, a line is silent and a connection is closed, which costs no time-out."""

    def __init__(self, is_rtu: bool = False) -> None:
        self.memory = Memory()
        self.is_cut = False
        self._framer = (FramerRTU if is_rtu else FramerSocket)(DecodePDU(is_server=True))
        self._selector = selectors.DefaultSelector()
        self._sockets: dict[int, socket.socket] = {}
        self._unframed: dict[int, bytes] = {}
        self._is_open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def listen(self, host: str = "127.0.0.1", port: int = 0) -> int:
        """Returns the port."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
        self._sockets[listener.fileno()] = listener
        self._selector.register(listener.fileno(), selectors.EVENT_READ, self._accept)
        return int(listener.getsockname()[1])

    def attach(self, descriptor: int) -> None:
        self._selector.register(descriptor, selectors.EVENT_READ, self._receive)

    def reply(self, device: int, request: bytes) -> bytes:
        function, address, count = struct.unpack_from(">BHH", request)
        if table := _READ_TABLES.get(function):
            words = self.memory.read(device, table, address, count)
            bits = [bool(word) for word in words]
            data = struct.pack(f">{count}H", *words) if function > 2 else pack_bitstring(bits)
            return struct.pack(">BB", function, len(data)) + data
        if function == 5:
            self.memory.write(device, "coil", address, [bool(count)])
        elif function == 6:
            self.memory.write(device, "holding", address, [count])
        elif function == 15:
            self.memory.write(device, "coil", address, unpack_bitstring(request[6:])[:count])
        elif function == 16:
            words = list(struct.unpack_from(f">{count}H", request, 6))
            self.memory.write(device, "holding", address, words)
        else:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        return request[:5]

    def _serve(self) -> None:
        while self._is_open:
            for key, _ in self._selector.select(0.05):
                key.data(key.fd)

    def _accept(self, descriptor: int) -> None:
        caller, _ = self._sockets[descriptor].accept()
        self._sockets[caller.fileno()] = caller
        self.attach(caller.fileno())

    def _receive(self, descriptor: int) -> None:
        with contextlib.suppress(OSError):
            data = os.read(descriptor, _LONGEST_FRAME_BYTES)
            if data and not self.is_cut:
                self._answer(descriptor, self._unframed.pop(descriptor, b"") + data)
            if data and not (self.is_cut and descriptor in self._sockets):
                return
        self._selector.unregister(descriptor)
        self._unframed.pop(descriptor, None)
        if descriptor in self._sockets:
            self._sockets.pop(descriptor).close()

    def _answer(self, descriptor: int, data: bytes) -> None:
        used, device, transaction, request = self._framer.decode(data)
        self._unframed[descriptor] = data[used:][-_LONGEST_FRAME_BYTES:]
        # As on a real line, a device that is not there says nothing.
        if request and device in self.memory.devices:
            try:
                reply = self.reply(device, request)
            except struct.error:
                reply = bytes([request[0] | 0x80, _ILLEGAL_VALUE])
            os.write(descriptor, self._framer.encode(reply, device, transaction))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._thread.join()
        self._selector.close()
        for each in self._sockets.values():
            each.close()
