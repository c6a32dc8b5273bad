"""MQTT 3.1.1 packets. Section numbers are those of the OASIS standard."""

import struct
from collections import namedtuple

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP = 1, 2, 3, 4, 8, 9, 12, 13

PING = bytes((PINGREQ << 4, 0))
MAX_INCOMING_BYTES = 8192

# `body` is None for a packet over the limit, which is skipped rather than held.
Packet = namedtuple("Packet", ("kind", "flags", "body"))
Message = namedtuple("Message", ("topic", "payload", "retained"))


class ProtocolError(OSError):
    """The session cannot go on. An OSError, because the mend is the same: connect again."""


def _packet(kind: int, flags: int, *parts: bytes) -> bytes:
    """The parts are joined only once, for one of them may be a whole batch."""
    header = bytearray((kind << 4 | flags,))
    length = sum(map(len, parts))
    while length > 0x7F:  # 2.2.3
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return b"".join((bytes(header),) + parts)


def _sized(field: bytes) -> bytes:
    return struct.pack(">H", len(field)) + field


def connect(
    client_id: str, keepalive_s: int, will: Message, username: "str | None", password: "str | None"
) -> bytes:
    """Always a clean session: a command that waited out an outage must not arrive after it."""
    flags = 0x02 | 0x04 | 0x08 | (0x20 if will.retained else 0)  # clean, will, will at QoS 1
    fields = [client_id.encode(), will.topic.encode(), will.payload]
    for flag, text in ((0x80, username), (0x40, password)):
        if text is not None:
            flags |= flag
            fields.append(text.encode())
    header = _sized(b"MQTT") + struct.pack(">BBH", 4, flags, keepalive_s)
    return _packet(CONNECT, 0, header + b"".join(_sized(field) for field in fields))


def subscribe(packet_id: int, topics: "list[str]") -> bytes:
    """At QoS 0. A lost receipt is asked for again, and a lost setpoint is soon out of date."""
    filters = b"".join(_sized(topic.encode()) + b"\0" for topic in topics)
    return _packet(SUBSCRIBE, 2, struct.pack(">H", packet_id) + filters)


def publish(message: Message, packet_id: int = 0) -> bytes:
    """At QoS 1 if it has a packet id, else at QoS 0."""
    flags = (2 if packet_id else 0) | (1 if message.retained else 0)
    numbering = struct.pack(">H", packet_id) if packet_id else b""
    return _packet(PUBLISH, flags, _sized(message.topic.encode()), numbering, message.payload)


def read_publish(packet: Packet) -> Message:
    body = packet.body
    if packet.flags & 6:
        raise ProtocolError("the broker sent a message above the QoS that was subscribed")
    end = 2 + int.from_bytes(body[:2], "big")
    if len(body) < end:
        raise ProtocolError("the broker sent a message that ends within its topic")
    try:
        topic = body[2:end].decode()
    except UnicodeError:
        raise ProtocolError("the broker sent a topic that is not UTF-8")
    return Message(topic, body[end:], bool(packet.flags & 1))


class Parser:
    """Splits a byte stream into packets, holding at most one packet of the allowed size."""

    def __init__(self) -> None:
        self.held = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> None:
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        self.held += data[skipped:]

    def next_packet(self) -> "Packet | None":
        held = self.held
        length = 0
        for index in range(1, 5):
            if index >= len(held):
                return None
            length |= (held[index] & 0x7F) << 7 * (index - 1)
            if held[index] < 0x80:
                break
        else:
            raise ProtocolError("the broker sent a packet with no valid length")

        end = index + 1 + length
        if length > MAX_INCOMING_BYTES:
            # Dropping the link instead would let one retained message keep the gateway offline.
            self._to_skip = max(0, end - len(held))
            body = None
        elif len(held) < end:
            return None
        else:
            body = held[index + 1 : end]
        self.held = held[end:]
        return Packet(held[0] >> 4, held[0] & 0x0F, body)
