"""Carries bundles to gateways over MQTT, any number of them on one connection."""

import json
import math
import random
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import cbor2
from paho.mqtt.client import Client, MQTTMessage

from setwatt.codec.cose import seal_mac0
from setwatt.update import CHUNK_TOPIC, STATUS_TOPIC
from setwatt.update.receiver import PROTOCOL_VERSION
from setwatt_host.broker import Broker
from setwatt_host.errors import CheckError
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.provision.delivery import Progress
from setwatt_host.signed_commands import CommandSender
from setwatt_host.site.model import Site

# With its envelope and topic, a chunk stays within the 4 KiB that a gateway reads.
CHUNK_BYTES = 3072
_RESEND_AFTER_S = 3
_ASK_EVERY_S = 0.5
_GIVE_WAY_S = (2, 20)
_MAX_STATUS_BYTES = 4096


class Parcel:
    """A bundle on its way. Each chunk waits for an answer, which says where the next one starts.

    An empty chunk asks how it goes, so a gateway that never answers has been given nothing.
    Without a bundle, a parcel only asks what became of the delivery called `name`.
    """

    def __init__(self, broker: Broker, site: Site, bundle: bytes = b"", name: str = "") -> None:
        if site.mqtt and not broker.topic_prefix:
            broker = replace(broker, topic_prefix=site.mqtt.topic_prefix)
        self.gateway = site.gateway.id
        self.topics = broker.topic("setwatt/" + self.gateway)
        self.name = name or secrets.token_hex(8)
        self.progress = Progress("waiting")
        self.changed_s = self.due_s = 0.0
        self._secret = read_secret(site.gateway.keys, self.gateway)
        self._bundle = bundle

    @property
    def has_ended(self) -> bool:
        return self.progress.is_final or (not self._bundle and self.progress.state == "receiving")

    def is_overdue(self, timeout_s: float, first_answer_s: float) -> bool:
        limit_s = min(timeout_s, first_answer_s) if self.progress.state == "waiting" else timeout_s
        return time.monotonic() - self.changed_s >= limit_s

    def next_chunk(self) -> bytes:
        is_sending, offset = self.progress.state == "receiving", self.progress.received
        data = self._bundle[offset : offset + CHUNK_BYTES * is_sending]
        self.due_s = time.monotonic() + (_RESEND_AFTER_S if is_sending else 2 * _ASK_EVERY_S)
        size = len(self._bundle) or 1  # a gateway would take a bundle of no bytes to have come
        chunk = cbor2.dumps([PROTOCOL_VERSION, self.name, size, offset, data])
        return seal_mac0(self._secret, chunk, f"setwatt/{self.gateway}/{CHUNK_TOPIC}")

    def take_answer(self, payload: bytes) -> None:
        try:
            status = json.loads(payload[:_MAX_STATUS_BYTES])
            name, state, detail, received = (
                status[key] for key in ("name", "state", "detail", "received")
            )
        except (ValueError, KeyError, TypeError, RecursionError):
            return
        if name != self.name or type(received) is not int or self.progress.is_final:
            return
        offset = max(0, min(received, len(self._bundle))) * (state == "receiving")
        progress, now_s = Progress(str(state), str(detail), offset), time.monotonic()
        if state != "receiving":
            self.due_s = now_s + _ASK_EVERY_S
        elif offset < self.progress.received:
            # Another sender has begun. To begin again at once would undo its work in turn.
            self.due_s = now_s + random.uniform(*_GIVE_WAY_S)
        elif progress != self.progress:
            self.due_s = now_s
        if progress != self.progress:
            self.progress, self.changed_s = progress, now_s


class Courier(CommandSender):
    def deliver(
        self,
        parcels: Sequence[Parcel],
        timeout_s: float,
        report: Callable[[Parcel], None],
        first_answer_s: float = math.inf,
    ) -> None:
        """Until each has ended, or not changed for `timeout_s`. Each new state is reported."""

        def on_status(client: Client, data: Any, message: MQTTMessage) -> None:
            for parcel in parcels:
                if message.topic == f"{parcel.topics}/{STATUS_TOPIC}":
                    before = parcel.progress.state
                    parcel.take_answer(bytes(message.payload))
                    if parcel.progress.state != before:
                        report(parcel)

        for parcel in parcels:
            parcel.changed_s = time.monotonic()
        subscribed = None
        while under_way := [
            each
            for each in parcels
            if not (each.has_ended or each.is_overdue(timeout_s, first_answer_s))
        ]:
            if self._client is not subscribed:
                subscribed, self._client.on_message = self._client, on_status
                self._client.subscribe([(f"{p.topics}/{STATUS_TOPIC}", 0) for p in under_way])
            for parcel in under_way:
                if time.monotonic() >= parcel.due_s:
                    self._client.publish(f"{parcel.topics}/{CHUNK_TOPIC}", parcel.next_chunk())
            if self._client.loop(0.1):
                self._resume(timeout_s)

    def _resume(self, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while True:
            try:
                return self._take_turn()
            except CheckError as error:
                if time.monotonic() > deadline_s:
                    raise CheckError(
                        f"{error} The link broke during the update; the gateway's events say how "
                        "that ended."
                    ) from error
