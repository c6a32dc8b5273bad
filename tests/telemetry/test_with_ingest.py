"""The real spool against the real ingest and verifier, which share no code with it."""

import asyncio
import shutil
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from setwatt_host.batches.payload import read_batch
from setwatt_host.keys.gateway_keys import public_pem
from setwatt_host.verify import verify_store
from support.portable import Rng, cases
from support.portable.telemetry import KEY, SECRET, Iso, Rig, key_der, suffer
from support.stores import Store

# Long names make each batch large, so that a few of them fill the spool.
UNITS = [f"{number:064}" for number in range(12)]


class Ingest(Iso):
    """Keeps the model's books, but the receipts are those of `setwatt ingest`."""

    def __init__(self, folder, clock):
        super().__init__()
        folder.mkdir()
        key = ec.derive_private_key(KEY, ec.SECP256R1())
        (folder / "site-1.pub").write_bytes(public_pem(key.public_key()))
        (folder / "site-1.secret").write_text(SECRET.hex())
        self.real = Store(str(folder / "store.db"), folder)
        self._clock = clock
        self._messages = 0
        self.expects_refusals = False
        # A handover that overtakes the one before it is set aside, but must be taken in its turn.
        self.early_handovers = []

    def answer(self, message):
        super().answer(message)
        self._messages += 1
        now_ms = self._clock.utc_ms() + self._messages
        outcome = self.real.deliver(message, now_s=now_ms // 1000)
        for refusal in outcome.refusals:
            is_early = refusal.reason == "unknown_key" and read_batch(refusal.message).next_key
            assert self.expects_refusals or (is_early and message not in self.early_handovers)
            self.early_handovers += [message] if is_early else []
        return [receipt.seal(SECRET, now_ms) for receipt in outcome.receipts]


@pytest.fixture
def rig(tmp_path):
    rig = Rig(str(tmp_path), batch_seconds=8, spool_bytes=65536, units=UNITS)
    rig.iso = Ingest(tmp_path / "iso", rig.clock)
    return rig


async def settle(rig):
    """Deliver until all is receipted. Returns what the verifier then says."""
    for _ in range(4):
        rig.clock.advance(60_000)
        await rig.record(1)
        await rig.finish()
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence
    verification = verify_store(rig.iso.real.db, rig.iso.real.keys)
    assert verification.problems == []
    return verification


@pytest.mark.parametrize("seed", range(cases(2)))
def test_property_the_store_verifies_whatever_befalls_the_gateway(rig, seed):
    async def run():
        rng = Rng(seed)
        await rig.record(1)  # a key replaced before its first use could hand over to nothing
        for _ in range(15):
            await suffer(rig, rng)
        return await settle(rig)

    verification = asyncio.run(run())
    assert verification.records == sum(len(set(rig.iso.records(unit))) for unit in UNITS)
    assert verification.lost_batches or verification.records == len(UNITS) * len(rig.taken)


def test_a_second_handover_that_overtakes_the_first_is_taken_in_its_turn(rig):
    async def run():
        for number in (1, 2):
            await rig.record(2)
            Path(rig.key_path).write_bytes(key_der(KEY + number))
            await rig.telemetry.close()  # hands over at once
        await rig.deliver()
        assert len(rig.iso.early_handovers) == 1
        assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence
        return await settle(rig)

    verification = asyncio.run(run())
    assert verification.records == len(UNITS) * len(rig.taken)
    assert [note.kind for note in verification.notes].count("key_rotated") == 2


def test_a_handover_whose_number_is_taken_is_still_followed(rig, tmp_path):
    """The state folder is put back from an old copy, and the key is rotated at the same visit."""

    async def run():
        await rig.record(2)
        shutil.copytree(rig.spool, tmp_path / "copy")
        await rig.record(6)
        await rig.deliver()
        shutil.rmtree(rig.spool)
        shutil.move(tmp_path / "copy", rig.spool)
        Path(rig.key_path).write_bytes(key_der(KEY + 1))
        rig.start()
        for _ in range(6):
            await rig.record(2)
            await rig.deliver()
        rig.iso.real.restart()
        rig.iso.expects_refusals = False
        await settle(rig)

    rig.iso.expects_refusals = True
    asyncio.run(run())
