"""The MQTT link: batches and status up, receipts and commands down."""

import asyncio

from setwatt.gateway import Gateway
from setwatt.links.advice import is_hang_up, with_advice
from setwatt.links.backoff import Backoff
from setwatt.links.mqtt_status import OFFLINE, status_json
from setwatt.mqtt.commands import CommandReader, RefusedError
from setwatt.mqtt.delivery import Delivery
from setwatt.mqtt.packets import Message
from setwatt.mqtt.receipt_watch import ReceiptWatch
from setwatt.mqtt.session import Session
from setwatt.platform import streams
from setwatt.platform.clock import wire_ms

STATUS_PERIOD_MS = 4000
_WAITING_MS = 500  # between looks at a deadline
_MOST_QUEUED = 4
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
        self._prefix = "%s/%s/" % (settings["topic_prefix"], gateway.id)
        self._units = {unit.id: unit for unit in gateway.units}
        self._commands = CommandReader(
            self._telemetry.secret, list(self._units), settings["json_commands"]
        )
        self._refusal_logged_ms: "dict[str, int]" = {}
        self._watch = ReceiptWatch(gateway.journal, settings["receipts"] == "broker")
        self._stream: "streams.Stream | None" = None  # once the session is ready
        self._queued: "list[Message]" = []
        # By packet id: a batch's number, or None for a status; and its size.
        self._unacknowledged: "dict[int, tuple[int | None, int]]" = {}
        self._connected_ms = self._published_ms = self._status_ms = 0
        self._telemetry.on_batch = self._interrupt
        gateway.publisher = self._publish

    async def run(self) -> None:
        backoff = Backoff()
        while True:
            dialled_ms = wire_ms()
            try:
                await self._connect_and_serve()
            except OSError as error:
                status, reason = self._status, self._explain(streams.describe(error))
                status.error("disconnects" if status.up else "failed_connects", reason)
                detail = "no link to %s: %s. Telemetry is kept" % (status.address, reason)
                self._gateway.journal.alarm("mqtt_down", "", detail)
            # A broker that lets us in and throws us out again is not dialled any faster for it.
            if self._status.up and wire_ms() - dialled_ms > _STABLE_AFTER_MS:
                backoff.reset()
            self._status.up = False
            await asyncio.sleep(backoff.next_ms() / 1000)

    def _explain(self, reason: str) -> str:
        """MQTT 3.1.1 gives a broker no way to object but to hang up: what it left unanswered
        is the only sign of why."""
        if not is_hang_up(reason):
            return with_advice(reason)
        retain = "if it retains no messages, set retain = false; " * self._settings["retain"]
        if not self._status.up:
            return "%s at login; %scheck mqtts://, cert and client_id" % (reason, retain)
        if not self._unacknowledged:
            return reason + "; if this repeats, check for another client with the same id"
        sequence, size = self._unacknowledged[min(self._unacknowledged)]
        if sequence is None:
            words = "%s on the status (%d bytes); raise the broker's size limit; %scheck its rules"
            return words % (reason, size, retain)
        words = "%s on batch %d (%d bytes); raise the broker's size limit, or set %s"
        return words % (reason, sequence, size, "max_publishes_per_second")

    async def _connect_and_serve(self) -> None:
        settings = self._settings
        stream = await streams.connect(settings["host"], settings["port"], settings["tls"])
        suffixes = ["receipt", "command"] + list(self._gateway.subscriptions)
        will = Message(self._prefix + "status", OFFLINE, settings["retain"])
        topics = [self._prefix + suffix for suffix in suffixes]
        client_id = settings["client_id"] or self._gateway.id
        session = Session(wire_ms(), client_id, settings, will, topics)
        delivery = Delivery(settings["window"])
        self._unacknowledged.clear()
        try:
            while not session.ready:
                await self._exchange(stream, session, delivery, _WAITING_MS)
            self._stream = stream
            self._status.up = True
            self._status.count("connects")
            self._gateway.journal.event("mqtt_connected", "", self._status.address)
            await self._serve(stream, session, delivery)
        finally:
            self._stream = None
            self._queued.clear()
            stream.close()  # with no DISCONNECT, so that a clean stop also brings the will

    async def _serve(self, stream: streams.Stream, session: Session, delivery: Delivery) -> None:
        """One publish a turn, so that a command never waits behind a backlog."""
        gap_ms, idle_ms = (
            self._settings["publish_gap_ms"],
            250 * self._settings["keepalive_seconds"],
        )
        # The first status goes alone and is acknowledged, which tells its troubles from a batch's.
        status = self._status_message()
        self._unacknowledged[session.publish_reliably(wire_ms(), status)] = (
            None,
            len(status.payload),
        )
        while self._unacknowledged:
            await self._exchange(stream, session, delivery, _WAITING_MS)
        self._published_ms = self._status_ms = self._connected_ms = wire_ms()
        is_proven = batch_goes_first = False
        while True:
            now_ms, wanted = wire_ms(), self._wanted(delivery)
            # The alarm stays on through a loop of connections that the same batch ends.
            is_settled = wanted is None and not self._unacknowledged
            if not is_proven and (is_settled or now_ms - self._connected_ms > _STABLE_AFTER_MS):
                is_proven = True
                self._gateway.journal.clear("mqtt_down")
            if now_ms < self._published_ms + gap_ms:
                await self._exchange(
                    stream, session, delivery, self._published_ms + gap_ms - now_ms
                )
                continue
            has_more = wanted is not None
            if now_ms - self._status_ms >= STATUS_PERIOD_MS:
                self._published_ms = self._status_ms = now_ms
                session.publish(self._status_message())
            elif self._queued and not (batch_goes_first and has_more):
                self._published_ms, batch_goes_first = now_ms, True
                session.publish(self._queued.pop(0))
            elif wanted is not None:
                has_more, batch_goes_first = (
                    await self._send_batch(session, delivery, wanted),
                    False,
                )
            wait_ms = _WAITING_MS if wanted is not None or delivery.is_waiting() else idle_ms
            wait_ms = min(wait_ms, self._status_ms + STATUS_PERIOD_MS - now_ms)
            await self._exchange(
                stream, session, delivery, 0 if has_more or self._queued else wait_ms
            )

    def _status_message(self) -> Message:
        return Message(
            self._prefix + "status", status_json(self._gateway), self._settings["retain"]
        )

    def _wanted(self, delivery: Delivery) -> "int | None":
        telemetry = self._telemetry
        if telemetry.resend_from is not None:
            delivery.rewind(telemetry.resend_from)
            telemetry.resend_from = None
        self._watch.note_progress(telemetry.first_unreceipted)
        stalls = delivery.stalls
        wanted = delivery.wanted(wire_ms(), telemetry.first_unreceipted, telemetry.next_sequence)
        if delivery.stalls > stalls:
            cause = self._watch.note_stall(self._gateway.clock.now_ms())
            self._status.error("receipts_overdue", cause)
        return wanted

    async def _send_batch(self, session: Session, delivery: Delivery, wanted: int) -> bool:
        batch = await self._telemetry.read_batch(wanted)
        if batch is None:
            return False
        sequence, signed = batch
        message = Message(self._prefix + "telemetry", signed, False)
        self._published_ms = now_ms = wire_ms()
        self._unacknowledged[session.publish_reliably(now_ms, message)] = sequence, len(signed)
        if delivery.sent(now_ms, sequence):
            self._watch.note_sent(self._gateway.clock.now_ms(), sequence, len(signed))
        self._status.count("batches_sent")
        self._trace("> telemetry, batch %d" % sequence, signed)
        return True

    async def _exchange(
        self, stream: streams.Stream, session: Session, delivery: Delivery, timeout_ms: int
    ) -> None:
        """Send what is queued, and act on what arrives."""
        session.keep_alive(wire_ms())
        output = session.take_output(wire_ms())
        if output:
            await stream.write(output, 1000 * self._settings["keepalive_seconds"])
        data = await stream.read(_READ_BYTES, timeout_ms)
        for event in session.receive(wire_ms(), data) if data else ():
            if not isinstance(event, int):
                self._on_message(event)
                continue
            sequence = self._unacknowledged.pop(event)[0]
            if sequence is not None and self._settings["receipts"] == "broker":
                through = delivery.acknowledge(sequence)
                if through is not None:
                    self._telemetry.release_through(through)
        if session.oversize_messages:
            session.oversize_messages = 0
            self._refuse("oversize", "a message was too long to be read")

    def _on_message(self, message: Message) -> None:
        suffix = (
            message.topic[len(self._prefix) :] if message.topic.startswith(self._prefix) else ""
        )
        self._trace("< " + suffix, message.payload)
        if suffix == "command":
            # A tag covers the topic's usual name, so that a prefix or a bridge changes no message.
            topic = "setwatt/%s/command" % self._gateway.id
            self._on_command(Message(topic, message.payload, message.retained))
        elif message.retained:
            self._status.count("retained_ignored")
        elif suffix == "receipt":
            reason = self._telemetry.accept_receipt(message.payload)
            self._watch.note_receipt(reason)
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
        if self._stream:
            self._queued.append(Message(self._prefix + suffix, payload, False))
            del self._queued[:-_MOST_QUEUED]
            self._stream.interrupt()

    def _interrupt(self) -> None:
        if self._stream:
            self._stream.interrupt()

    def _trace(self, words: str, payload: bytes) -> None:
        if self._status.tracer:
            self._status.tracer("%s, %d bytes" % (words, len(payload)))
