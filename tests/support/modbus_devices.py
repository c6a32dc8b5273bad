"""pymodbus devices, and a cable between them and the gateway on which things go wrong."""

import contextlib
import os
import pty
import select
import socket
import threading
import time
import tty

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from setwatt_host.testbed.background import BackgroundLoop

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding"}
TABLES |= {15: "coil", 16: "holding"}


def registers(value, kind="float32", order="ABCD"):
    """The value as pymodbus lays it out."""
    words = ModbusTcpClient.convert_to_registers(
        value,
        ModbusTcpClient.DATATYPE[kind.upper()],
        "little" if order in ("CDAB", "DCBA") else "big",
    )
    return (
        [word >> 8 | word << 8 & 0xFF00 for word in words] if order in ("BADC", "DCBA") else words
    )


class Device:
    """128 addresses in each of four tables. Other threads may use it at any time."""

    def __init__(self, number=1):
        self.number = number
        self.tables = {table: {} for table in ("coil", "discrete", "holding", "input")}
        self.writes = []  # (function, address, values)
        self.reads = []  # (function, address, count)
        self.refusal = lambda function, address, count: None

    def put(self, address, values, table="holding"):
        self.tables[table].update(enumerate(values, address))
        return self

    def last_written(self, address):
        return next((values for _, at, values in reversed(self.writes) if at == address), None)

    async def _on_request(self, function, start, address, count, stored, written):
        if refusal := self.refusal(function, address, count):
            return refusal
        table = self.tables[TABLES[function]]
        if written:
            self.writes.append((function, address, list(written)))
            table.update(enumerate(written, address))
        elif function <= 4:
            self.reads.append((function, address, count))
        for at, value in dict(table).items():
            if TABLES[function] in ("holding", "input"):
                stored[at] = value
            else:
                stored[at // 16] = stored[at // 16] & ~(1 << at % 16) | bool(value) << at % 16
        return None

    def sim_device(self):
        bits = [[SimData(0, values=[False] * 128, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=128, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        return SimDevice(self.number, (*bits, *words), action=self._on_request)


@contextlib.contextmanager
def serving(devices, rtu=False):
    """The loopback port on which pymodbus serves them. A device that is not there is silent."""

    async def serve():
        server = ModbusTcpServer(
            [device.sim_device() for device in devices],
            address=("127.0.0.1", 0),
            framer=FramerType.RTU if rtu else FramerType.SOCKET,
            ignore_missing_devices=True,
        )
        await server.serve_forever(background=True)
        return server

    with BackgroundLoop() as loop:
        server = loop.run(serve())
        try:
            yield server.transport.sockets[0].getsockname()[1]
        finally:
            loop.run(server.shutdown())


class Cable:
    """Joins the gateway to a pymodbus port, by TCP or by a pty. `key` is the site file's line.

    `fault(request, reply)` gives the pieces that the gateway gets in place of the reply.
    Requests that pile up during a stall are passed on one at a time, so each reply comes alone.
    """

    def __init__(self, server_port, serial):
        self.fault = None
        self.dead = set()
        self.callers = 0
        self.gaps_s = []  # from each reply to the next request
        self._server = socket.create_connection(("127.0.0.1", server_port))
        self._device_at = 0 if serial else 6
        self._listener = self._near = None
        self._hang_up = False
        self._unanswered = b""
        if serial:
            self._near, self._far = pty.openpty()
            tty.setraw(self._far)
            self.key = f'serial = "{os.ttyname(self._far)}"\nbaud = 19200'
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.key = f'tcp = "127.0.0.1:{self._listener.getsockname()[1]}"'
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def device_of(self, frame):
        return frame[self._device_at]

    def hang_up(self):
        """Close the gateway's connection when it next asks for something."""
        self._hang_up = True

    def _run(self):
        replied_at = 0.0
        while self._running:
            speaker = self._server if self._unanswered else self._near
            watched = [each for each in (self._listener, speaker) if each]
            ready = select.select(watched, [], [], 0.05)[0]
            with contextlib.suppress(ConnectionError):
                if self._listener in ready:
                    self._drop()
                    caller = self._listener.accept()[0]
                    caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._near = caller.detach()
                    self.callers += 1
                elif self._server in ready:
                    request, self._unanswered = self._unanswered, b""
                    reply = self._server.recv(4096)
                    for number, piece in enumerate(
                        self.fault(request, reply) if self.fault else [reply]
                    ):
                        time.sleep(0.01 if number else 0)
                        replied_at = time.monotonic()
                        if self._near:
                            os.write(self._near, piece)
                elif ready:
                    self._take_request()
                    self.gaps_s.append(time.monotonic() - replied_at)

    def _take_request(self):
        request = b""
        with contextlib.suppress(ConnectionError):
            request = self._read_frame()
        if not request or self._hang_up:
            self._hang_up = False
            self._drop()
        elif self.device_of(request) not in self.dead:
            self._server.sendall(request)
            self._unanswered = request

    def _read_frame(self):
        if self._listener:
            start = os.read(self._near, 6)
            rest = int.from_bytes(start[4:])
        else:
            start = os.read(self._near, 8)
            rest = start[6] + 1 if start[1] in (15, 16) else 0
        return start + os.read(self._near, rest)

    def _drop(self):
        if self._near:
            os.close(self._near)
        self._near = None

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._drop()
        self._server.close()
        self._listener.close() if self._listener else os.close(self._far)
