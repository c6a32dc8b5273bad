"""Ordinary mistakes in a fleet, against mosquitto with the shipped rules and a real ingest."""

import shutil

import pytest

from setwatt import VERSION
from setwatt.mqtt.delivery import LONGEST_PATIENCE_MS
from setwatt_host.broker import Broker, parse_broker_url
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.signed_commands import CommandSender
from support import release1
from support.commands import setwatt, setwatt_json
from support.mqtt_tap import Tap
from support.processes import SETWATT, wait_until
from support.rig import Rig
from support.stores import start_ingest
from support.updates import Service
from support.upkeep import Iso


@pytest.fixture
def iso(tmp_path, processes, authority, unit):
    return Iso(tmp_path, processes, authority, unit)


def test_check_and_bundle_warn_of_a_certificate_in_another_name(iso):
    owner = iso.site("site-1")
    bundle = ("bundle", owner.site_path, "--key", owner.key_path, "--only", "certificates")
    commands = (("check", owner.site_path), (*bundle, "--out", owner.folder / "out.bundle"))
    assert not any("common name" in setwatt(*words).stderr for words in commands)
    iso.certify(owner, "site1")
    for words in commands:
        assert "has the common name 'site1', but the gateway is site-1" in setwatt(*words).stderr


@pytest.mark.parametrize("is_release_1", [False, True])
def test_an_update_that_the_broker_lets_in_but_denies_everything_is_rolled_back(
    iso, processes, is_release_1
):
    owner = iso.site("site-1")
    iso.start_ingest()
    command = release1.firmware_command(owner.site_path) if is_release_1 else None
    with Service(processes, owner.site, command=command):
        wait_until(lambda: iso.health().get("batches", 0) >= 2, "two batches")
        iso.certify(owner, "site1")
        misnamed = owner.bundle(None if is_release_1 else "certificates", healthy_s=2)
        iso.certify(owner, "site-1")  # the installed gateway reads these very files
        sent = iso.send(owner, misnamed, status=1)
        assert "rolled the update back: receipts came before the update" in sent.output
        if not is_release_1:
            assert "has kept" in iso.send(owner, owner.bundle("certificates", healthy_s=3)).output


def test_a_wiped_state_folder_shows_as_going_back_until_a_newer_bundle(iso, processes):
    def went_back():
        notes = setwatt_json("verify", iso.db, "--keys", iso.trusted)["notes"]
        return [note["detail"] for note in notes if note["kind"] == "went_back"]

    owner = iso.site("site-1")
    iso.start_ingest()
    owner.edit("high_mw = 160", "high_mw = 120")
    lowered = owner.bundle("config", serial=20, healthy_s=3)
    owner.edit("high_mw = 120", "high_mw = 160")
    with Service(processes, owner.site):
        iso.send(owner, lowered)
        wait_until(lambda: "update_kept" in iso.events(), "the signed word")
        wait_until(lambda: iso.health().get("bundle") == 20, "the status")
        seen_s = iso.health()["last_contact_s"]
        wait_until(lambda: iso.health()["last_contact_s"] > seen_s + 4, "a later status")
    assert "bundle 20" in iso.events()["started"]
    assert not went_back() and not iso.health()["went_back_from"]

    shutil.rmtree(owner.folder / "state")
    with Service(processes, owner.site):
        (note,) = wait_until(went_back, "the finding")
        assert f"from setwatt {VERSION}, bundle 20 to setwatt {VERSION}, no bundle" in note
        wait_until(lambda: "site-1 has gone back" in setwatt("fleet", iso.db).stdout, "a warning")
        iso.send(owner, owner.bundle("config", serial=21, healthy_s=3))
        wait_until(lambda: not iso.health()["went_back_from"], "the warning to end")


def test_two_sends_with_one_certificate_both_work(iso, processes):
    owners = [iso.site("site-1"), iso.site("site-2")]
    with Service(processes, owners[0].site), Service(processes, owners[1].site):
        words = [("send", o.site_path, o.bundle(healthy_s=3), *iso.as_owner) for o in owners]
        senders = [processes.start("send", [*SETWATT, "update", *each]) for each in words]
        assert [sender.wait(120) for sender in senders] == [0, 0]
    assert "owner.1 already connected" in iso.broker.process.output()


def test_a_command_is_sent_though_another_client_took_its_certificate(iso, authority):
    files = authority.issue("dispatch.1")
    broker = Broker(parse_broker_url(iso.url), authority.ca, *files)
    gateways_files = authority.issue("site-1")
    with (
        Tap(iso.broker.port, lambda client: client.tls_set(authority.ca, *gateways_files)) as tap,
        CommandSender(broker) as first,
        CommandSender(broker) as second,
    ):
        first.send("site-1", b"first")
        second.send("site-1", b"second")
        wait_until(lambda: tap.payloads("command") == [b"first", b"second"], "both commands")


def test_a_key_that_the_iso_never_added_is_an_alarm_in_five_minutes_that_says_what_to_do(tmp_path):
    with Rig(tmp_path, stepped_from_s=1_767_225_600) as rig:
        trusted = tmp_path / "trusted"
        generate_keys(trusted, "site-2")
        start_ingest(rig.processes, rig.broker.url, trusted, rig.db)
        rig.start_gateway()
        rig.gateway.wait_for("mqtt_connected")
        # Plant time stands still while the wire's own timers run.
        rig.conductor.advance(64_000)
        wait_until(lambda: "unknown_key" in setwatt("fleet", rig.db, "--set-aside").stdout)
        rig.conductor.advance(300_000 - 64_000 - LONGEST_PATIENCE_MS)
        rig.gateway.wait_for("alarm mqtt_no_receipt")
        alarm = rig.gateway.output().partition("alarm mqtt_no_receipt")[2].splitlines()[0]
        assert "`setwatt keys add` done?" in alarm and alarm.endswith("access rules")
        setwatt("keys", "add", rig.keys / "site-1.pub", "--keys", trusted)
        wait_until(
            lambda: rig.conductor.advance(4000) or "cleared mqtt_no_receipt" in rig.gateway.output()
        )


def test_two_sends_to_one_gateway_do_not_undo_each_other_for_ever(iso, processes):
    owner = iso.site("site-1")
    words = ("update", "send", owner.site_path, owner.bundle(healthy_s=3), *iso.as_owner)
    with Service(processes, owner.site) as service:
        for _sender in range(2):
            processes.start("send", [*SETWATT, *words])
        wait_until(lambda: "update_kept" in service.log(), "one to get through", 120)
