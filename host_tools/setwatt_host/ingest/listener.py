"""Ingest's connection to the broker, driven from one thread.

The session is clean, and at QoS 0. Until a receipt says otherwise a gateway keeps its batches and
sends them again, so acknowledging each to the broker would cost time and protect nothing.
"""

import secrets
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from setwatt.links.backoff import Backoff
from setwatt_host.batches.envelope import MAX_BATCH_BYTES
from setwatt_host.broker import Broker
from setwatt_host.errors import InputError
from setwatt_host.ingest.intake import Message

MAX_WAITING_BYTES = 32 << 20
_BYTES_PER_MESSAGE = 256  # what Python spends on an empty one
_KEEPALIVE_S = 20
# More than a group, so that a burst waits here and not in the broker, which may drop it.
_READS_AT_ONCE = 2000
_TELEMETRY = "setwatt/+/telemetry"
_STATUS = "setwatt/+/status"
_REFUSED_LOGIN = ("Bad user name or password", "Not authorized")


class Listener:
    def __init__(self, broker: Broker, share: str | None, say: Callable[[str], None]) -> None:
        """Processes that name the same `share` split the batches, which takes MQTT 5."""
        self.subscribed = False
        self.dropped = 0
        self._url = broker.url
        self._say = say
        self._broker = broker
        self._telemetry = (f"$share/{share}/" if share else "") + broker.topic(_TELEMETRY)
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._heard = 0
        self._has_worked = False
        self._last_complaint = ""
        self._backoff = Backoff(250, 5000)
        self._retry_at_s = 0.0
        self._client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            f"ingest.{secrets.token_hex(8)}",
            protocol=mqtt.MQTTv5 if share else mqtt.MQTTv311,
            reconnect_on_failure=False,
        )
        broker.prepare(self._client)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_disconnect = self._on_disconnect

    def listen(self, wait_s: float) -> None:
        """Wait up to `wait_s` for traffic, then read what is there."""
        if self._client.socket() is None and not self._connect():
            time.sleep(wait_s)
            return
        if self._is_readable(wait_s):
            for _ in range(_READS_AT_ONCE):
                heard = self._heard
                self._client.loop_read()
                if self._heard == heard:
                    break
        self._client.loop_misc()

    def take(self, most: int) -> list[Message]:
        messages = [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]
        self._waiting_bytes -= sum(map(_size, messages))
        return messages

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def publish(self, topic: str, payload: bytes) -> bool:
        """A lost receipt is made good by the next, or by the gateway sending again."""
        return self._client.publish(self._broker.topic(topic), payload).rc == mqtt.MQTT_ERR_SUCCESS

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()

    def _is_readable(self, wait_s: float) -> bool:
        """Also writes what an earlier attempt could not."""
        connection: Any = self._client.socket()
        if isinstance(connection, ssl.SSLSocket) and connection.pending():
            return True
        writers = [connection] if self._client.want_write() else []
        readable, writable, _ = select.select([connection], writers, [], wait_s)
        if writable:
            self._client.loop_write()
        return bool(readable)

    def _connect(self) -> bool:
        if time.monotonic() < self._retry_at_s:
            return False
        try:
            self._client.connect(self._url.host, self._url.port, _KEEPALIVE_S)
            # Or a receipt would wait for the one before it to be acknowledged.
            connection: Any = self._client.socket()
            if connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            self._refused(f"has a certificate that is not trusted ({error.verify_message})", "--ca")
        except (OSError, UnicodeError) as error:
            self._failed(f"cannot be reached ({getattr(error, 'strerror', None) or error})")
        return self._client.socket() is not None

    def _refused(self, cause: str, check: str) -> None:
        """At the start this is a mistake in the command. Later it is an outage like any other."""
        if not self._has_worked:
            raise InputError(f"The broker {self._url} {cause}. Check {check}.")
        self._failed(cause)

    def _failed(self, cause: str) -> None:
        self.subscribed = False
        self._retry_at_s = time.monotonic() + self._backoff.next_ms() / 1000
        if cause != self._last_complaint:
            self._say(f"the broker {self._url} {cause}; trying again until it answers")
        self._last_complaint = cause

    def _on_connect(self, _: object, __: object, ___: object, code: ReasonCode, *____: Any) -> None:
        if not code.is_failure:
            # Every process takes every status: a shared subscription gets no retained ones.
            self._client.subscribe([(self._telemetry, 0), (self._broker.topic(_STATUS), 0)])
        elif code.getName() in _REFUSED_LOGIN:
            self._refused(f"refused the login ({code})", "the user, password and certificate")
        else:
            self._failed(f"refused the connection ({code})")

    def _on_subscribe(
        self, _: object, __: object, ___: object, codes: list[ReasonCode], *____: Any
    ) -> None:
        if codes[0].is_failure:
            self._refused(f"refused the subscription to {self._telemetry}", "its access rules")
            self._client.disconnect()
            return
        self.subscribed = self._has_worked = True
        self._last_complaint = ""
        self._backoff.reset()

    def _on_disconnect(self, *_: Any) -> None:
        if self.subscribed:
            self._failed("has gone")
        elif time.monotonic() >= self._retry_at_s:
            self._failed("hung up: check mqtt:// or mqtts://, the port, --cert and --key")

    def _on_message(self, _: object, __: object, received: mqtt.MQTTMessage) -> None:
        self._heard += 1
        try:
            topic = self._broker.usual_name(received.topic)
        except UnicodeDecodeError:
            return
        # One byte over the limit is enough to show that it is too large.
        payload = bytes(received.payload[: MAX_BATCH_BYTES + 1])
        message = Message(topic, payload, received.retain, int(time.time()))
        if topic.count("/") != 2 or self._waiting_bytes + _size(message) > MAX_WAITING_BYTES:
            self.dropped += 1
            return
        self._waiting.append(message)
        self._waiting_bytes += _size(message)


def _size(message: Message) -> int:
    return _BYTES_PER_MESSAGE + len(message.topic) + len(message.payload)
