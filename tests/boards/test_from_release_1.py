"""Gateways of release 1 take today's code by their own loaders, and can go back."""

import contextlib
import itertools

import pytest

from setwatt_host.batches.payload import read_batch
from setwatt_host.provision import littlefs_image
from support import release1
from support.board import Board
from support.commands import setwatt
from support.mqtt_tap import Tap
from support.processes import SETWATT, wait_until
from support.sites import dnp3_table, patient_unit
from support.updates import Owner, Service

# Release 1's limits, which no update can change.
BUNDLE_BYTES, BUNDLE_FILES, SLOT_BYTES = 512 * 1024, 512, 1024 * 1024


class OnLinux(contextlib.ExitStack):
    tables = ""

    def __init__(self, owner, processes, runtime):
        super().__init__()
        command = release1.firmware_command(owner.site_path, runtime)
        self._service = self.enter_context(Service(processes, owner.site, runtime, command))

    def cut_power(self):
        self._service.runs[-1].kill()


class OnABoard(contextlib.ExitStack):
    tables = "[board]\n"

    def __init__(self, owner, *_):
        super().__init__()
        image = owner.folder / "release-1.img"
        release1.setwatt("image", owner.site_path, "--out", image)
        board = self.enter_context(Board(owner.folder / "board", image.read_bytes()))
        self.cut_power = board.cut_power


class Iso:
    """Sends no receipts, so each start sends all that the spool holds again."""

    def __init__(self, tap):
        self._tap = tap

    def batches(self, since=0):
        found = map(read_batch, self._tap.payloads("telemetry")[since:])
        return {batch.sequence: batch for batch in found}

    def heard(self):
        return len(self._tap.payloads("telemetry"))

    def await_records_after(self, event_name):
        def seen():
            batches = [batch for _, batch in sorted(self.batches().items())]
            later = itertools.dropwhile(lambda batch: event_name not in names(batch), batches)
            return any(batch.units for batch in list(later)[1:])

        wait_until(seen, f"records after {event_name}", 90)


def names(batch):
    return [event.name for event in batch.events]


@pytest.mark.parametrize(
    ("machine", "runtime"),
    [(OnLinux, "cpython"), (OnLinux, "micropython"), (OnABoard, "micropython")],
)
def test_release_1_rolls_back_from_todays_code_without_loss_and_then_keeps_it(
    tmp_path,
    unit,
    mosquitto,
    processes,
    machine,
    runtime,
):
    tables = f'{machine.tables}[mqtt]\nurl = "{mosquitto.url}"\nwindow = 64\n'
    owner = Owner(tmp_path, tables + patient_unit(unit.tcp, source="mqtt"))

    def send(bundle):
        arguments = ("update", "send", owner.site_path, bundle, "--broker", mosquitto.url)
        return setwatt(*arguments).output

    def trial_has_begun():
        return any("update_trial" in names(batch) for batch in iso.batches().values())

    with Tap(mosquitto.port) as tap, machine(owner, processes, runtime) as gateway:
        iso = Iso(tap)
        wait_until(lambda: tap.payloads("status"), "release 1 to come online", 60)
        arguments = (owner.site_path, owner.bundle(healthy_s=600), "--broker", mosquitto.url)
        sender = processes.start("send", [*SETWATT, "update", "send", *arguments])
        wait_until(trial_has_begun, "the trial", 90)
        iso.await_records_after("update_trial")
        before, heard = iso.batches(), iso.heard()
        gateway.cut_power()
        wait_until(
            lambda: any(
                event.detail.startswith("update_rolled_back")
                for batch in iso.batches(heard).values()
                for event in batch.events
            ),
            "release 1 to say that it rolled back",
            60,
        )
        sender.stop()
        wait_until(lambda: iso.batches(heard).keys() >= before.keys(), "release 1 to resend all")
        assert all(iso.batches(heard)[sequence] == batch for sequence, batch in before.items())

        assert "has kept the update" in send(owner.bundle())
        iso.await_records_after("update_kept")
        batches = iso.batches()
    assert sorted(batches) == list(range(len(batches)))
    assert len({batch.chain for batch in batches.values()}) == 1
    assert not [batch.losses for batch in batches.values() if batch.losses]
    told = [(event.name, event.detail) for batch in batches.values() for event in batch.events]
    assert not [each for each in told if "spool_" in each[1] or "task_failed" in each[1]]


def test_a_board_bundle_leaves_room_for_a_site_within_the_limits_of_release_1(tmp_path, unit):
    owner = Owner(tmp_path, "[board]\n" + dnp3_table() + patient_unit(unit.tcp))
    files, site_bytes = owner.draft().files, 32 * 1024
    sizes = (owner.bundle().stat().st_size, len(files), littlefs_image.blocks_bytes(files))
    print("{} bytes in {} files, which take {} in a slot".format(*sizes))
    assert sizes[0] + site_bytes <= BUNDLE_BYTES
    assert sizes[1] + 16 <= BUNDLE_FILES
    assert sizes[2] + site_bytes <= SLOT_BYTES
