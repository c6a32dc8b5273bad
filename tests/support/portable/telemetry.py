"""A gateway's telemetry in a folder of its own, and a model of the ISO at the other end."""

import asyncio
import binascii
import os

from setwatt.codec import cbor, cose
from setwatt.codec.hashes import sha256
from setwatt.journal import Journal
from setwatt.platform import files
from setwatt.spool.service import Telemetry
from setwatt.telemetry import batch
from setwatt.telemetry.record import Figure, Record
from support.portable import ManualClock

GATEWAY_ID = "site-1"
RECEIPT_TOPIC = "setwatt/site-1/receipt"
SECRET = bytes(range(32))
# The key of RFC 6979, A.2.5.
KEY = 0xC9AFA9D845BA75166B5C215767B1D6934E50C3DB36E89B127B8A622B120F6721
TERMS = {
    "rules": "pjm-2015",
    "response_kw_per_min": 20_000,
    "low_kw": 40_000,
    "high_kw": 160_000,
    "storage": False,
}
START_S = 1_767_225_600
IO_ERROR, TOO_MANY_FILES, FULL, READ_ONLY = 5, 24, 28, 30


def key_der(scalar):
    """RFC 5915's form, without the optional public key."""
    curve = binascii.unhexlify("a00a06082a8648ce3d030107")
    return binascii.unhexlify("30310201010420") + scalar.to_bytes(32, "big") + curve


def record_at(time_s, quality=0):
    """A record whose values follow from its time, so that a reader can tell it is unchanged."""
    setpoint_kw = 100_000 + time_s // 4 % 97 * 131 % 5000
    values = (setpoint_kw, setpoint_kw - 300, setpoint_kw + 90, setpoint_kw - 170, setpoint_kw)
    return Record(*((time_s,) + values + (100_000, 10_000, 60_000, 0x81, quality)))


def unpack(count, varying, packed):
    numbers, value, shift = [], 0, 0
    for byte in packed:
        value |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append(value >> 1 ^ -(value & 1))
            value = shift = 0
    records, rest = [Record(*numbers[:11])], iter(numbers[11:])
    for _ in range(count - 1):
        steps = [next(rest) if varying >> field & 1 else 0 for field in range(11)]
        steps[0] += 4
        records.append(Record(*[value + step for value, step in zip(records[-1], steps)]))
    assert not list(rest)
    return records


def fields_of(message):
    payload = cose.sign1_payload(message)
    fields = batch.decode_payload(payload)
    fields["hash"] = sha256(payload)
    return fields


def receipt(chain, through, digest, counter=1, expires_s=1 << 40, secret=SECRET, **more):
    more.update(version=1, counter=counter, expires_s=expires_s)
    more.update(chain=chain, through=through, hash=digest)
    return cose.seal_mac0(secret, cbor.encode(more), RECEIPT_TOPIC)


class Iso:
    """Stores batches and issues receipts by the rules of docs/reference/formats.md."""

    def __init__(self):
        self.batches = {}
        self.arrivals = []
        self.conflicts = []
        self.losses = []
        self._oldest_held = {}
        self._counter = 0

    def answer(self, message):
        """Returns the receipts that a batch earns."""
        assert len(message) <= batch.MAX_BATCH_BYTES
        return [self.receipt(chain) for chain in self.store(fields_of(message))]

    def store(self, fields):
        """Returns the chains to answer for."""
        self.arrivals.append(fields)
        key = (fields["chain"], fields["sequence"])
        if self.batches.setdefault(key, fields)["hash"] != fields["hash"]:
            self.conflicts.append(key)
            return [fields["chain"]]
        self.losses += [loss for loss in fields.get("losses", ()) if loss not in self.losses]
        chains = fields.get("earlier_chains", []) + [fields["chain"]]
        for chain in chains:
            self._oldest_held[chain] = max(self._oldest_held.get(chain, 0), fields["oldest_held"])
        return chains

    def is_reported_lost(self, chain, sequence):
        return any(loss[0] == chain and loss[1] <= sequence <= loss[2] for loss in self.losses)

    def receipt(self, chain, **more):
        last = {"sequence": None, "hash": None}
        held = self.chain(chain)
        expected = max(held[0]["chain_start"], self._oldest_held[chain]) if held else 0
        for fields in held:
            missing = range(expected, fields["sequence"])
            linked = (
                last["sequence"] != fields["sequence"] - 1 or last["hash"] == fields["previous"]
            )
            if not (linked and all(self.is_reported_lost(chain, each) for each in missing)):
                break
            last, expected = fields, max(expected, fields["sequence"] + 1)
        self._counter += 1
        return receipt(chain, last["sequence"], last["hash"], self._counter, **more)

    def chain(self, chain):
        return [self.batches[key] for key in sorted(self.batches) if key[0] == chain]

    def in_order(self):
        return sorted(self.batches.values(), key=lambda fields: fields["sequence"])

    def chains(self):
        return {chain for chain, _ in self.batches}

    def records(self, unit_id="g1"):
        parts = [part for fields in self.in_order() for part in fields.get("units", ())]
        return [record for part in parts if part[0] == unit_id for record in unpack(*part[3:6])]

    def events(self, name):
        events = [event for fields in self.in_order() for event in fields.get("events", ())]
        return [event[3] for event in events if event[1] == name]

    def check_links(self):
        for (chain, sequence), fields in self.batches.items():
            before = self.batches.get((chain, sequence - 1))
            assert not before or before["hash"] == fields["previous"], sequence


