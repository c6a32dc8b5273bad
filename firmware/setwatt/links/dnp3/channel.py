"""Joins one master's outstation to whichever stream the master is on."""

from setwatt.dnp3.device import Device
from setwatt.dnp3.frames import MAX_FRAME_BYTES
from setwatt.dnp3.session import Session
from setwatt.platform.clock import wire_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.dnp3.points import Ordered
    from setwatt.dnp3.tracing import Decoder
    from setwatt.gateway import Gateway
    from setwatt.platform.streams import Stream
    from setwatt.settings import MasterSettings

_NOTABLE_CLOCK_STEP_MS = 1000


class Channel:
    def __init__(self, gateway: "Gateway", settings: "MasterSettings", ordered: "Ordered") -> None:
        self.status = gateway.add_link(settings["name"], settings["description"])
        # The stream being served. Its conversation ends when this is no longer it.
        self.stream: "Stream | None" = None
        # Called when the master is first heard on a stream.
        self.on_up: "Callable[[], None] | None" = None
        self._settings = settings
        self._clock = gateway.clock
        self._journal = gateway.journal
        self._device = Device(settings, gateway.units, ordered, self._set_utc, self.status)
        self._decoders: "dict[str, Decoder]" = {}

    def scan(self) -> None:
        device = self._device
        device.points.scan(self._clock.utc_ms())
        # The ISO may be counting on a point list that came with the update.
        device.configuration_rejected = ("update_rolled_back", "") in self._journal.alarms
        if self.stream and device.unsolicited.enabled_classes & device.events.indications():
            self.stream.interrupt()

    def hang_up(self) -> None:
        if self.stream:
            self.stream.interrupt()
            self.stream = None

    async def converse(self, stream: "Stream", data: bytes = b"") -> None:
        """Serve `stream`, from which `data` was already read, and close it.

        Returns after `hang_up`; raises OSError if the stream or the master fails.
        """
        self.stream = stream
        session = Session(self._settings, self._device, self.status, wire_ms())
        try:
            while self.stream is stream:
                if data:
                    await self._send(stream, self._receive(session, data))
                wait_ms = session.due_ms() - wire_ms()
                if wait_ms <= 0:
                    await self._send(stream, session.tick(wire_ms(), self._clock.utc_ms()))
                if session.up != self.status.up:
                    self._note_state(session.up, stream.peer)
                if session.timed_out and not self._settings["serial"]:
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
        return session.receive(data, wire_ms(), self._clock.utc_ms())

    async def _send(self, stream: "Stream", data: bytes) -> None:
        if data:
            await stream.write(data, self._settings["confirm_timeout_ms"])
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
        if up and self.on_up:
            self.on_up()

    def _set_utc(self, utc_ms: int) -> None:
        step_ms = utc_ms - self._clock.utc_ms()
        self._clock.set_utc(utc_ms)
        if abs(step_ms) >= _NOTABLE_CLOCK_STEP_MS:
            self._journal.event("clock_set", "", "by the DNP3 master, %+d ms" % step_ms)
