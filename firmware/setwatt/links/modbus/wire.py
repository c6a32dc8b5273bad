"""One bus's port or connection: a request out, and its reply back in time."""

import asyncio

from setwatt.link_status import LinkStatus
from setwatt.links.modbus.silence import FAILURES_FOR_FAULT
from setwatt.modbus import pdu
from setwatt.platform import streams
from setwatt.platform.clock import ms_since, ticks_ms, wire_ms
from setwatt.platform.uart_timing import silence_ms, transmit_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.modbus.rtu import RtuFramer
    from setwatt.modbus.tcp import TcpFramer
    from setwatt.settings import ModbusSettings

_STRAY_BYTES = 256
_FRAMING_BYTES = 7  # the most that either framing adds
_LEAST_CONNECT_MS = 1000
# A TCP connection that matches no reply to so many requests may be half open, or out of step. It is
# one less than makes a fault, so that a new connection gets its try first.
_MISSES_BEFORE_REDIAL = FAILURES_FOR_FAULT - 1
_LONGEST_DOUBT_TIMEOUTS = 4  # the other devices wait meanwhile
_MOST_BYTES_AFTER_DEADLINE = 1024


class NoReply(Exception):
    """The message names the cause and what to check."""


def bus_address(settings: "ModbusSettings") -> str:
    if settings["tcp"]:
        return "%s:%d" % (settings["tcp"][0], settings["tcp"][1])
    assert settings["line"]
    port = settings["line"]["serial"]
    return port if isinstance(port, str) else "UART %d" % port


def _new_framer(is_rtu: bool) -> "RtuFramer | TcpFramer":
    # Imported here, so that a board spends no memory on the framing that it does not use.
    if is_rtu:
        from setwatt.modbus.rtu import RtuFramer

        return RtuFramer()
    from setwatt.modbus.tcp import TcpFramer

    return TcpFramer()


