"""Updates of the built image under real MicroPython, and power cuts during them."""

import itertools
import json

import pytest

from setwatt_host.batches.payload import read_batch
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.provision import littlefs_image
from setwatt_host.provision.bundle import Draft
from setwatt_host.provision.image import build_image
from setwatt_host.provision.update_key import UpdateKey
from support.board import Board
from support.commands import setwatt
from support.micropython import run_micropython
from support.mqtt_tap import Tap
from support.needs import PROJECT
from support.portable import Rng, cases
from support.processes import wait_until
from support.sites import dnp3_table, patient_unit
from support.updates import Owner


def test_a_board_takes_a_new_site_and_key_over_mqtt_and_its_chain_goes_on(
    tmp_path, unit, mosquitto
):
    # Nobody sends receipts, so the handover is sure to be published only within the window.
    tables = f'[board]\n[mqtt]\nurl = "{mosquitto.url}"\nwindow = 64\n'
    owner = Owner(tmp_path, tables + patient_unit(unit.tcp, source="mqtt"))
    image = build_image(owner.site).pack()
    generate_keys(tmp_path / "new", "site-1")
    (tmp_path / "new/site-1.key").replace(tmp_path / "keys/site-1.key")
    owner.edit("high_mw = 160", "high_mw = 150")

    def send(bundle, status=0):
        arguments = ("update", "send", owner.site_path, bundle, "--broker", mosquitto.url)
        return setwatt(*arguments, status=status).output

    def batches():
        return {batch.sequence: batch for batch in map(read_batch, tap.payloads("telemetry"))}

    with Tap(mosquitto.port) as tap, Board(tmp_path / "board", image) as board:
        wait_until(lambda: tap.payloads("status"), "the board to come online")
        tap.publish("setwatt/site-1/update", b"not a chunk")
        assert "has kept the update" in send(owner.bundle(with_keys=True))
        assert "150" in board.type("config\r", "150")
        wait_until(lambda: any(batch.next_key for batch in batches().values()), "the handover")

        crashing = owner.bundle("config", {"config.json": b'{"gateway": {}}'})
        assert "rolled the update back: the gateway crashed: KeyError" in send(crashing, 1)
        assert "make a new bundle" in send(crashing, 1)
        board.type("config\r", "150")
        assert len({batch.chain for batch in batches().values()}) == 1
    assert board.resets == ["reset"] * 3
    assert board.files()["keys/site-1.key"] == (tmp_path / "keys/site-1.key").read_bytes()
    assert "SAFE MODE" not in board.screen


@pytest.fixture
def owner(tmp_path, unit):
    return Owner(tmp_path, "[board]\n" + dnp3_table() + patient_unit(unit.tcp))


def image_with_bundle(owner, files=None):
    image = build_image(owner.site)
    return image.pack({"state/dropped.bundle": owner.bundle(files=files).read_bytes()})


def test_an_update_that_hangs_is_rolled_back_by_the_watchdog(tmp_path, owner):
    hang = b"import machine, time\nmachine.WDT(timeout=200)\ntime.sleep(600)"
    image = image_with_bundle(owner, {"setwatt_board/service.py": hang})
    with Board(tmp_path / "board", image) as board:
        wait_until(lambda: len(board.resets) == 2, "the update and the hang")
        board.wait_for_cycle()
        board.type("alarms\r", "update_rolled_back")
    assert board.resets == ["reset", "watchdog"]


def test_a_bundle_older_than_the_image_is_refused(tmp_path, owner):
    old = owner.bundle("config").read_bytes()
    with Board(
        tmp_path / "board", build_image(owner.site).pack({"state/old.bundle": old})
    ) as board:
        board.wait_for_cycle()
        wait_until(lambda: "update_refused" in board.type("events\r", "started"), "the refusal")
    assert board.resets == []


@pytest.mark.parametrize("seed", range(cases(1)))
def test_property_the_real_image_boots_after_a_power_cut_in_a_whole_update(tmp_path, owner, seed):
    image = image_with_bundle(owner)
    # Each file takes four writes at least: to create it, to fill it, to close it and to rename it.
    cut_at = Rng(seed).between(1, 4 * len(owner.draft().files))
    with Board(tmp_path / "board", image, CUT_AT_WRITE=cut_at) as board:
        wait_until(lambda: board.resets, "the power cut")
        board.wait_for_cycle()
    assert board.resets[0] == "power cut"
    assert "SAFE MODE" not in board.screen


def small_gateway(version):
    """Code of two modules, a site and a certificate, each of which says its version."""
    service = "import hook\nfrom setwatt_board.big import VERSION\n"
    service += "def run(config, slots): hook(VERSION, config, slots)\n"
    config = {
        "version": version,
        "board": True,
        "gateway": {"id": "g", "keys": "/keys", "state": "/state", "batch_seconds": 60},
        "mqtt": {"tls": {"ca": "/certificates/mqtt.ca"}},
    }
    last_line = "raise RuntimeError" if version == "crashing" else f"VERSION = {version!r}"
    return {
        "setwatt_board/__init__.py": b"",
        "setwatt_board/service.py": service.encode(),
        "setwatt_board/big.py": ("#" * 4200 + "\n" + last_line).encode(),
        "config.json": json.dumps(config).encode(),
        "certificates/mqtt.ca": version.encode(),
        "keys/g.key": version.encode(),
    }


def test_a_power_cut_at_any_write_of_an_update_leaves_one_whole_version(tmp_path, owner):
    key = UpdateKey(owner.key_path)
    flashed = small_gateway("old") | {
        "keys/g.update": json.dumps(key.enrolment_for("g")).encode(),
        "state/spool": b"",
    }
    (tmp_path / "image").write_bytes(littlefs_image.pack(flashed, 96 * 4096))
    for serial, version in enumerate(("new", "crashing"), 1):
        manifest = {"gateway": "g", "target": "board", "serial": serial, "healthy_s": 1}
        manifest["parts"] = ["code", "config", "certificates", "keys"]
        (tmp_path / version).write_bytes(Draft(manifest, small_gateway(version), []).signed(key))

    script = PROJECT / "tests/support/portable/esp32/power_cuts.py"
    result = run_micropython(script, *(tmp_path / n for n in ("image", "new", "crashing", "out")))
    assert result.returncode == 0, result.stdout[-2000:]
    outcomes = json.loads((tmp_path / "out").read_text())
    print(len(outcomes), "power cuts")
    assert len(outcomes) > 500
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] == [
        ["old", "old", "old", "old"],  # until the update is whole
        ["new", "new", "new", "old"],  # its one trial
        ["old", "old", "old", "old"],  # a cut during the trial rolls it back
        ["new", "new", "new", "old"],  # kept; the key follows
        ["new", "new", "new", "new"],  # all through the crashing update and its rollback
    ]
