"""One bus's port or connection: a request out, and its reply back in time."""

from setwatt.link_status import LinkStatus
from setwatt.modbus import pdu
from setwatt.platform import streams
from setwatt.platform.clock import wire_ms
from setwatt.platform.uart_timing import silence_ms, transmit_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.modbus.rtu import RtuFramer
    from setwatt.modbus.tcp import TcpFramer
    from setwatt.settings import ModbusSettings

_READ_BYTES = 256
_LEAST_CONNECT_MS = 1000
# A TCP connection that has brought nothing for so many requests may be half open.
_SILENCES_BEFORE_REDIAL = 3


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
        self._stream: "streams.Stream | None" = None
        # What a device owes on RTU outlasts the port: a serial server passes it to the next caller.
        self.framer = _new_framer(self._is_rtu)
        self._quiet_since_ms = 0
        self._silences = 0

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
        self._silences = 0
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
        if not (self._is_rtu or self._silence_ms):
            return
        deadline_ms = wire_ms() + timeout_ms + self._silence_ms
        while True:
            # One more, because the clock's last millisecond may have only just begun.
            wait_ms = max(0, self._quiet_since_ms + self._silence_ms + 1 - wire_ms())
            data = await self._stream.read(_READ_BYTES, wait_ms)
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
        """The reply's PDU. Raises NoReply, or OSError if the port or connection has failed."""
        assert self._stream
        frame = self.framer.frame(device, request)
        await self._stream.write(frame, timeout_ms)
        self.status.count("requests")
        if self.status.tracer:
            self.status.tracer("> device %d %s" % (device, pdu.describe_request(request)))
        if self._line:
            timeout_ms += transmit_ms(self._line, len(frame) + pdu.reply_shape(request)[1] + 3)
        reply, heard = await self._receive(wire_ms() + timeout_ms)
        self._quiet_since_ms = wire_ms()
        self._silences = 0 if heard else self._silences + 1
        if self.status.tracer:
            words = pdu.describe_reply(request, reply) if reply else "no reply"
            self.status.tracer("< device %d %s" % (device, words))
        if reply:
            self.status.count("replies")
            return reply
        if self._tcp and self._silences >= _SILENCES_BEFORE_REDIAL:
            self.close()
        raise NoReply(self._why_no_reply(heard))

    async def _receive(self, deadline_ms: int) -> "tuple[bytes | None, int]":
        """The reply, if it comes, and how many bytes came."""
        assert self._stream
        heard = 0
        while True:
            # After a stall, what came in time is still read before the request is given up.
            timeout_ms = max(0, deadline_ms - wire_ms())
            data = await self._stream.read(_READ_BYTES, timeout_ms)
            heard += len(data)
            reply = self._feed(data)
            if reply or not timeout_ms:
                return reply, heard

    def _feed(self, data: bytes) -> "bytes | None":
        try:
            reply = self.framer.feed(data)
        except ValueError as error:
            raise OSError(str(error))
        if self.framer.late_replies:
            self.status.count("late_replies", self.framer.late_replies)
            self.framer.late_replies = 0
        return reply

    def _why_no_reply(self, heard: int) -> str:
        if not heard:
            wiring = "the wiring, baud and parity" if self._is_rtu else "and timeout_ms"
            return "no reply; check its power, its device number, " + wiring
        if self._is_rtu:
            return "%d bytes but no valid reply; check baud, parity and timeout_ms" % heard
        return "only late replies; raise timeout_ms"
