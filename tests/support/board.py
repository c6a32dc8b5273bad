"""A board for tests: an image under real MicroPython, restarted whenever the chip would be."""

import functools
import os
import re
import select
import subprocess
import threading
import tty

from setwatt_host.launch import micropython_environment
from setwatt_host.provision import contents, littlefs_image
from support.micropython import micropython
from support.needs import PROJECT
from support.processes import wait_until

# The same code goes into every image, so it is compiled once for all the tests in a process.
compile_once = functools.cache(contents.board_code)

# The uptime at which each start begins. The tick counter wraps at every multiple of 2**30 ms.
AGES_MS = {"day 0": 0, "tick wrap": 2**30 - 1000, "day 400": 33 * 2**30 - 1000}


class Board:
    """`uarts` maps a UART's number to a tty. The console is UART 0: see `type` and `screen`."""

    def __init__(self, folder, image, uarts=None, heap="1M", **variables):
        folder.mkdir()
        self.resets = []
        self.screen = ""
        self._folder = folder
        variables.setdefault("UPTIME_MS", AGES_MS["day 400"])
        self._variables = {name: str(value) for name, value in variables.items()}
        (folder / "flash.img").write_bytes(image)
        (folder / "hardware.log").touch()
        for number, path in (uarts or {}).items():
            (folder / f"uart{number}").symlink_to(path)
        self._command = [
            *micropython(heap),
            PROJECT / "tests/support/portable/esp32/power_on.py",
            folder,
        ]
        self._terminal, self._uart0 = os.openpty()
        tty.setraw(self._uart0)
        self._request = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._request = "off"
        self._thread.join()
        os.close(self._terminal)
        os.close(self._uart0)
        print(self.screen[-3000:], self.resets)  # shown on failure

    def cut_power(self):
        count = len(self.resets)
        self._request = "power cut"
        wait_until(lambda: len(self.resets) > count, "the power cut")

    def hardware(self):
        return (self._folder / "hardware.log").read_text()

    def image(self):
        return (self._folder / "flash.img").read_bytes()

    def files(self):
        """Only once the board is off."""
        return littlefs_image.unpack(self.image())

    def type(self, keys, expected, timeout_s=30):
        """What the console shows from these keys on, once that includes `expected`."""
        start = len(self.screen)
        os.write(self._terminal, keys.encode())
        wait_until(lambda: expected in self.screen[start:], f"{expected!r} on screen", timeout_s)
        return self.screen[start:]

    def wait_for_cycle(self):
        """Until a control cycle has fed the watchdog since the last reset."""
        wait_until(lambda: "watchdog fed" in self.hardware().split("halt:")[-1], "a cycle", 60)

    def _run(self):
        cause = "power cut"
        while cause != "off":
            if cause == "power cut":
                (self._folder / "rtc-memory").write_bytes(bytes(2))
            cause = self._run_until_reset(cause)
            self._variables.pop("CUT_AT_WRITE", None)
            if cause != "off":
                self.resets.append(cause)

    def _run_until_reset(self, cause):
        environment = micropython_environment(PROJECT / "tests") | self._variables
        environment["RESET_CAUSE"] = cause
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self._uart0)
        with (self._folder / "hardware.log").open("r+") as log:
            log.seek(0, os.SEEK_END)
            with subprocess.Popen(self._command, env=environment, **streams) as process:
                halt = None
                while not (halt or self._request or process.poll() is not None):
                    self._read_screen()
                    halt = re.search(r"halt: (.*)\n", log.read())
                process.kill()
            if not halt:
                log.write("halt: by the test\n")
        self._read_screen()
        if self._request == "power cut":
            self._request = None
            return "power cut"
        return self._request or (halt[1] if halt else "off")

    def _read_screen(self):
        if select.select([self._terminal], [], [], 0.05)[0]:
            self.screen += os.read(self._terminal, 65536).decode(errors="replace")
