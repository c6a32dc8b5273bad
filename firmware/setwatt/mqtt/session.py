"""One MQTT connection, as a state machine without I/O.

The rules:
- A session is made for each connection, so it always subscribes afresh.
- It is `ready` once the broker has accepted both the login and the subscriptions.
- Whatever it asks of the broker must be answered within the keep-alive time. When the broker has
  been silent for half that time it pings, so a half-open socket is always noticed.
- Anything amiss raises ProtocolError, after which the session is of no further use.
"""

from setwatt.mqtt import packets
from setwatt.mqtt.packets import Message, Packet, ProtocolError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import MqttSettings

_REFUSALS = {  # 3.2.2.3
    1: "it does not speak MQTT 3.1.1; turn that version on",
    2: "it rejects the client id; set client_id to one that it takes",
    3: "it is unavailable; see the broker's log",
    4: "wrong username or password; check both",
    5: "not authorised; check the login, the certificate and the broker's access rules",
}
_SUBSCRIPTION_ID = 0xFFFF


class Session:
    def __init__(
        self,
        now_ms: int,
        client_id: str,
        settings: "MqttSettings",
        will: Message,
        topics: "list[str]",
    ) -> None:
        self.ready = False
        self.oversize_messages = 0
        self._topics = topics
        self._patience_ms = 1000 * settings["keepalive_seconds"]
        self._parser = packets.Parser()
        self._output: "list[bytes]" = []
        # When each answer that is owed was asked for, by its packet kind and id.
        self._awaited: "dict[tuple[int, int], int]" = {}
        self._last_id = self._skipped_id = 0
        self._heard_ms = self._spoke_ms = now_ms
        login = settings["username"], settings["password"]
        hello = packets.connect(client_id, settings["keepalive_seconds"], will, *login)
        self._ask(now_ms, hello, packets.CONNACK)

    def publish(self, message: Message) -> None:
        """Send at QoS 0."""
        self._output.append(packets.publish(message))

    def publish_reliably(self, now_ms: int, message: Message) -> int:
        """Send at QoS 1. `receive` returns this packet id when the broker has taken it."""
        self._last_id = self._last_id % (_SUBSCRIPTION_ID - 1) + 1
        self._ask(now_ms, packets.publish(message, self._last_id), packets.PUBACK, self._last_id)
        return self._last_id

    def receive(self, now_ms: int, data: bytes) -> "list[Message | int]":
        """The messages that arrived, and the packet ids that were acknowledged."""
        if data:
            self._heard_ms = now_ms
        self._parser.feed(data)
        events: "list[Message | int]" = []
        while True:
            packet = self._parser.next_packet()
            if packet is None:
                return events
            event = self._handle(now_ms, packet)
            if event is not None:
                events.append(event)

    def keep_alive(self, now_ms: int) -> None:
        if self._awaited and now_ms - min(self._awaited.values()) > self._patience_ms:
            words = "no answer from the broker in %d s" % (self._patience_ms // 1000)
            if self._skipped_id and (packets.PUBACK, self._skipped_id) in self._awaited:
                words += " to a message that it skipped; set max_publishes_per_second"
            raise ProtocolError(words)
        quiet_ms = now_ms - min(self._heard_ms, self._spoke_ms)
        if self.ready and not self._awaited and 2 * quiet_ms >= self._patience_ms:
            self._ask(now_ms, packets.PING, packets.PINGRESP)

    def take_output(self, now_ms: int) -> bytes:
        if not self._output:
            return b""
        self._spoke_ms = now_ms
        if len(self._output) == 1:
            return self._output.pop()  # clear() would give up the list's memory
        output = b"".join(self._output)
        self._output.clear()
        return output

    def _ask(self, now_ms: int, packet: bytes, answer_kind: int, packet_id: int = 0) -> None:
        self._output.append(packet)
        self._awaited[answer_kind, packet_id] = now_ms

    def _handle(self, now_ms: int, packet: Packet) -> "Message | int | None":
        kind, body = packet.kind, packet.body
        if kind == packets.PUBLISH and (packets.CONNACK, 0) not in self._awaited:
            if body is not None:
                return packets.read_publish(packet)
            self.oversize_messages += 1
            return None

        numbered = kind in (packets.PUBACK, packets.SUBACK) and body
        packet_id = int.from_bytes(body[:2], "big") if numbered else 0
        if body is None or self._awaited.pop((kind, packet_id), None) is None:
            raise ProtocolError("the other end sent something unasked; is it an MQTT broker?")
        if kind == packets.CONNACK:
            self._on_connack(now_ms, body)
        elif kind == packets.SUBACK:
            self._on_suback(body[2:])
        elif kind == packets.PUBACK:
            before = packet_id - 1 or _SUBSCRIPTION_ID - 1
            if (kind, before) in self._awaited:  # 4.6 has them answered in order
                self._skipped_id = before
            return packet_id
        return None

    def _on_connack(self, now_ms: int, body: bytes) -> None:
        if len(body) != 2 or body[1]:
            reason = _REFUSALS.get(body[1] if len(body) == 2 else 0, "no known reason; see its log")
            raise ProtocolError("the broker refused the connection: " + reason)
        request = packets.subscribe(_SUBSCRIPTION_ID, self._topics)
        self._ask(now_ms, request, packets.SUBACK, _SUBSCRIPTION_ID)

    def _on_suback(self, codes: bytes) -> None:
        for index, topic in enumerate(self._topics):
            if index >= len(codes) or codes[index] > 2:
                words = "the broker refused the subscription to %s; check its access rules"
                raise ProtocolError(words % topic)
        self.ready = True
