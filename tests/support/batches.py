"""Made-up gateways that sign batches with the firmware's own encoder and meters."""

import hashlib
import math

import cbor2

from setwatt.codec import cose
from setwatt.journal import Journal, UnitJournal
from setwatt.metrics import UnitMetrics
from setwatt.platform.signer import Signer, read_private_key
from setwatt.telemetry.batch import encode_payload, unit_part
from setwatt.telemetry.record import ON_CONTROL, Record
from setwatt_host.keys.gateway_keys import generate_keys
from support.portable import ManualClock
from support.portable.telemetry import START_S, TERMS


def setpoint_kw(time_s):
    """Repeats every day."""
    turn = time_s % 86_400 / 86_400 * math.tau
    return 100_000 + round(6000 * math.sin(211 * turn) + 3000 * math.sin(701 * turn))


def record_at(time_s):
    """Of a unit that follows 12 s late."""
    readings = [setpoint_kw(time_s + offset_s) for offset_s in (0, -12, 2, -10)]
    frequency_mhz = 60_000 + time_s // 4 % 7
    return Record(time_s, *readings, readings[2], 100_000, 10_000, frequency_mhz, ON_CONTROL, 0)


def sign_batch(gateway_id, signer, **fields):
    """The message and its hash."""
    payload = encode_payload(signer.public_key, fields)
    signature = signer.sign(cose.sign1_digest(gateway_id, payload))
    return cose.sign1(gateway_id, payload, signature), hashlib.sha256(payload).digest()


def meters(terms):
    return UnitMetrics(terms, UnitJournal(Journal(ManualClock()), "g1"))


class Chain:
    """One gateway's chain of batches. `messages` has each by its number."""

    def __init__(self, keys, gateway="site-1", name="chain-01", start=0, previous=None, **terms):
        self.gateway = gateway
        self.topic = f"setwatt/{gateway}/telemetry"
        self.id = hashlib.sha256(name.encode()).digest()[:8]
        self.signer = signer_from(keys, gateway)
        self.terms = TERMS | terms
        self.start = self.sequence = start
        self.previous = previous
        self.time_s = START_S
        self.messages = {}
        self.hashes = {}
        self.restart()

    def restart(self):
        self._meters = None

    def part(self, count=15, change=lambda record: record, unit="g1"):
        """The next records of the unit, with the figures that they close."""
        if self._meters is None:
            self._meters, self._since_s = meters(self.terms), self.time_s
        records = [change(record_at(self.time_s + 4 * place)) for place in range(count)]
        self.time_s = records[-1].time_s + 4
        figures = [figure for record in records for figure in self._meters.add(record)]
        return [unit, self.terms, self._since_s, records, figures]

    def seal(self, *parts, **fields):
        """The next batch: of these parts, or else of the next minute."""
        if "units" not in fields:
            fields["units"] = [unit_part(*part) for part in parts or [self.part()]]
        usual = {"chain": self.id, "chain_start": self.start, "sequence": self.sequence}
        usual |= {"previous": self.previous, "sealed_s": self.time_s}
        message, self.previous = sign_batch(self.gateway, self.signer, **usual | fields)
        self.messages[self.sequence], self.hashes[self.sequence] = message, self.previous
        self.sequence += 1
        return message

    def resigned(self, change):
        """The next batch, correctly signed after `change` has had its way with the payload."""
        fields = cbor2.loads(cose.sign1_payload(self.seal()))
        change(fields)
        payload = cbor2.dumps(fields)
        signature = self.signer.sign(cose.sign1_digest(self.gateway, payload))
        return cose.sign1(self.gateway, payload, signature)

    def run(self, count):
        return [self.seal() for _ in range(count)]

    def hand_over(self, signer):
        message = self.seal(units=[], next_key=signer.public_key)
        self.signer = signer
        return message

    def loss(self, first, last, reason="full"):
        return [self.id, first, last, START_S + 60 * first, START_S + 60 * (last + 1), reason]


def flipped(message, offset):
    changed = bytearray(message)
    changed[offset] ^= 1
    return bytes(changed)


def signer_from(keys, gateway="site-1"):
    if not (keys / f"{gateway}.key").exists():
        generate_keys(keys, gateway)
    return Signer(read_private_key(str(keys / f"{gateway}.key")))
