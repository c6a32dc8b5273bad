"""A disk that fails or hangs holds nothing else up."""

import asyncio
import threading

from setwatt.platform import files
from setwatt.spool import intake
from setwatt_host.verify import verify_store
from support import rig as sites
from support.portable.telemetry import START_S, Rig
from support.processes import wait_until


def test_a_gateway_that_cannot_make_its_spool_still_follows_and_reports(tmp_path, runtime):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/spool").write_text("a file in the folder's way, which stops even root")
    with sites.Rig(tmp_path, stepped_from_s=START_S, gateway="batch_seconds = 8") as site:
        site.start_ingest()
        site.start_gateway(runtime)
        site.gateway.wait_for("alarm spool_unwritable")
        for _ in range(12):
            site.conductor.advance(2000)
            site.master.order({"setpoint": 105_000})
        wait_until(lambda: site.stored_batches() >= 3, "three batches in the store")
        assert site.banks[0].setpoint_mw == 105
        assert verify_store(site.db, site.keys).problems == []


def test_a_write_that_hangs_leaves_the_loop_running_and_raises_an_alarm(tmp_path, monkeypatch):
    hanging, released, append = threading.Event(), threading.Event(), files.append

    def hang(*arguments):
        hanging.set()
        assert released.wait(30)
        append(*arguments)

    async def run(rig):
        task = asyncio.create_task(rig.telemetry.run())
        assert await asyncio.to_thread(hanging.wait, 30)
        rig.add_record()
        assert rig.alarms() == []
        monkeypatch.setattr(intake, "wire_ms", lambda: 1 << 60)
        rig.add_record()
        assert rig.alarms() == ["spool_stalled"]
        released.set()
        task.cancel()
        await rig.finish()
        assert (rig.iso.records(), rig.alarms()) == (rig.taken, [])

    monkeypatch.setattr(files, "append", hang)
    asyncio.run(run(Rig(str(tmp_path))))
