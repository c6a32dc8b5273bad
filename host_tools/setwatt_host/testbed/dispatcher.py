"""The ISO's end of an MQTT link: a sender of signed commands."""

from collections.abc import Callable
from typing import Self

from paho.mqtt.client import Client, MQTTMessage

from setwatt_host.broker import Broker
from setwatt_host.signed_commands import CommandSender, command_topic, sign_command


class MqttDispatcher(CommandSender):
    """Waits to hear each command itself, and so until the broker has passed it on.

    The broker's acknowledgement comes sooner, and the stepped clock would then overtake commands.
    """

    def __init__(
        self, broker: Broker, gateway_id: str, secret: bytes, utc_ms: Callable[[], int]
    ) -> None:
        super().__init__(broker)
        self._gateway_id = gateway_id
        self._topic = command_topic(gateway_id)
        self._secret = secret
        self._utc_ms = utc_ms
        self._issued_ms = 0
        self._is_subscribed = False
        self._heard = b""
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        super().__enter__()
        self._client.subscribe(self._topic)
        self._await(lambda: self._is_subscribed)
        return self

    def order(self, orders: dict[str, int], unit_id: str | None = None) -> None:
        self._issued_ms = max(self._utc_ms(), self._issued_ms + 1)
        signed = sign_command(self._secret, self._gateway_id, orders, unit_id, self._issued_ms)
        self._client.publish(self._topic, signed)
        self._await(lambda: self._heard == signed)

    def _await(self, done: Callable[[], bool]) -> None:
        if not self._run_until(done):
            raise ConnectionError("the broker passed no command on")

    def _on_subscribe(self, *_: object) -> None:
        self._is_subscribed = True

    def _on_message(self, client: Client, data: object, message: MQTTMessage) -> None:
        self._heard = bytes(message.payload)
