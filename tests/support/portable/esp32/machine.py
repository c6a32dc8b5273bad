"""Stands in for `machine`. What the code does to the hardware goes to hardware.log, in words."""

import _thread
import io
import os
import select
import sys
import time

from setwatt.platform.tty_micropython import TtyPort

PWRON_RESET, HARD_RESET, WDT_RESET = 1, 2, 3
_CAUSES = {
    "power cut": PWRON_RESET,
    "reset": HARD_RESET,
    "panic": HARD_RESET,
    "watchdog": WDT_RESET,
}
_FILE_NUMBER = 10
_state = {"watchdog_ms": 0}


def connect(folder):
    """Opens the host's files, while they can be reached."""

    _state["log"] = open(folder + "/hardware.log", "a")
    _state["rtc"] = open(folder + "/rtc-memory", "r+b")
    for name in os.listdir(folder):
        if name.startswith("uart"):
            line = {"serial": folder + "/" + name, "baud": 9600, "parity": "none", "stop_bits": 1}
            _state[name] = TtyPort(line).device
    for name in [name for name in sys.modules if name.startswith("setwatt")]:
        del sys.modules[name]


def log(*words):
    _state["log"].write(" ".join(str(word) for word in words) + "\n")


def halt(cause):
    """The test sees the line, and kills the process: no `finally` gets to run, as on a chip."""
    log("halt:", cause)
    while True:
        time.sleep(1)


def reset():
    halt("reset")


def reset_cause():
    return _CAUSES[os.getenv("RESET_CAUSE")]


def bitstream(pin, encoding, timing, data):
    if any(data):
        log("led", pin.number, "green=%d red=%d blue=%d" % tuple(data))


class WDT:
    """WATCHDOG_CAP_MS shortens every time-out, so that a test need not wait two minutes."""

    def __init__(self, id=0, timeout=5000):
        log("watchdog set to", timeout)
        first = not _state["watchdog_ms"]
        _state["watchdog_ms"] = min(timeout, int(os.getenv("WATCHDOG_CAP_MS") or timeout))
        _state["fed_ms"] = time.ticks_ms()
        if first:
            _thread.start_new_thread(_watch, ())

    def feed(self):
        log("watchdog fed")
        _state["fed_ms"] = time.ticks_ms()


def _watch():
    while time.ticks_diff(time.ticks_ms(), _state["fed_ms"]) < _state["watchdog_ms"]:
        time.sleep_ms(100)
    halt("watchdog")


class RTC:
    def memory(self, data=None):
        file = _state["rtc"]
        file.seek(0)
        if data is None:
            return file.read(int.from_bytes(file.read(2), "big"))
        assert len(data) <= 2048
        file.write(len(data).to_bytes(2, "big") + data)
        return None

    def datetime(self, moment):
        log("rtc set to %d-%02d-%02d %d %02d:%02d:%02d.%06d" % moment)


class Pin:
    OUT = 3

    def __init__(self, number, mode=None, value=None):
        self.number = number

    def __repr__(self):
        return "GPIO%d" % self.number

    def value(self, level):
        log("pin", self.number, level)


class SPI:
    def __init__(self, id, *, baudrate, sck, mosi, miso):
        log("spi", sck, mosi, miso)


class UART(io.IOBase):
    def __init__(self, id, *, baudrate, tx, rx, **others):
        log("uart", id, baudrate, "tx", tx, "rx", rx)
        self._line = _state["uart%d" % id]
        self._poller = select.poll()
        self._poller.register(self._line, select.POLLIN)

    def ioctl(self, request, argument):
        return self._line.fileno() if request == _FILE_NUMBER else 0

    def any(self):
        return 256 if self._poller.poll(0) else 0

    def read(self, count):
        return self._line.read(count)

    def write(self, data):
        return self._line.write(data)

    def txdone(self):
        return True

    def deinit(self):
        pass
