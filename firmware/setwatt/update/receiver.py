"""Takes a bundle in chunks over MQTT, one at a time, and answers each with how far it has got.

A chunk is a COSE_Mac0 around [version, name, size, offset, data]. The tag only keeps strangers
from filling the disk: what makes a bundle trusted is its own signature.
"""

import json

from setwatt import VERSION
from setwatt.codec import cbor
from setwatt.codec.cose import open_mac0
from setwatt.gateway import Gateway
from setwatt.platform import files, runtime
from setwatt.update import CHUNK_TOPIC, STATUS_TOPIC, SUFFIX, waiting_bundles
from setwatt.update.bundle import MAX_BUNDLE_BYTES, is_safe_name, target_of
from setwatt.update.slots import Slots

PROTOCOL_VERSION = 1
_MAX_ITEMS = 8


class Receiver:
    def __init__(self, gateway: Gateway, slots: Slots) -> None:
        self._gateway = gateway
        self._slots = slots
        self._state: str = gateway.config["gateway"]["state"]
        self._limit = MAX_BUNDLE_BYTES[target_of(gateway.config)]
        self._status = gateway.add_link("update", "mqtt")
        self._wakeup = runtime.Wakeup()
        self._waiting: "tuple[str, int, int, bytes] | None" = None
        self._name = ""
        self._received = 0

    def on_message(self, message: bytes) -> None:
        topic = "setwatt/%s/%s" % (self._gateway.id, CHUNK_TOPIC)
        try:
            self._waiting = _read_chunk(open_mac0(self._gateway.telemetry.secret, message, topic))
        except ValueError as error:
            self._status.error("chunks_refused", str(error))
            return
        self._wakeup.wake()

    async def run(self) -> None:
        self._status.up = True
        while True:
            await self._wakeup.wait(60_000)
            chunk, self._waiting = self._waiting, None
            if chunk:
                try:
                    state, detail = await self._take(*chunk)
                except OSError as error:
                    self._name = ""
                    state, detail = "refused", "it cannot be stored: " + files.reason(error)
                self._answer(chunk[0], state, detail)

    async def _take(self, name: str, size: int, offset: int, data: bytes) -> "tuple[str, str]":
        outcome = self._slots.record["outcome"]
        if outcome and outcome["name"] == name:
            return outcome["state"], outcome["detail"]
        if size > self._limit:
            return "refused", "it is over %d KiB" % (self._limit >> 10)
        # A bundle is read again after its check, so nothing may take its place until it is gone.
        waiting = waiting_bundles(self._state)
        if name + SUFFIX in waiting:
            return "installing", ""
        if waiting and data:
            return "refused", "another bundle is being installed; send this one after it"
        part = self._state + "/incoming.part"
        if name != self._name and not offset and data:
            await runtime.off_loop(files.replace, part, b"")
            self._name, self._received = name, 0
        if name == self._name and offset == self._received and data:
            await runtime.off_loop(files.append, part, data)
            self._received += len(data)
            self._status.count("chunks")
            if self._received == size:
                await runtime.off_loop(files.rename, part, self._state + "/" + name + SUFFIX)
        return "installing" if self._received_of(name) == size else "receiving", ""

    def _received_of(self, name: str) -> int:
        return self._received if name == self._name else 0

    def _answer(self, name: str, state: str, detail: str) -> None:
        status = {
            "version": PROTOCOL_VERSION,
            "name": name,
            "state": state,
            "detail": detail,
            "received": self._received_of(name),
            "firmware": VERSION,
        }
        self._gateway.publish(STATUS_TOPIC, json.dumps(status).encode())


def _read_chunk(payload: bytes) -> "tuple[str, int, int, bytes]":
    items = cbor.decode(payload, _MAX_ITEMS)
    if not isinstance(items, list) or [type(item) for item in items] != [int, str, int, int, bytes]:
        raise ValueError("it is not a chunk of a bundle")
    version, name, size, offset, data = items
    if version != PROTOCOL_VERSION or not is_safe_name(name) or not 0 <= offset <= size - len(data):
        raise ValueError("the chunk's version, name or offset is wrong")
    return name, size, offset, data
