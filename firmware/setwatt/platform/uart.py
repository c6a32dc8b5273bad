"""Serial lines that need more than opening a device: a board's UARTs, and RS-485 on Linux."""

import asyncio

from setwatt.platform import MICROPYTHON, runtime
from setwatt.platform.clock import ms_since, ticks_ms
from setwatt.platform.streams import Stream
from setwatt.platform.uart_timing import transmit_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.settings import Line

# An ESP32's write blocks while its buffer is full, so no more is handed over than fits. The
# longest frame, DNP3's, is one piece, so that a long response pauses only between its frames.
PIECE_BYTES = 292
_GRACE_MS = 20
_STDIO_PIECE_BYTES = 32  # standard output has no buffer but the hardware's


class UartStream(Stream):
    """`direction` is the pin that turns an RS-485 driver on, or None."""

    def __init__(self, port: "Any", settings: "Line", direction: "Any") -> None:
        super().__init__(port, "UART %d" % settings["serial"])
        self._settings = settings
        self._direction = direction
        self._piece_bytes = PIECE_BYTES if settings["serial"] else _STDIO_PIECE_BYTES

    async def write(self, data: "bytes | bytearray", timeout_ms: int = 5000) -> None:
        """Returns when the last bit has left. A UART cannot stall, so it needs no time-out."""
        for at in range(0, len(data), self._piece_bytes):
            piece = data[at : at + self._piece_bytes]
            duration_ms = transmit_ms(self._settings, len(piece))
            if self._direction is None:
                self._port.send(piece)
                await asyncio.sleep(duration_ms / 1000)
            elif self._drive(piece, duration_ms + _GRACE_MS):
                await asyncio.sleep(0)
            else:
                raise OSError("the UART did not finish sending")

    def _drive(self, piece: "bytes | bytearray", limit_ms: int) -> bool:
        """Whether it was sent in time.

        A device may answer 2 ms after a frame's end. Another task or a garbage collection could
        keep the driver on for longer than that, so nothing here yields or allocates.
        """
        uart = self._port.device
        self._direction.value(1)
        try:
            uart.write(piece)
            began = ticks_ms()
            while not uart.txdone():
                if ms_since(began) > limit_ms:
                    return bool(uart.txdone())
            return True
        finally:
            self._direction.value(0)  # a driver left on would jam the whole bus


def open_uart(settings: "Line") -> Stream:
    """`settings` has a line's keys, and the pins `tx`, `rx` and perhaps `direction`.

    UART 0 has no pins to give: it is standard input and output, which a board also offers on USB.
    """
    try:
        from setwatt.platform.uart_micropython import open_port
    except ImportError:
        raise OSError("UART numbers are for boards; on Linux, give the port's path")
    port, direction = open_port(settings, 2 * PIECE_BYTES)
    return UartStream(port, settings, direction)


def open_rs485(settings: "Line") -> Stream:
    """A Linux port whose kernel driver raises RTS while it sends."""
    if MICROPYTHON:
        raise OSError("rs485 = true needs the cpython runtime, or a board")
    from serial.rs485 import RS485Settings

    port = runtime.serial_port(settings)
    try:
        port.device.rs485_mode = RS485Settings()
    except Exception:  # pyserial raises ValueError, or lets termios.error through
        port.close()
        raise OSError("the port has no RS-485 mode; if it switches by itself, remove rs485 = true")
    return Stream(port, settings["serial"])
