"""A unit controller's registers, served by pymodbus, as the starter site file maps them."""

import asyncio
import struct
from collections.abc import Iterable
from typing import Self

from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from setwatt_host.testbed.background import BackgroundLoop

ACTUAL, FREQUENCY, ONLINE, SETPOINT, HEARTBEAT = 0, 2, 4, 100, 102
_SIZE = 128


class RegisterBank:
    """One Modbus device. Other threads may set and read its attributes at any time."""

    def __init__(self, device: int = 1, actual_mw: float = 100.0) -> None:
        self.device = device
        self.actual_mw = actual_mw
        self.frequency_hz = 60.0
        self.online = True
        self.setpoint_mw: float | None = None
        self.heartbeat: int | None = None
        self.requests = 0

    async def _on_request(
        self,
        function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        self.requests += 1
        measured = struct.pack(">ffH", self.actual_mw, self.frequency_hz, self.online)
        registers[ACTUAL : ONLINE + 1] = struct.unpack(">5H", measured)
        words = dict(enumerate(written or (), address))
        if SETPOINT in words and SETPOINT + 1 in words:
            packed = struct.pack(">HH", words[SETPOINT], words[SETPOINT + 1])
            self.setpoint_mw = struct.unpack(">f", packed)[0]
        if HEARTBEAT in words:
            self.heartbeat = words[HEARTBEAT]

    def sim_device(self) -> SimDevice:
        block = SimData(0, count=_SIZE, values=0, datatype=DataType.REGISTERS)
        return SimDevice(self.device, [block], action=self._on_request)


class RegisterServer(BackgroundLoop):
    """Serves banks from a thread: on a loopback TCP port (0 for any), or on a serial device."""

    def __init__(self, banks: Iterable[RegisterBank], port: int | str = 0) -> None:
        self.port = port
        self._devices = [bank.sim_device() for bank in banks]

    async def _serve(self) -> ModbusBaseServer:
        server: ModbusBaseServer
        if isinstance(self.port, str):
            server = ModbusSerialServer(self._devices, port=self.port, baudrate=115200)
        else:
            server = ModbusTcpServer(self._devices, address=("127.0.0.1", self.port))
        await server.serve_forever(background=True)
        if isinstance(server.transport, asyncio.Server):
            self.port = server.transport.sockets[0].getsockname()[1]
        return server

    def __enter__(self) -> Self:
        self._server = super().__enter__().run(self._serve())
        return self

    def __exit__(self, *_: object) -> None:
        self.run(self._server.shutdown())  # type: ignore[no-untyped-call]
        super().__exit__()
