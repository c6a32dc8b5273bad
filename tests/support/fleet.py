"""Many simulated gateways on one broker connection.

Each has its own key and chain. The firmware's own code decides what each sends and sends again,
frames it for MQTT at QoS 1, and opens its receipts.
"""

import select
import socket
import time
from unittest import mock

from setwatt.mqtt import packets
from setwatt.mqtt.delivery import Delivery
from setwatt.spool.receipts import open_receipt
from setwatt.telemetry.batch import unit_part
from setwatt_host.keys.gateway_keys import read_secret
from support.batches import Chain

WINDOW = 8


class _Gateway:
    def __init__(self, keys, name, parts):
        with mock.patch("os.fsync"):  # thousands of key files
            self.chain = Chain(keys, name)
        for part in parts:
            self.chain.seal(units=[part])
        self.secret = read_secret(keys, name)
        self.rewind()

    def rewind(self):
        self.delivery = Delivery(WINDOW)
        self.first_unreceipted = 0


class Fleet:
    def __init__(self, keys, gateways, batches):
        model = Chain(keys, "site-0")
        parts = [unit_part(*model.part()) for _ in range(batches)]
        self.gateways = {f"site-{n}": _Gateway(keys, f"site-{n}", parts) for n in range(gateways)}
        self.total = gateways * batches
        self.rewind()

    def rewind(self):
        """Back to where nothing was sent."""
        for gateway in self.gateways.values():
            gateway.rewind()
        self.receipted = 0
        self.sent = 0
        self._parser = packets.Parser()
        self._subscribed = False

    def connect(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        will = packets.Message("fleet/will", b"", False)
        self._socket.sendall(packets.connect("fleet", 600, will, None, None))
        self._socket.sendall(packets.subscribe(1, ["setwatt/+/receipt"]))
        while not self._subscribed:
            self._listen()

    def run(self, until, timeout_s=150):
        """Send until this many batches have been receipted."""
        deadline_s, sweep_s = time.monotonic() + timeout_s, 0
        while self.receipted < until:
            assert time.monotonic() < deadline_s, f"{self.receipted} of {until} were receipted"
            if time.monotonic() > sweep_s:
                for gateway in self.gateways.values():
                    self._send(gateway)
                sweep_s = time.monotonic() + 1
            self._listen()

    def close(self):
        self._socket.close()

    def _listen(self):
        if not select.select([self._socket], [], [], 0.1)[0]:
            return
        received = self._socket.recv(4096)
        assert received, "the broker hung up"
        self._parser.feed(received)
        while packet := self._parser.next_packet():
            self._subscribed |= packet.kind == packets.SUBACK
            if packet.kind == packets.PUBLISH:
                self._on_receipt(packets.read_publish(packet))

    def _send(self, gateway):
        now_ms, chain = int(1000 * time.monotonic()), gateway.chain
        numbers = (now_ms, gateway.first_unreceipted, chain.sequence)
        while (sequence := gateway.delivery.wanted(*numbers)) is not None:
            message = packets.Message(chain.topic, chain.messages[sequence], False)
            self._socket.sendall(packets.publish(message, self.sent % 0xFFFF + 1))
            gateway.delivery.sent(now_ms, sequence)
            self.sent += 1

    def _on_receipt(self, message):
        gateway = self.gateways[message.topic.split("/")[1]]
        receipt = open_receipt(gateway.secret, message.topic, message.payload)
        through = receipt["through"]
        if through is not None and through >= gateway.first_unreceipted:
            assert receipt["hash"] == gateway.chain.hashes[through]
            self.receipted += through + 1 - gateway.first_unreceipted
            gateway.first_unreceipted = through + 1
            self._send(gateway)
