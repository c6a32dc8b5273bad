"""Joins one master's outstation to whichever stream the master is on."""

from setwatt.dnp3.device import Device
from setwatt.dnp3.frames import HEADER_BYTES, MAX_FRAME_BYTES, is_bare
from setwatt.dnp3.session import Session
from setwatt.platform.clock import wire_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.points import Ordered
    from setwatt.dnp3.tracing import Decoder
    from setwatt.gateway import Gateway
    from setwatt.platform.streams import Stream
    from setwatt.settings import MasterSettings

_NOTABLE_CLOCK_STEP_MS = 1000
_PATIENCE_TIMEOUTS = 6  # on a shared line, other outstations are polled before our turn comes


def is_about_tls(reason: str) -> bool:
    return any(word in reason.lower() for word in ("certificate", "ssl", "tls"))


class Channel:
    def __init__(self, gateway: "Gateway", settings: "MasterSettings", ordered: "Ordered") -> None:
        self.status = gateway.add_link(settings["name"], settings["description"])
        # The stream being served. Its conversation ends when this is no longer it.
        self.stream: "Stream | None" = None
        # Why the link is down, and what to check. It becomes an alarm if the link stays down.
        self.trouble = ""
        self.was_heard = False  # whether the master has spoken on the latest stream
        self.settings = settings
        self._alarm = settings["name"].replace("-", "_") + "_down"
        self._down_since_ms = wire_ms()
        self._clock = gateway.clock
        self._journal = gateway.journal
        self.device = Device(settings, gateway.units, ordered, self._set_utc, self.status)
        self._decoders: "dict[str, Decoder]" = {}

    def scan(self) -> None:
        device = self.device
        if device.points.scan():
            device.points.report(self._clock.utc_ms())
        if not self.status.up and (self.trouble or device.controls.pair):
            patience_ms = _PATIENCE_TIMEOUTS * self.settings["confirm_timeout_ms"]
            if wire_ms() - self._down_since_ms > patience_ms:
                self.raise_alarm()
        # The ISO may be counting on a point list that came with the update.
        device.configuration_rejected = ("update_rolled_back", "") in self._journal.alarms
        if self.stream and device.unsolicited.enabled_classes & device.events.indications():
            self.stream.interrupt()

    def raise_alarm(self) -> None:
        trouble = self.trouble or "the master is not heard; check that it runs, and the way to it"
        self._journal.alarm(self._alarm, "", self.status.address + ": " + trouble)

    def hang_up(self) -> None:
        if self.stream:
            self.stream.interrupt()
            self.stream = None

    async def converse(self, stream: "Stream", data: bytes = b"") -> None:
        """Serve `stream`, from which `data` was already read, and close it.

        Returns after `hang_up`; raises OSError if the stream or the master fails.
        """
        self.stream, self.was_heard = stream, False
        session = Session(self.settings, self.device, self.status, wire_ms())
        try:
            while self.stream is stream:
                answer = self._receive(session, data) if data else b""
                if answer:
                    await self._send(stream, answer)
                wait_ms = session.due_ms() - wire_ms()
                if wait_ms <= 0:
                    await self._send(stream, session.tick(wire_ms(), self._clock.utc_ms()))
                if session.up != self.status.up:
                    self._note_state(session.up, stream.peer)
                if session.timed_out and not self.settings["serial"]:
                    raise OSError("the master did not answer a keep-alive")
                data = await stream.read(MAX_FRAME_BYTES, max(0, wait_ms))
        finally:
            self.stream = None
            stream.close()
            if self.status.up:
                self._note_state(False, stream.peer)

    def _receive(self, session: Session, data: bytes) -> bytes:
        if self.status.tracer or self._decoders:
            self._trace("<-", data)
        answer = session.receive(data, wire_ms(), self._clock.utc_ms())
        self.trouble = session.complaint or self.trouble
        return answer

    async def _send(self, stream: "Stream", data: bytes) -> None:
        if len(data) > MAX_FRAME_BYTES and is_bare(data):
            # A UART lets go of the bus after each full frame's worth, which must not split a frame.
            await self._send(stream, data[:HEADER_BYTES])
            data = data[HEADER_BYTES:]
        if data:
            await stream.write(data, self.settings["confirm_timeout_ms"])
            if self.status.tracer:
                self._trace("->", data)

    def _trace(self, direction: str, data: bytes) -> None:
        tracer = self.status.tracer
        if not tracer:
            self._decoders.clear()
            return
        if direction not in self._decoders:
            from setwatt.dnp3.tracing import Decoder

            self._decoders[direction] = Decoder()
        for line in self._decoders[direction].feed(data):
            tracer(direction + " " + line)

    def _note_state(self, up: bool, peer: str) -> None:
        self.status.up = up
        self._journal.event("link_up" if up else "link_down", "", self.status.name + ": " + peer)
        self._down_since_ms = wire_ms()
        if up:
            self.trouble, self.was_heard = "", True
            self._journal.clear(self._alarm)

    def _set_utc(self, utc_ms: int) -> None:
        step_ms = utc_ms - self._clock.utc_ms()
        self._clock.set_utc(utc_ms)
        if abs(step_ms) >= _NOTABLE_CLOCK_STEP_MS:
            self._journal.event("clock_set", "", "by the DNP3 master, %+d ms" % step_ms)
