"""Reads a bus through pymodbus, which shares no code with the gateway. It has no way to write."""

import logging
import socket
import time
from typing import Self

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from serial.rs485 import RS485Settings

from setwatt.modbus.blocks import Block
from setwatt.modbus.pdu import GATEWAY_EXCEPTIONS, exception_words
from setwatt.modbus.point import Point
from setwatt.platform.uart_timing import transmit_ms
from setwatt_host.site.modbus import ModbusSection

_LEAST_CONNECT_S = 2


class BusError(Exception):
    """The port or address cannot be opened. The message names the cause and the mend."""


class Silent(Exception):
    """The device gave no reply."""


class Refused(Exception):
    """The device replied with an exception."""


class RegisterReader:
    """Each place is read once, so that all conclusions rest on the same bytes."""

    def __init__(self, section: ModbusSection, port: str | None = None) -> None:
        # pymodbus logs what it also returns or raises.
        logging.getLogger("pymodbus").addHandler(logging.NullHandler())
        self._section = section
        self._port = port or str(section.serial)
        self._seen: dict[tuple[int, str, int, int], bytes | Silent | Refused] = {}
        self._client: ModbusTcpClient | ModbusSerialClient

    def __enter__(self) -> Self:
        self._client = self._dial() if self._section.tcp else self._open_port()
        time.sleep(self._section.connect_pause_ms / 1000)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _dial(self) -> ModbusTcpClient:
        section = self._section
        assert section.tcp
        framer = FramerType.RTU if section.is_rtu else FramerType.SOCKET
        timeout_s = section.timeout_ms / 1000
        host, port = section.tcp
        client = ModbusTcpClient(host, port=port, framer=framer, timeout=timeout_s, retries=1)
        try:
            # Dialled here because pymodbus would not say why it failed.
            client.socket = socket.create_connection((host, port), max(timeout_s, _LEAST_CONNECT_S))
        except OSError as error:
            raise BusError(
                f"cannot connect to {section.tcp}: {error.strerror or error}; check the address, "
                "the cable, and that the device's Modbus server is on"
            ) from error
        return client

    def _open_port(self) -> ModbusSerialClient:
        section, line = self._section, self._section.serial_line()
        assert line
        client = ModbusSerialClient(
            self._port,
            baudrate=section.baud,
            parity=section.parity[0].upper(),
            stopbits=section.stop_bits,
            timeout=(section.timeout_ms + transmit_ms(line, 32)) / 1000,
            retries=1,
        )
        if not client.connect() or client.socket is None:
            raise BusError(
                f"cannot open {self._port}; check its name, its permissions and its parity, and "
                "stop the gateway if it is running"
            )
        try:
            if section.rs485 and self._port == str(section.serial):
                client.socket.rs485_mode = RS485Settings()
        except (ValueError, OSError) as error:
            client.close()  # type: ignore[no-untyped-call]
            raise BusError(f"{self._port} has no RS-485 mode; remove rs485 = true") from error
        return client

    def read(self, device: int, table: str, address: int, count: int) -> bytes:
        """Two bytes for each register, or one for each bit. Raises Silent or Refused."""
        place = (device, table, address, count)
        if place not in self._seen:
            self._seen[place] = self._ask(*place)
        found = self._seen[place]
        if isinstance(found, Exception):
            raise found
        return found

    def read_point(self, point: Point) -> bytes:
        """The point's own bytes. It is given its scale factor too."""
        if point.scale_factor is None:
            return self.read(point.device, point.table, point.address, point.count)
        block = Block(point)
        return block.data_of(
            point, self.read(block.device, block.table, block.address, block.count)
        )

    def _ask(self, device: int, table: str, address: int, count: int) -> bytes | Silent | Refused:
        read = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[table]
        time.sleep(self._section.pause_ms / 1000)
        try:
            reply = read(address, count=count, device_id=device)
        except (ModbusException, OSError):
            causes = (
                "the wiring, baud and parity" if self._section.serial is not None else "framing"
            )
            return Silent(f"no reply; check its power, its device number and {causes}")
        if reply.isError():
            kind = Silent if reply.exception_code in GATEWAY_EXCEPTIONS else Refused
            return kind(exception_words(reply.exception_code))
        if table in ("coil", "discrete"):
            data, size = bytes(reply.bits[:count]), count
        else:
            data, size = b"".join(word.to_bytes(2, "big") for word in reply.registers), 2 * count
        return data if len(data) == size else Refused("a reply of the wrong length")
