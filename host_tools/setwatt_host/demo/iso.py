"""The ISO's end of each link: py1815's DNP3 master, or a sender of signed MQTT commands."""

import os
import select
from collections.abc import Callable
from typing import Self

from paho.mqtt.client import Client, MQTTMessage
from py1815.master import controls
from py1815.master.association import Exchange, MasterAssociation

from setwatt_host.broker import Broker
from setwatt_host.signed_commands import CommandSender, command_topic, sign_command

_ANALOG_OUTPUTS = {"setpoint": 0, "basepoint": 1, "assignment": 2}
_POINTS_PER_UNIT = 32
_INTEGER_KW = 1  # group 41's variation
_PATIENCE_S = 20


class Dnp3Master:
    """Talks over any file descriptor, so that one master serves both a socket and a pty."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._association = MasterAssociation(response_timeout=_PATIENCE_S)

    def order(self, orders: dict[str, int], unit_index: int = 0) -> None:
        """A setpoint goes by direct operate; a new dispatch is selected first."""
        first = unit_index * _POINTS_PER_UNIT
        outputs = {first + _ANALOG_OUTPUTS[name]: kw for name, kw in orders.items()}
        plan = controls.Plan(
            controls.commands(analog_outputs=outputs, variation=_INTEGER_KW),
            "select" if "basepoint" in orders else "direct",
        )
        exchanges: list[Exchange] = []
        while request := plan.next(exchanges):
            exchanges.append(self._exchange(self._association.request(*request)))
        if not plan.result(exchanges).accepted:
            raise ConnectionError(f"the gateway did not accept {orders}")

    def _exchange(self, request: bytes) -> Exchange:
        os.write(self._descriptor, request)
        while not (exchange := self._association.take()):
            if not select.select([self._descriptor], [], [], _PATIENCE_S)[0]:
                self._association.give_up()
            elif received := os.read(self._descriptor, 4096):
                os.write(self._descriptor, self._association.receive(received))
            else:
                raise ConnectionError("the gateway closed the DNP3 link")
        self._association.take_unsolicited()
        return exchange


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
        self._is_subscribed = False
        self._heard = b""
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        super().__enter__()
        self._client.subscribe(self._topic)
        self._await(lambda: self._is_subscribed)
        return self

    def order(self, orders: dict[str, int]) -> None:
        signed = sign_command(self._secret, self._gateway_id, orders, issued_ms=self._utc_ms())
        self._client.publish(self._topic, signed)
        self._await(lambda: self._heard == signed)

    def _await(self, done: Callable[[], bool]) -> None:
        if not self._run_until(done):
            raise ConnectionError("the broker passed no command on")

    def _on_subscribe(self, *_: object) -> None:
        self._is_subscribed = True

    def _on_message(self, client: Client, data: object, message: MQTTMessage) -> None:
        self._heard = bytes(message.payload)