class Wire:
    def __init__(self, settings: "ModbusSettings", status: LinkStatus) -> None:
        self.status = status
        self._tcp = settings["tcp"]
        self._line = settings["line"]
        self._is_rtu = settings["framing"] == "rtu"
        self._silence_ms = max(settings["pause_ms"], silence_ms(self._line) if self._line else 0)
        self._connect_pause_ms = settings["connect_pause_ms"]
        self.needs_quiet = self._is_rtu or bool(self._silence_ms)
        # By device, when the first request went of those that it has left unanswered.
        self._unanswered_ms: "dict[int, int]" = {}
        self._doubted: "set[int]" = set()
        self._stream: "streams.Stream | None" = None
        # What a device owes on RTU outlasts the port: a serial server passes it to the next caller.
        self.framer = _new_framer(self._is_rtu)
        self._quiet_since_ms = 0
        self._misses = 0

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    async def open(self, timeout_ms: int) -> None:
        """Raises OSError."""
        if self._tcp:
            host, port = self._tcp
            timeout_ms = max(timeout_ms, _LEAST_CONNECT_MS)
            self._stream = await streams.connect(host, port, None, timeout_ms)
        elif self._line and self._line.get("rs485") and isinstance(self._line["serial"], str):
            from setwatt.platform.uart import open_rs485

            self._stream = open_rs485(self._line)
        elif self._line:
            self._stream = streams.open_serial(self._line)
        if not self._is_rtu:
            self.framer = _new_framer(is_rtu=False)
        if self._connect_pause_ms:
            await asyncio.sleep(self._connect_pause_ms / 1000)
        self._misses = 0
        self._quiet_since_ms = wire_ms()

    def close(self) -> None:
        if self._stream and self._tcp:
            self._stream.abort()  # or an old setpoint might yet arrive, after a newer one
        elif self._stream:
            self._stream.close()
        self._stream = None

    async def settle(self, timeout_ms: int) -> None:
        """Wait until a request may be sent, throwing away what an RTU line brings meanwhile."""
        assert self._stream
        deadline_ms = wire_ms() + timeout_ms + self._silence_ms
        while True:
            # One more, because the clock's last millisecond may have only just begun.
            wait_ms = max(0, self._quiet_since_ms + self._silence_ms + 1 - wire_ms())
            data = await self._stream.read(_STRAY_BYTES, wait_ms)
            if data:
                self._quiet_since_ms = wire_ms()
                if self._is_rtu:
                    self.status.count("stray_bytes", len(data))
                else:
                    self._feed(data)
                if wire_ms() > deadline_ms:
                    raise NoReply(
                        "the line is never quiet; check for a second master, and the bias"
                    )
            elif wire_ms() > self._quiet_since_ms + self._silence_ms:
                return

    async def exchange(self, device: int, request: bytes, timeout_ms: int) -> bytes:
        """The reply's PDU, which for a fence may be empty.

        Raises NoReply; or OSError or FramingError, if the port or connection has failed.
        """
        stream, status = self._stream, self.status
        assert stream
        frame = self.framer.frame(device, request)
        if self._tcp:
            stream.send(frame)
        else:
            await stream.write(frame, timeout_ms)
        status.count("requests")
        if status.tracer:
            status.tracer("> device %d %s" % (device, pdu.describe_request(request)))
        size = pdu.reply_length(request) + _FRAMING_BYTES
        if self._line:
            timeout_ms += transmit_ms(self._line, len(frame) + size)
        reply, heard, began = None, 0, ticks_ms()
        while not reply:
            left_ms = max(0, timeout_ms - ms_since(began))
            data = stream.take(size) if await stream.ready(left_ms) else b""
            heard += len(data)
            reply = self._feed(data)
            if self.framer.is_in_doubt and not reply:
                reply = await self._outwait_doubt(device, timeout_ms)
                break
            # After a stall, what came in time is still read before the request is given up.
            if not left_ms and (not data or heard > _MOST_BYTES_AFTER_DEADLINE):
                break
        if self.needs_quiet:
            self._quiet_since_ms = wire_ms()
        if status.tracer:
            words = pdu.describe_reply(request, reply) if reply else "no reply"
            status.tracer("< device %d %s" % (device, words))
        if reply is None:
            raise NoReply(self._note_miss(device, heard, ms_since(began)))
        self._misses = 0
        if not self.framer.is_in_doubt:
            self._unanswered_ms.pop(device, None)
            self._doubted.discard(device)
        status.count("replies")
        return reply

    async def _outwait_doubt(self, device: int, timeout_ms: int) -> "bytes | None":
        """Either the fence was answered, or an older request was, and late. In that case the
        device's next reply will take no longer than that one did."""
        assert self._stream
        took_ms = wire_ms() - self._unanswered_ms.get(device, wire_ms())
        quiet_ms, longest_ms = took_ms + timeout_ms // 2, _LONGEST_DOUBT_TIMEOUTS * timeout_ms
        # Too long to wait out. A slow device, or an ordinary one after an outage, will answer the
        # next fence; only one that twice answers nothing else is given the benefit of the doubt.
        if quiet_ms > longest_ms and device not in self._doubted:
            self._doubted.add(device)
            return b""
        data = await self._stream.read(_STRAY_BYTES, min(quiet_ms, longest_ms))
        began = ticks_ms()
        if not data:
            self.framer.end_doubt()
        while data and ms_since(began) <= timeout_ms:
            reply = self._feed(data)
            if reply:
                return reply
            data = await self._stream.read(_STRAY_BYTES, timeout_ms)
        return None if self.framer.is_in_doubt else b""

    def _note_miss(self, device: int, heard: int, took_ms: int) -> str:
        """Returns the cause."""
        self._unanswered_ms.setdefault(device, wire_ms() - took_ms)
        self._misses += 1
        if heard:
            self._doubted.discard(device)
        if self._tcp and self._misses >= _MISSES_BEFORE_REDIAL:
            self.close()
        cause = self.framer.why_no_reply() if heard else ""
        if not cause:
            wiring = "the wiring, baud, parity" if self._is_rtu else "framing"
            return "no reply; check its power, its device number, %s and timeout_ms" % wiring
        return cause

    def _feed(self, data: bytes) -> "bytes | None":
        reply = self.framer.feed(data)
        if self.framer.late_replies:
            self.status.count("late_replies", self.framer.late_replies)
            self.framer.late_replies = 0
        return reply
