"""Updates of a running gateway on Linux."""

import subprocess

import pytest

from support.commands import setwatt
from support.micropython import micropython
from support.processes import SETWATT, free_port, wait_until
from support.sites import dnp3_table, patient_unit
from support.updates import Owner, Service

VERSION_FILE, UNIT_FILE = "setwatt/__init__.py", "setwatt/unit/__init__.py"
NEW_VERSION = {VERSION_FILE: b'VERSION = "7.7.7"\n'}


@pytest.fixture
def owner(tmp_path, unit):
    return Owner(tmp_path, dnp3_table() + patient_unit(unit.tcp))


def update(owner, bundle, status=0):
    return setwatt("update", "install", owner.site_path, bundle, status=status).output


def test_a_healthy_update_is_kept_and_a_crashing_one_rolls_back_to_it(
    owner, unit, processes, runtime
):
    with Service(processes, owner.site, runtime) as service:
        assert "has kept the update" in update(owner, owner.bundle(files=NEW_VERSION))
        assert service.runs[0].returncode == 75
        assert "started setwatt 7.7.7" in service.runs[1].output()

        crashing = owner.bundle(files={UNIT_FILE: b"raise RuntimeError('a bad build')"})
        assert "rolled the update back: the gateway crashed" in update(owner, crashing, 1)
        service.wait_for("alarm update_rolled_back")
        service.runs[-1].wait_for("started setwatt 7.7.7")
        requests = unit.requests
        wait_until(lambda: unit.requests > requests, "a poll")
        assert "make a new bundle" in update(owner, crashing, 1)
    assert service.log().count("chain_started") == 1


def test_a_site_that_loses_the_unit_is_rolled_back(owner, unit, processes):
    with Service(processes, owner.site):
        wait_until(lambda: unit.requests > 1, "the unit")
        owner.edit(unit.tcp, f'tcp = "127.0.0.1:{free_port()}"')
        assert "unit g1 worked before the update" in update(owner, owner.bundle("config"), 1)


def test_no_update_restarts_a_gateway_while_a_technician_holds_a_unit(owner, unit, processes):
    setwatt("password", owner.site_path, input="a long password\n")
    with Service(processes, owner.site) as service:
        wait_until(lambda: unit.requests > 1, "the unit")
        setwatt("console", owner.site_path, "-c", "login", "-c", "hold", input="a long password\n")
        assert "g1 is on local hold" in update(owner, owner.bundle("config"), 1)
    assert len(service.runs) == 1


def test_a_gateway_killed_in_its_trial_comes_back_as_it_was(owner, processes):
    with Service(processes, owner.site) as service:
        bundle = owner.bundle(files=NEW_VERSION, healthy_s=600)
        bundle.rename(owner.folder / "state/copied-by-hand.bundle")
        service.wait_for("update_trial")
        service.runs[-1].kill()
        service.wait_for("stopped or hung before it had proved healthy")
        service.runs[-1].wait_for("started setwatt 0")


def test_an_edit_that_an_update_hides_is_an_alarm_until_the_update_is_discarded(owner, processes):
    with Service(processes, owner.site) as service:
        update(owner, owner.bundle("config"))
        service.wait_for("update_running")
    assert "installed_site_ignored" not in service.log()
    owner.edit("high_mw = 160", "high_mw = 150")
    with Service(processes, owner.site) as service:
        service.wait_for("alarm installed_site_ignored")
    assert "is discarded" in setwatt("update", "discard", owner.site_path).output
    assert "No update" in setwatt("update", "discard", owner.site_path).output


def test_a_damaged_record_of_the_slots_stops_the_gateway_rather_than_guess(owner):
    (owner.folder / "state/slots").mkdir(parents=True)
    (owner.folder / "state/slots/slots.json").write_text("{")
    result = subprocess.run([*SETWATT, "run", owner.site_path], capture_output=True, text=True)
    assert result.returncode == 2
    assert "slots.json is damaged" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_state_folder_that_cannot_be_written_does_not_keep_control_from_starting(
    owner, unit, processes, runtime
):
    if runtime == "micropython":
        micropython()
    (owner.folder / "state").write_text("in the way, even of root")
    gateway = processes.start("gateway", [*SETWATT, "run", owner.site_path, "--runtime", runtime])
    gateway.wait_for("alarm spool")
    wait_until(lambda: unit.requests > 1, "the unit")
    assert "Traceback" not in gateway.output()


def test_a_bundle_waits_for_a_gateway_that_is_not_running(owner):
    bundle = owner.bundle("config")
    assert "has not run on this machine" in update(owner, bundle, 2)
    (owner.folder / "state").mkdir()
    assert "is not a bundle" in update(owner, owner.site_path, 2)
    waited = setwatt("update", "install", owner.site_path, bundle, "--timeout", 1, status=1)
    assert "It will when it next runs" in waited.output
    assert [path.suffix for path in (owner.folder / "state").iterdir()] == [".bundle"]
