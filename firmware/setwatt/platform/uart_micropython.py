"""A board's UART and its RS-485 direction pin."""

import select
import sys

import micropython
from machine import UART, Pin

from setwatt.platform.on_micropython import Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Line

_PARITY = {"none": None, "even": 0, "odd": 1}
_RECEIVE_BUFFER_BYTES = 1024


class UartPort(Port):
    def receive(self, limit: int) -> "bytes | None":
        # Asking for more than has arrived would wait a character's time for the rest.
        count = min(limit, self.device.any())
        return (self.device.read(count) or None) if count else None

    def close(self) -> None:
        self.device.deinit()


class StdioPort(Port):
    """UART 0 and USB, which stock firmware keeps for itself: `machine.UART(0)` cannot read."""

    def __init__(self) -> None:
        super().__init__(sys.stdin.buffer)
        micropython.kbd_intr(-1)  # Ctrl-C is a byte like any other, and never reaches a REPL
        self._poller = select.poll()
        self._poller.register(self.device, select.POLLIN)

    def receive(self, limit: int) -> "bytes | None":
        data = b""
        while len(data) < limit and self._poller.poll(0):
            byte = self.device.read(1)  # a longer read would block until it was full
            if not byte:
                return data
            data += byte
        return data or None

    def send(self, data: memoryview) -> "int | None":
        count: "int | None" = sys.stdout.buffer.write(data)
        return count

    def close(self) -> None:
        """Standard input stays open."""


def open_port(settings: "Line", send_buffer_bytes: int) -> "tuple[Port, Pin | None]":
    if settings["serial"] == 0:
        return StdioPort(), None
    try:
        pin = settings.get("direction")
        direction = None if pin is None else Pin(pin, Pin.OUT, value=0)
        uart = UART(
            settings["serial"],
            baudrate=settings["baud"],
            bits=8,
            parity=_PARITY[settings["parity"]],
            stop=settings["stop_bits"],
            tx=settings["tx"],
            rx=settings["rx"],
            txbuf=send_buffer_bytes,
            rxbuf=_RECEIVE_BUFFER_BYTES,
            timeout=0,
        )
    except ValueError as error:
        raise OSError("UART %d refused its pins or settings: %s" % (settings["serial"], error))
    return UartPort(uart), direction
