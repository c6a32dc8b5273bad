"""Starts MicroPython's unix port as an ESP32 starts: mounts the flash at / and runs main.py.

`machine`, `network` and `time` are the stand-ins beside this file. Nothing of the host is reachable
afterwards, so every other module comes from the image or from MicroPython itself.
"""

import asyncio  # noqa: F401 (its scheduler keeps the real `time`)
import os
import sys

import vfs

from support.portable.esp32 import clock, machine, network
from support.portable.esp32.flash import Flash

folder = sys.argv[1]
machine.connect(folder)
flash = Flash(open(folder + "/flash.img", "r+b"), int(os.getenv("CUT_AT_WRITE") or -1))
clock.start_at(int(os.getenv("UPTIME_MS")))
flashbdev = type("flashbdev", (), {"bdev": flash})
sys.modules.update({"machine": machine, "network": network, "time": clock, "flashbdev": flashbdev})
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(flash), "/")
os.chdir("/")
sys.path[:] = ["", ".frozen", "/lib"]
with open("main.py") as main:
    exec(main.read(), {"__name__": "__main__"})
print(">>> main.py returned, and this would be the REPL")
