"""Signing a command for a gateway, and sending it. docs/reference/mqtt.md specifies the message."""

import hmac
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
    """A connection to the broker. Raises CheckError if the broker does not take a message."""

    def __init__(self, broker: Broker) -> None:
        self._url, self._broker = broker.url, broker
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = self._on_connect
        self._answer: Any = None
        broker.prepare(self._client)

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, extra: Any) -> None:
        self._answer = reason

    def __enter__(self) -> Self:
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
        return self

    def send(self, gateway_id: str, signed: bytes) -> None:
        sending = self._client.publish(self._broker.topic(command_topic(gateway_id)), signed, qos=1)
        if sending.rc or not self._run_until(sending.is_published):
            raise CheckError(f"{self._url} did not take the command. Check the link, and retry.")

    def _run_until(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _PATIENCE_S
        while not done():
            if self._client.loop(0.1) or time.monotonic() > deadline:
                return False
        return True

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
