"""An ESP32-S3 in download mode, on a pty: enough of its serial protocol for the real esptool."""

import hashlib
import os
import re
import select
import struct
import threading
import tty
import zlib
from pathlib import Path
from unittest import mock

MEM_END, SYNC, WRITE_REG, READ_REG = 0x06, 0x08, 0x09, 0x0A
DEFLATE_BEGIN, DEFLATE_DATA, MD5, SECURITY_INFO, READ_FLASH = 0x10, 0x11, 0x13, 0x14, 0xD2
SPI_COMMAND, SPI_DATA, MAC_EFUSE, PSRAM_EFUSE = 0x60002000, 0x60002058, 0x60007044, 0x60007054
RTC_WATCHDOG = 0x60008098
MAC = "02:00:00:00:00:2a"
SECTOR = 4096
ESPTOOL_SETTINGS = Path(__file__).with_name("esptool.cfg")


def micropython_file(path, chip_id=9, version="1.28.0", app_end=0x200000, vfs_bytes=None):
    """Not MicroPython, but what `setwatt flash` reads of it: header, partition table and banner."""
    partitions = [(1, 2, 0x9000, 0x6000, b"nvs"), (0, 0, 0x10000, app_end - 0x10000, b"factory")]
    if vfs_bytes:
        partitions.append((1, 0x81, app_end, vfs_bytes, b"vfs"))
    table = b"".join(b"\xaa\x50" + struct.pack("<BBII16sI", *entry, 0) for entry in partitions)
    header = struct.pack("<BBBBIB3xH", 0xE9, 0, 2, 0x3F, 0, 0xEE, chip_id).ljust(23, b"\0") + b"\0"
    banner = f"MicroPython v{version}; Generic ESP32S3 module with Octal-SPIRAM".encode()
    path.write_bytes(
        (header + bytes(7) + b"\xef").ljust(0x8000, b"\xff") + table.ljust(0x8000, b"\xff") + banner
    )
    return path


class RomLoader:
    """`flash` is the chip's content. Writing fails once `writable_bytes` have been written."""

    def __init__(self, flash_mb=8, chip_id=9):
        self.flash = bytearray(b"\xff" * (flash_mb << 20))
        self.writable_bytes = None
        self.commands = 0
        # Held in download mode by BOOT, over USB, it starts only after a reset by its watchdog.
        self.starts = 0
        self._chip_id = chip_id
        self._registers = {MAC_EFUSE: 0x2A, MAC_EFUSE + 4: 0x0200, PSRAM_EFUSE: 1 << 3}
        self._stub_runs = False
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._closing = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._patience = mock.patch.dict(os.environ, ESPTOOL_CFGFILE=str(ESPTOOL_SETTINGS))

    def __enter__(self):
        self._patience.start()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._patience.stop()
        self._closing = True
        self._thread.join(10)
        os.close(self._master)
        os.close(self._slave)

    def _frames(self):
        pending = b""
        while not self._closing:
            if select.select([self._master], [], [], 0.05)[0]:
                *frames, pending = (pending + os.read(self._master, 65536)).split(b"\xc0")
                for frame in filter(None, frames):
                    yield frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")

    def _send(self, frame):
        escaped = re.sub(b"\xc0", b"\xdb\xdc", bytes(frame).replace(b"\xdb", b"\xdb\xdd"))
        rest = b"\xc0" + escaped + b"\xc0"
        while rest:
            rest = rest[os.write(self._master, rest) :]

    def _reply(self, command, data=b"", value=0, failed=False):
        data += bytes([failed, 0xC4 * failed]) + (b"" if self._stub_runs else b"\0\0")
        self._send(struct.pack("<BBHI", 1, command, len(data), value) + data)

    def _serve(self):
        self._incoming = self._frames()
        for frame in self._incoming:
            self.commands += 1
            self._obey(frame[1], frame[8:])

    def _obey(self, command, data):
        words = struct.unpack("<4I", data[:16].ljust(16, b"\0"))
        if command == SYNC:
            for _ in range(8):
                self._reply(command, value=0 if self._stub_runs else 0x20120707)
        elif command == READ_REG:
            self._reply(command, value=self._registers.get(words[0], 0))
        elif command == SECURITY_INFO:
            self._reply(command, bytes(12) + struct.pack("<II", self._chip_id, 0))
        elif command == MD5:
            self._reply(command, hashlib.md5(self.flash[words[0] : words[0] + words[1]]).digest())
        elif command == DEFLATE_DATA:
            self._reply(command, failed=not self._program(self._inflater.decompress(data[16:])))
        else:
            self._reply(command)
            self._follow_up(command, words)

    def _follow_up(self, command, words):
        if command == WRITE_REG and words[0] == SPI_COMMAND:
            # Every SPI command is answered with the JEDEC id, whose last byte is the size's log.
            self._registers[SPI_DATA] = (len(self.flash).bit_length() - 1) << 16 | 0x40EF
        elif command == WRITE_REG and words[0] == RTC_WATCHDOG and words[1] >> 31:
            self.starts += 1
        elif command == MEM_END:
            self._stub_runs = True
            self._send(b"OHAI")
        elif command == DEFLATE_BEGIN:
            self._inflater, self._address = zlib.decompressobj(), words[3]
        elif command == READ_FLASH:
            content = self.flash[words[0] : words[0] + words[1]]
            for at in range(0, len(content), SECTOR):
                self._send(content[at : at + SECTOR])
                next(self._incoming, None)
            self._send(hashlib.md5(content).digest())

    def _program(self, data):
        written = data[: self.writable_bytes]
        if self.writable_bytes is not None:
            self.writable_bytes -= len(written)
        self.flash[self._address : self._address + len(written)] = written
        self._address += len(written)
        return written == data
