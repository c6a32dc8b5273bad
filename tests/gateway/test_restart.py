"""The AGC state over a power cut, on a whole gateway."""

import asyncio
import errno
import shutil

import pytest

from setwatt.codec import cbor
from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_TEST, AGC_TRIPPED
from setwatt.dnp3 import codes
from setwatt.gateway import Gateway
from setwatt.platform import files
from setwatt.platform.clock import Clock
from setwatt.unit.memory import Memory
from setwatt_host.site.load import load_site
from support.commands import setwatt
from support.console_rig import PASSWORD, set_quick_password
from support.needs import PROJECT
from support.portable import cues
from support.processes import wait_until
from support.sites import dnp3_table, unit_table, write_site

BASEPOINT_POINT, REGULATION_POINT, AGC_STATE_POINT = 1, 3, 4


@pytest.fixture
def state_file(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state/g1.agc"


def order_state(plant, state, scan=True):
    assert plant.master.operate(AGC_STATE_POINT, state, 1) == codes.SUCCESS
    if scan:
        plant.run(1)


def run_until(plant, condition, what):
    """The file is written at a scan, and so only while plant time moves."""
    wait_until(lambda: plant.run(1) or condition(), what)


def registers_after_setpoints(plant):
    for unit in plant.units:
        unit.setpoint_mw = None
    plant.order(101, 102)
    plant.run(2)
    return plant.registers_mw()


@pytest.mark.parametrize("state", [AGC_TEST, AGC_TRIPPED])
def test_a_power_cut_does_not_put_a_unit_back_on_control(plant, state_file, state):
    order_state(plant.start(), state)
    run_until(plant, state_file.exists, "the state to be saved")
    plant.cut_power_and_restart()
    assert registers_after_setpoints(plant) == [None, 102]

    order_state(plant, AGC_ACTIVE)
    assert plant.registers_mw() == [101, 102]
    run_until(plant, lambda: not state_file.exists(), "the file to go")


def test_a_clean_stop_keeps_an_order_that_came_just_after_the_last_write(plant, state_file):
    order_state(plant.start(stepped_from_s=None), AGC_TEST, scan=False)
    wait_until(state_file.exists, "the first order to be saved")
    order_state(plant, AGC_OFF, scan=False)
    plant.cue(cues.STOP)
    assert plant.gateway.wait(30) == 0
    assert '"OFF"' in state_file.read_text()


def test_a_file_that_could_not_be_seen_at_the_start_is_put_right(tmp_path, state_file, monkeypatch):
    def unreadable(path):
        raise OSError(errno.EIO, "I/O error")

    site = write_site(tmp_path, dnp3_table() + unit_table('serial = "absent"'))
    gateway = Gateway(load_site(site).compile(), Clock())
    state_file.write_text('{"version": 1, "state": "OFF"}')
    with monkeypatch.context() as patch:
        patch.setattr(files, "exists", unreadable)
        memory = Memory(gateway.units[0], gateway.clock, str(state_file.parent), None)
    assert gateway.units[0].value("agc_state") == AGC_ACTIVE
    asyncio.run(memory.save())
    assert not state_file.exists()


def test_a_version_1_file_is_read(plant, state_file):
    shutil.copy(PROJECT / "tests/formats/agc-1/g1.agc", state_file)
    assert registers_after_setpoints(plant.start()) == [None, 102]
    assert "TEST: as before the restart" in plant.gateway.output()


@pytest.mark.parametrize("content", [b"", b"[\xff", b'{"version": 1, "state": "ON"}'])
def test_a_damaged_file_counts_as_off(plant, state_file, content):
    state_file.write_bytes(content)
    assert registers_after_setpoints(plant.start()) == [None, 102]
    assert "OFF is assumed" in plant.gateway.output()


def test_a_state_that_cannot_be_saved_is_obeyed_with_an_alarm_and_saved_later(plant, state_file):
    obstacle = state_file.with_suffix(".agc.new")
    obstacle.mkdir()
    order_state(plant.start(), AGC_OFF)
    plant.gateway.wait_for("agc_state_unsaved: a restart may bring back an older state")
    assert registers_after_setpoints(plant) == [None, 102]

    obstacle.rmdir()
    cleared = "alarm_cleared g1 agc_state_unsaved"
    run_until(plant, lambda: cleared in plant.gateway.output(), "another try")
    assert state_file.exists()


def test_a_technician_overrules_the_isos_last_order_only_by_confirming(plant, state_file, tmp_path):
    def release(answer, status):
        commands = ("-c", "login", "-c", "release g1")
        typed = f"{PASSWORD}\n{answer}\n"
        return setwatt("console", tmp_path, *commands, input=typed, status=status).stdout

    state_file.write_text('{"version": 1, "state": "TEST"}')
    plant.start()
    set_quick_password(tmp_path)
    wait_until((tmp_path / "state/console.sock").exists, "the console")
    assert "The ISO left g1 in TEST" in release("no", status=1)
    assert registers_after_setpoints(plant) == [None, 102]
    release("yes", status=0)
    plant.run(2)
    assert plant.registers_mw() == [101, 102]


def test_a_power_cut_does_not_replace_the_isos_basepoint(plant, tmp_path):
    def regulate(mw):
        assert plant.master.operate(REGULATION_POINT, mw, 3) == codes.SUCCESS
        plant.run(2)
        return plant.registers_mw()[0]

    assert plant.start().master.operate(BASEPOINT_POINT, 104.0, 3) == codes.SUCCESS
    assert regulate(2.0) == 106
    orders = tmp_path / "state/g1.orders"
    run_until(plant, lambda: orders.exists() and cbor.encode(104_000) in orders.read_bytes(), "it")
    plant.cut_power_and_restart()
    assert regulate(3.0) == 107
