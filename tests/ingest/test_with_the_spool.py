"""The gateway's real spool and ingest's real store, joined without a broker."""

import asyncio
import copy
import shutil
import time

import pytest

from setwatt.mqtt.delivery import Delivery
from setwatt_host.keys.gateway_keys import generate_keys, read_secret
from setwatt_host.store.traces import stored_trace
from support.commands import setwatt, setwatt_json
from support.portable.telemetry import Rig, failing
from support.stores import places


class Site:
    def __init__(self, folder, store):
        self.keys = folder / "site/keys"
        self.state = folder / "site/state"
        generate_keys(self.keys, "site-1")
        setwatt("keys", "add", self.keys / "site-1.pub", "--keys", store.keys)
        self.rig = Rig(str(folder / "site"), batch_seconds=8, spool_bytes=65536)
        self._store = store
        self._counter = int(1000 * time.time())

    async def record(self, batches):
        await self.rig.record(2 * batches, at_once=2)

    async def connect(self):
        """Deliver as the MQTT link does, window and all, until nothing more is wanted."""
        telemetry, delivery = self.rig.telemetry, Delivery(4)
        while (
            wanted := delivery.wanted(0, telemetry.first_unreceipted, telemetry.next_sequence)
        ) is not None:
            sequence, message = await telemetry.read_batch(wanted)
            delivery.sent(0, sequence)
            for receipt in self._store.deliver(message).receipts:
                self._counter += 1
                sealed = receipt.seal(read_secret(self.keys, "site-1"), self._counter)
                assert telemetry.accept_receipt(sealed) is None
            await telemetry.flush()
            if telemetry.resend_from is not None:
                delivery.rewind(telemetry.resend_from)
                telemetry.resend_from = None

    async def deliver_and_back_up(self, path):
        await self.record(3)
        await self.connect()
        shutil.copy(self._store.db, path)

    async def finish(self):
        await self.rig.telemetry.close()
        await self.connect()
        assert self.rig.telemetry.status()["backlog_batches"] == 0
        return self._store.verify()


@pytest.fixture
def site(tmp_path, store):
    return Site(tmp_path, store)


def play(story):
    return asyncio.run(story())


def test_a_spool_that_overflowed_drains_and_its_loss_is_reported(site):
    async def story():
        await site.record(2)
        await site.connect()
        for _ in range(40):
            for _ in range(12):
                site.rig.journal.event("note", "", "x" * 200)
            await site.record(1)
        return await site.finish()

    result = play(story)
    assert result.ok and result.lost_batches > 5
    assert result.batches + result.lost_batches == site.rig.telemetry.next_sequence


def test_a_store_restored_from_backup_gets_back_what_the_gateway_holds(site, store, tmp_path):
    async def story():
        await site.deliver_and_back_up(tmp_path / "backup")
        await site.record(9)
        await site.connect()
        shutil.copy(tmp_path / "backup", store.db)
        await site.record(1)
        return await site.finish()

    result = play(story)
    assert (result.problems, result.notes, result.records) == ([], [], len(site.rig.taken))


def test_a_restore_from_before_a_change_of_chain_gets_both_chains_back(site, store, tmp_path):
    async def story():
        await site.deliver_and_back_up(tmp_path / "backup")
        await site.record(3)
        with failing("append", "replace", errno=30):
            await site.record(3)
        await site.record(20)
        await site.connect()
        shutil.copy(tmp_path / "backup", store.db)
        await site.record(1)
        return await site.finish()

    result = play(story)
    assert len(result.chains) > 1
    assert (result.problems, result.records) == ([], len(site.rig.taken))


@pytest.mark.parametrize("changes_chain", [False, True])
def test_deleted_batches_come_back_when_asked_for(site, store, changes_chain):
    async def story():
        await site.record(9)
        if changes_chain:
            with failing("append", "replace", errno=30):
                await site.record(3)
        await site.record(20)
        await site.connect()
        store.tamper("DELETE FROM batches WHERE sequence IN (2, 7)")
        setwatt("resend", store.db)
        await site.record(1)
        return await site.finish()

    result = play(story)
    assert (result.problems, result.records) == ([], len(site.rig.taken))
    assert (len(result.chains) > 1) == changes_chain


def test_a_gateway_restored_from_an_old_copy_moves_to_a_new_chain(site, tmp_path):
    async def story():
        await site.record(3)
        await site.connect()
        shutil.copytree(site.state, tmp_path / "copy")
        await site.record(3)
        await site.rig.telemetry.close()
        await site.connect()
        shutil.rmtree(site.state)
        shutil.copytree(tmp_path / "copy", site.state)
        site.rig.start()
        await site.record(12)
        await site.connect()
        return await site.finish()

    result = play(story)
    assert (result.problems, result.records) == ([], len(site.rig.taken))
    assert {"chains", "withdrawn"} <= {note.kind for note in result.notes}


@pytest.mark.parametrize("first", ["real", "clone"])
def test_a_cloned_card_is_seen_and_ruled_out_whichever_keeps_the_chain(
    site, store, tmp_path, first
):
    async def story():
        await site.record(3)
        await site.connect()
        shutil.copytree(site.state.parent, tmp_path / "clone")
        clone = copy.copy(site)
        clone.rig = Rig(str(tmp_path / "clone"), batch_seconds=8, spool_bytes=65536)
        clone.rig.clock.advance(site.rig.clock.utc_ms() - clone.rig.clock.utc_ms())
        add = clone.rig.telemetry.add_record
        clone.rig.telemetry.add_record = lambda unit, record, figures: add(
            unit, record._replace(actual_0_kw=0, actual_1_kw=0, quality=3), figures
        )
        for _ in range(9):
            for each in (site, clone) if first == "real" else (clone, site):
                await each.record(1)
                await each.connect()
        return await site.finish()

    assert {problem.kind for problem in play(story).problems} == {"disputed"}
    (shown,) = setwatt_json("fleet", store.db)["gateways"][0]["clones"]
    (copied,) = [each for each in shown["chains"] if each["readings"] == 0]
    ruling = ("--chain", copied["chain"], "--first-batch", copied["first_batch"])
    setwatt("quarantine", store.db, *ruling, "--reason", "a cloned card")
    assert store.verify().problems == []
    trace = stored_trace(store.db)
    actual_mw = trace.window(trace.start_s, trace.end_s).actual_mw
    assert actual_mw[::2].tolist() == [record.actual_0_kw / 1000 for record in site.rig.taken]


def test_a_key_rotated_during_an_outage_needs_nothing_new_at_the_iso(site):
    async def story():
        await site.record(8)
        setwatt("keys", "rotate", "site-1", "--keys", site.keys)
        await site.record(8)
        return await site.finish()

    result = play(story)
    assert (result.problems, result.records) == ([], len(site.rig.taken))
    assert [kind for kind, *_ in places(result.notes)] == ["key_rotated"]


def test_a_backlog_under_a_revoked_key_arrives_under_the_new_one(site, store):
    async def story():
        await site.record(3)
        await site.connect()
        setwatt("keys", "revoke", "site-1", "--keys", store.keys, "--keep", store.db)
        await site.record(10)
        await site.connect()
        assert site.rig.telemetry.status()["backlog_batches"] >= 10
        setwatt("keys", "rotate", "site-1", "--keys", site.keys)
        setwatt("keys", "add", site.keys / "site-1.pub", "--keys", store.keys)
        await site.record(3)
        await site.connect()
        return await site.finish()

    result = play(story)
    assert (result.problems, result.records) == ([], len(site.rig.taken))
