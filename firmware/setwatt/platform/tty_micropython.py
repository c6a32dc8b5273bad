"""A Linux serial port under MicroPython's unix port, which cannot open a file non-blocking."""

import select
import termios  # type: ignore[import-not-found]

from setwatt.platform.on_micropython import Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Line

# From Linux's termbits.h; MicroPython's termios names few of them.
_SPEEDS = {
    300: 7, 600: 8, 1200: 9, 2400: 11, 4800: 12, 9600: 13, 19200: 14, 38400: 15,
    57600: 0o10001, 115200: 0o10002, 230400: 0o10003,
}  # fmt: skip
_CS8_CREAD_CLOCAL = 0o4260
_CSTOPB = 0o100
_PARITY = {"none": 0, "even": 0o400, "odd": 0o1400}
_VTIME, _VMIN = 5, 6
_ROOM_WHEN_WRITABLE = 256


class TtyPort(Port):
    def __init__(self, settings: "Line") -> None:
        super().__init__(open(settings["serial"], "r+b"))
        try:
            self._configure(settings)
        except OSError:
            self.device.close()
            raise
        self._poller = select.poll()
        self._poller.register(self.device, select.POLLOUT)

    def _configure(self, settings: "Line") -> None:
        characters = termios.tcgetattr(self.device.fileno())[6]
        characters[_VMIN] = characters[_VTIME] = 0  # a read returns what has arrived
        control = _CS8_CREAD_CLOCAL | _PARITY[settings["parity"]]
        if settings["stop_bits"] == 2:
            control |= _CSTOPB
        speed = _SPEEDS[settings["baud"]]
        attributes = [0, 0, control, 0, speed, speed, characters]
        termios.tcsetattr(self.device.fileno(), termios.TCSANOW, attributes)

    def send(self, data: memoryview) -> "int | None":
        if not self._poller.poll(0):
            return None
        return super().send(data[:_ROOM_WHEN_WRITABLE])
