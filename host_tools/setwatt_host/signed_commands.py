"""Signing a command for a gateway, and sending it. docs/reference/mqtt.md specifies the message."""

import hmac
import random
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

import cbor2
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from setwatt.mqtt.commands import COMMAND_VERSION
from setwatt_host.broker import Broker
from setwatt_host.errors import CheckError

DEFAULT_LIFETIME_MS = 10_000
_PATIENCE_S = 10
_TURN_S = (0.1, 1.0)
_TURNS = 5
_MAC0_TAG = 17
_HMAC_256 = cbor2.dumps({1: 5})


def command_topic(gateway_id: str) -> str:
    return f"setwatt/{gateway_id}/command"


def sign_command(
    secret: bytes,
    gateway_id: str,
    orders: Mapping[str, int],
    unit_id: str | None = None,
    issued_ms: int | None = None,
    lifetime_ms: int = DEFAULT_LIFETIME_MS,
) -> bytes:
    """`orders` are in kW. `issued_ms` is Unix time, and must grow from one command to the next."""
    if issued_ms is None:
        issued_ms = time.time_ns() // 1_000_000
    payload = cbor2.dumps(
        [COMMAND_VERSION, issued_ms, issued_ms + lifetime_ms, unit_id, dict(orders)]
    )
    authenticated = cbor2.dumps(["MAC0", _HMAC_256, command_topic(gateway_id).encode(), payload])
    tag = hmac.digest(secret, authenticated, "sha256")
    return cbor2.dumps(cbor2.CBORTag(_MAC0_TAG, [_HMAC_256, {}, payload, tag]))


class CommandSender:
    """A connection to the broker. Raises CheckError if the broker does not take a message.

    A broker that knows clients by their certificates keeps one connection for each, and cuts the
    older off. So commands that share a certificate take turns.
    """

    def __init__(self, broker: Broker) -> None:
        self._url, self._broker = broker.url, broker
        self._new_client()

    def _new_client(self) -> None:
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = self._on_connect
        self._answer: Any = None
        self._broker.prepare(self._client)

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, extra: Any) -> None:
        self._answer = reason

    def __enter__(self) -> Self:
        self._connect()
        return self

    def _take_turn(self) -> None:
        """Connect again, once whoever cut this client off has had some time."""
        time.sleep(random.uniform(*_TURN_S))
        self._new_client()
        self._connect()

    def _connect(self) -> None:
        try:
            self._client.connect(self._url.host, self._url.port)
        except OSError as error:
            raise CheckError(
                f"Cannot reach {self._url}: {error}. Check the URL and the certificates."
            ) from error
        self._run_until(lambda: self._answer is not None)
        if self._answer is None or self._answer.is_failure:
            raise CheckError(
                f"{self._url} refused the connection ({self._answer or 'no answer'}). "
                "Check the login and the certificates."
            )

    def send(self, gateway_id: str, signed: bytes) -> None:
        """A command that arrives twice is obeyed once, by its counter."""
        topic = self._broker.topic(command_topic(gateway_id))
        for turn in range(_TURNS):
            if turn:
                self._take_turn()
            sending = self._client.publish(topic, signed, qos=1)
            if not sending.rc and self._run_until(sending.is_published):
                return
            if self._client.socket():  # not cut off, but unanswered
                break
        raise CheckError(f"{self._url} did not take the command. Check the link, and retry.")

    def _run_until(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _PATIENCE_S
        while not done():
            if self._client.loop(0.1) or time.monotonic() > deadline:
                return done()
        return True

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