class Rig:
    def __init__(self, folder, batch_seconds=60, spool_bytes=1 << 20, units=("g1",)):
        self.folder = folder
        self.spool = folder + "/state/spool"
        self.key_path = "%s/keys/%s.key" % (folder, GATEWAY_ID)
        self.secret_path = "%s/keys/%s.secret" % (folder, GATEWAY_ID)
        self.config = {
            "gateway": {"id": GATEWAY_ID, "keys": folder + "/keys", "state": folder + "/state"},
            "units": [{"id": unit_id, "terms": TERMS} for unit_id in units],
        }
        self.config["gateway"].update(batch_seconds=batch_seconds, spool_bytes=spool_bytes)
        if not files.exists(self.key_path):
            files.make_folder(folder + "/keys")
            files.replace(self.key_path, key_der(KEY))
            files.replace(self.secret_path, binascii.hexlify(SECRET) + b"\n")
        self.clock = ManualClock(1000 * START_S)
        self.iso = Iso()
        self.taken = []
        self.figures = []
        self.start()

    def start(self):
        """Start, or start again as after a power cut."""
        self.journal = Journal(self.clock)
        self.telemetry = Telemetry(self.config, self.clock, self.journal)

    def alarms(self):
        return sorted(alarm.name for alarm in self.journal.active_alarms())

    def add_record(self):
        record = record_at(self.clock.utc_ms() // 4000 * 4)
        for unit in self.config["units"]:
            self.telemetry.add_record(unit["id"], record, self.figures)
        self.taken.append(record)
        self.clock.advance(4000)

    async def record(self, count, at_once=1):
        for index in range(count):
            self.add_record()
            if (count - index - 1) % at_once == 0:
                await self.telemetry.flush()

    async def send(self, sequence):
        """Publish one batch, and hand the receipts back. Returns the number that was sent."""
        found = await self.telemetry.read_batch(sequence)
        for message in self.iso.answer(found[1]) if found else ():
            self.telemetry.accept_receipt(message)
        await self.telemetry.flush()
        return found[0] if found else sequence

    async def deliver(self):
        """As the MQTT link does on connecting: the newest batch, then the rest in order."""
        await self.send(self.telemetry.next_sequence - 1)
        sequence = self.telemetry.first_unreceipted
        while sequence < self.telemetry.next_sequence:
            sequence = max(await self.send(sequence) + 1, self.telemetry.first_unreceipted)

    async def finish(self):
        await self.telemetry.close()
        await self.deliver()
        self.iso.check_links()

    def segments(self):
        names = files.names(self.spool) if files.exists(self.spool) else ()
        return [self.spool + "/" + name for name in names if name.endswith(".seg")]


def quickly_filled(folder, batch_seconds=4, figure_bytes=1500):
    """The smallest spool, and records so heavy with figures that 25 of them fill it."""
    rig = Rig(folder, batch_seconds, spool_bytes=65536)
    rig.figures = [Figure("x" * figure_bytes, 0, 0, {})]
    return rig


def in_folder(test):
    """Turns `async def test(folder)` into a plain test, with a folder that is removed after."""

    def run():
        # In memory where possible: these tests sync thousands of writes.
        parent = "/dev/shm" if files.is_folder("/dev/shm") else os.getenv("TMPDIR") or "/tmp"
        folder = "%s/setwatt-%s" % (parent, binascii.hexlify(os.urandom(8)).decode())
        files.make_folder(folder)
        try:
            asyncio.run(test(folder))
        finally:
            files.remove(folder)

    return run


class failing:
    """`with failing("append", "replace", errno=30):` makes those calls of `files` raise."""

    def __init__(self, *names, errno, path=""):
        self._originals = {name: getattr(files, name) for name in names}
        self._errno = errno
        self._path = path

    def __enter__(self):
        for name, original in self._originals.items():
            setattr(files, name, self._instead_of(original))

    def _instead_of(self, original):
        def call(path, *arguments):
            if self._path in path:
                raise OSError(self._errno, "injected")
            return original(path, *arguments)

        return call

    def __exit__(self, *_):
        for name, original in self._originals.items():
            setattr(files, name, original)


def flip_byte(path, offset):
    content = bytearray(files.read(path))
    content[offset] ^= 0x10
    files.replace(path, bytes(content))


async def suffer(rig, rng):
    """One spell of trouble. Memory is given time to reach the disk before any power cut."""
    kind = rng.choice(("outage", "outage", "restart", "deliver", "disk", "damage", "rotate"))
    if kind == "disk":
        names = rng.choice((("append",), ("replace",), ("rename",), ("remove",)))
        number = rng.choice((READ_ONLY, FULL, IO_ERROR))
        with failing(*names, errno=number, path=rng.choice(("", "head", ".seg"))):
            await rig.record(rng.between(1, 25))
            if rng.chance(50):
                await rig.deliver()
        await rig.record(4)
    elif kind == "damage" and rig.segments():
        path = rng.choice(rig.segments())
        flip_byte(path, rng.between(0, files.size(path) - 1))
    elif kind == "rotate":
        files.replace(rig.key_path, key_der(KEY + rng.between(1, 1000)))
    elif kind == "restart":
        rig.start()
    elif kind == "deliver":
        await rig.deliver()
    else:
        await rig.record(rng.between(1, 25))
