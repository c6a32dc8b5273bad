"""The MQTT link: batches and status up, receipts and commands down."""

import asyncio

from setwatt.gateway import Gateway
from setwatt.links.backoff import Backoff
from setwatt.links.mqtt_status import OFFLINE, status_json
from setwatt.mqtt.commands import CommandReader, RefusedError
from setwatt.mqtt.delivery import Delivery
from setwatt.mqtt.packets import Message
from setwatt.mqtt.session import Session
from setwatt.platform import streams
from setwatt.platform.clock import wire_ms

STATUS_PERIOD_MS = 4000
_IDLE_MS = 500
_READ_BYTES = 1024
_STABLE_AFTER_MS = 10_000
_REFUSAL_EVENT_PERIOD_MS = 60_000


def start(gateway: Gateway) -> None:
    gateway.spawn("mqtt", MqttLink(gateway).run)


class MqttLink:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._telemetry = gateway.telemetry
        assert gateway.config["mqtt"]
        self._settings = settings = gateway.config["mqtt"]
        self._status = gateway.add_link("mqtt", "%s:%d" % (settings["host"], settings["port"]))
        self._prefix = "setwatt/%s/" % gateway.id
        self._units = {unit.id: unit for unit in gateway.units}
        self._commands = CommandReader(
            self._telemetry.secret, list(self._units), settings["json_commands"]
        )
        self._refusal_logged_ms: "dict[str, int]" = {}
        self._connection: "tuple[streams.Stream, Session] | None" = None
        self._telemetry.on_batch = self._interrupt
        gateway.publisher = self._publish

    async def run(self) -> None:
        backoff = Backoff()
        while True:
            dialled_ms = wire_ms()
            try:
                await self._connect_and_serve()
            except OSError as error:
                status, reason = self._status, streams.describe(error)
                status.error("disconnects" if status.up else "failed_connects", reason)
                detail = "no link to the broker at %s (%s); telemetry is kept in the spool"
                self._gateway.journal.alarm("mqtt_down", "", detail % (status.address, reason))
            # A broker that lets us in and throws us out again is not dialled any faster for it.
            if self._status.up and wire_ms() - dialled_ms > _STABLE_AFTER_MS:
                backoff.reset()
            self._status.up = False
            await asyncio.sleep(backoff.next_ms() / 1000)

    async def _connect_and_serve(self) -> None:
        settings = self._settings
        stream = await streams.connect(settings["host"], settings["port"], settings["tls"])
        suffixes = ["receipt", "command"] + list(self._gateway.subscriptions)
        will = Message(self._prefix + "status", OFFLINE, True)
        topics = [self._prefix + suffix for suffix in suffixes]
        session = Session(wire_ms(), self._gateway.id, settings, will, topics)
        try:
            while not session.ready:
                await self._exchange(stream, session, _IDLE_MS)
            self._connection = stream, session
            self._status.up = True
            self._status.count("connects")
            self._gateway.journal.event("mqtt_connected", "", self._status.address)
            self._gateway.journal.clear("mqtt_down")
            await self._serve(stream, session)
        finally:
            self._connection = None
            stream.close()  # with no DISCONNECT, so that a clean stop also brings the will

    async def _serve(self, stream: streams.Stream, session: Session) -> None:
        delivery = Delivery(self._settings["window"])
        unacknowledged: "dict[int, int]" = {}
        status_due_ms = 0
        while True:
            if wire_ms() >= status_due_ms:
                status_due_ms = wire_ms() + STATUS_PERIOD_MS
                session.publish(Message(self._prefix + "status", status_json(self._gateway), True))
            sent = await self._send_batch(session, delivery, unacknowledged)
            # One batch a turn, so that a command never waits behind a backlog.
            for packet_id in await self._exchange(stream, session, 0 if sent else _IDLE_MS):
                if packet_id in unacknowledged:
                    self._telemetry.release_through(unacknowledged.pop(packet_id))

    async def _send_batch(
        self, session: Session, delivery: Delivery, unacknowledged: "dict[int, int]"
    ) -> bool:
        telemetry = self._telemetry
        if telemetry.resend_from is not None:
            delivery.rewind(telemetry.resend_from)
            telemetry.resend_from = None
        stalls = delivery.stalls
        wanted = delivery.wanted(wire_ms(), telemetry.first_unreceipted, telemetry.next_sequence)
        if delivery.stalls > stalls:
            self._status.error("receipts_overdue", "no receipt has come; is ingest running?")
        batch = None if wanted is None else await telemetry.read_batch(wanted)
        if batch is None:
            return False
        sequence, signed = batch
        message = Message(self._prefix + "telemetry", signed, False)
        packet_id = session.publish_reliably(wire_ms(), message)
        if delivery.sent(wire_ms(), sequence) and self._settings["receipts"] == "broker":
            unacknowledged[packet_id] = sequence
        self._status.count("batches_sent")
        self._trace("> telemetry, batch %d" % sequence, signed)
        return True

    async def _exchange(
        self, stream: streams.Stream, session: Session, timeout_ms: int
    ) -> "list[int]":
        """Send what is queued, and act on what arrives. Returns the packet ids acknowledged."""
        session.keep_alive(wire_ms())
        output = session.take_output(wire_ms())
        if output:
            await stream.write(output, 1000 * self._settings["keepalive_seconds"])
        data = await stream.read(_READ_BYTES, timeout_ms)
        acknowledged = []
        for event in session.receive(wire_ms(), data):
            if isinstance(event, int):
                acknowledged.append(event)
            else:
                self._on_message(event)
        if session.oversize_messages:
            session.oversize_messages = 0
            self._refuse("oversize", "a message was too long to be read")
        return acknowledged

    def _on_message(self, message: Message) -> None:
        suffix = (
            message.topic[len(self._prefix) :] if message.topic.startswith(self._prefix) else ""
        )
        self._trace("< " + suffix, message.payload)
        if suffix == "command":
            self._on_command(message)
        elif message.retained:
            self._status.count("retained_ignored")
        elif suffix == "receipt":
            reason = self._telemetry.accept_receipt(message.payload)
            if reason:
                self._status.error("receipts_refused", reason)
            else:
                self._status.count("receipts")
        elif suffix in self._gateway.subscriptions:
            self._gateway.subscriptions[suffix](message.payload)

    def _on_command(self, message: Message) -> None:
        clock = self._gateway.clock
        utc_ms = clock.utc_ms() if clock.is_set() else None
        uptime_ms = clock.now_ms() - self._gateway.started_ms
        try:
            unit_id, orders = self._commands.read(message, utc_ms, uptime_ms)
        except RefusedError as refusal:
            self._refuse(*refusal.args)
            return
        unit = self._units[unit_id]
        for name, value in orders.items():
            reason = unit.refusal("mqtt", name, value)
            if reason:
                self._refuse("refused", "%s: %s" % (unit_id, reason[1]))
                return
        unit.order("mqtt", orders)
        self._status.count("commands")

    def _refuse(self, kind: str, reason: str) -> None:
        self._status.error("commands_" + kind, reason)
        # Each is counted, but a flood of them must not fill the spool with events.
        logged_ms = self._refusal_logged_ms.get(kind)
        if logged_ms is None or wire_ms() - logged_ms >= _REFUSAL_EVENT_PERIOD_MS:
            self._refusal_logged_ms[kind] = wire_ms()
            self._gateway.journal.event("command_refused", "", "%s: %s" % (kind, reason))

    def _publish(self, suffix: str, payload: bytes) -> None:
        if self._connection:
            self._connection[1].publish(Message(self._prefix + suffix, payload, False))
            self._interrupt()

    def _interrupt(self) -> None:
        if self._connection:
            self._connection[0].interrupt()

    def _trace(self, words: str, payload: bytes) -> None:
        if self._status.tracer:
            self._status.tracer("%s, %d bytes" % (words, len(payload)))
