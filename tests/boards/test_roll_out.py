"""Real gateways behind the shipped broker, updated a few at a time."""

import json
from contextlib import ExitStack

import pytest

from support.commands import setwatt
from support.processes import SETWATT, free_port, wait_until
from support.updates import Service
from support.upkeep import Iso


@pytest.fixture
def iso(tmp_path, processes, authority, unit):
    return Iso(tmp_path, processes, authority, unit)


def words(iso, owners, *more):
    record, key = owners[0].folder.parent / "record.json", owners[0].key_path
    options = ("--update-key", key, "--record", record, "--only", "certificates", *iso.as_owner)
    sites = (owner.folder for owner in owners)
    return ("update", "roll-out", *sites, *options, "--healthy-seconds", 2, "--json", *more)


def states(*arguments, status=0):
    result = setwatt(*words(*arguments), status=status)
    return [each["state"] for each in json.loads(result.stdout)["gateways"]]


def trials(services):
    return [service.log().count("update_installed") for service in services]


def test_it_stops_at_a_rollback_and_goes_on_once_the_cause_is_fixed(iso, processes, unit):
    owners = [iso.site(f"site-{number}") for number in (1, 2, 3)]
    options = (iso, owners, "--at-once", 2, "--only", "config")
    wrong = f'tcp = "127.0.0.1:{free_port()}"'
    with ExitStack() as stack:
        services = [stack.enter_context(Service(processes, owner.site)) for owner in owners]
        owners[1].edit(unit.tcp, wrong)
        for _run in range(2):
            assert states(*options, status=1) == ["kept", "rolled_back", "not_sent"]
            assert trials(services) == [1, 1, 0]
        owners[1].edit(wrong, unit.tcp)
        for _run in range(2):
            assert states(*options) == ["kept"] * 3
            assert trials(services) == [1, 2, 1]


def test_a_run_that_is_killed_sends_nothing_more_until_it_knows_how_the_trial_ended(iso, processes):
    owners = [iso.site("site-1"), iso.site("site-2")]
    options = (iso, owners, "--at-once", 1)
    with Service(processes, owners[1].site) as second:
        with Service(processes, owners[0].site) as first:
            command = [*SETWATT, *map(str, words(*options, "--healthy-seconds", 600))]
            run = processes.start("roll-out", command)
            first.wait_for("update_trial")
            run.kill()
            run.wait()
        assert states(*options, "--timeout", 1, status=1)[1] == "not_sent"
        with Service(processes, owners[0].site) as first:
            assert states(*options, status=1) == ["rolled_back", "not_sent"]
            assert trials([first, second]) == [0, 0]
            assert states(iso, owners, "--retry") == ["kept", "kept"]


def test_a_gateway_that_is_off_is_passed_over_and_a_delivery_it_never_had_is_made_again(
    iso, processes, monkeypatch
):
    owners = [iso.site("site-1"), iso.site("site-2")]
    with Service(processes, owners[1].site) as second:
        second.wait_for("mqtt_connected")
        with monkeypatch.context() as patch:
            patch.setattr("setwatt_host.provision.rollout._FIRST_ANSWER_S", 4)
            assert states(iso, owners, "--at-once", 1, status=1) == ["silent", "kept"]
    record = owners[0].folder.parent / "record.json"
    record.write_text(record.read_text().replace("silent", "receiving"))
    with Service(processes, owners[0].site) as first:
        assert states(iso, owners) == ["kept", "kept"]
        wait_until(lambda: trials([first]) == [1])


def test_a_mistake_in_any_site_or_in_the_record_stops_it_before_it_dials(iso):
    owners = [iso.site("site-1"), iso.site("site-2")]
    assert "Give each only once" in setwatt(*words(iso, owners * 2), status=2).output
    before = owners[0].site_path.read_text()
    wrong_record = words(iso, owners, "--record", owners[0].site_path)
    assert "is no record of a roll-out" in setwatt(*wrong_record, status=2).output
    assert owners[0].site_path.read_text() == before
    (owners[1].folder / "keys/site-2.update").unlink()
    assert "trusts no update key" in setwatt(*words(iso, owners), status=2).output
    assert "owner.1" not in iso.broker.process.output()
