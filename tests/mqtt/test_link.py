"""A whole gateway against mosquitto, on both runtimes."""

import json
import time

import cbor2
import pytest
from cryptography import x509

from setwatt_host.broker import Broker, parse_broker_url
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.signed_commands import command_topic, sign_command
from support.certificates import Authority
from support.commands import setwatt
from support.mosquitto import Mosquitto
from support.mqtt_tap import Tap
from support.needs import program
from support.processes import wait_until
from support.relay import Relay
from support.rig import Rig
from support.sites import GATEWAY_ID, start_gateway, unit_table, write_site

COMMANDS = command_topic(GATEWAY_ID)


@pytest.fixture
def start(processes, tmp_path, runtime, unit):
    def start_with(mqtt_keys):
        tables = f"[mqtt]\n{mqtt_keys}" + unit_table(unit.tcp, source="mqtt")
        return start_gateway(processes, write_site(tmp_path, tables), runtime)

    return start_with


@pytest.fixture
def command(tmp_path):
    def signed(megawatts, **options):
        secret = read_secret(tmp_path / "keys", GATEWAY_ID)
        return sign_command(secret, GATEWAY_ID, {"setpoint": round(1000 * megawatts)}, **options)

    return signed


def statuses(tap):
    return [json.loads(payload) for payload in tap.payloads("status")]


def await_online(tap):
    wait_until(lambda: any(status["online"] for status in statuses(tap)), "the gateway's status")


def sequences(tap):
    payloads = (cbor2.loads(batch).value[2] for batch in tap.payloads("telemetry"))
    return [cbor2.loads(payload)[3] for payload in payloads]


def await_obedience(tap, command, unit, megawatts):
    def obeyed():
        tap.client.publish(COMMANDS, command(megawatts))
        return unit.setpoint_mw == megawatts

    wait_until(obeyed, f"{megawatts} MW in the register")


def test_send_moves_the_unit_and_the_will_tells_of_a_crash(start, mosquitto, unit, tmp_path):
    with Tap(mosquitto.port) as tap:
        gateway = start(f'url = "{mosquitto.url}"')
        await_online(tap)
        keys = ("--keys", tmp_path / "keys", "--gateway", GATEWAY_ID)
        setwatt("send", "--broker", mosquitto.url, *keys, "--setpoint-mw", 101.5)
        wait_until(lambda: unit.setpoint_mw == 101.5, "the setpoint")
        gateway.kill()
        wait_until(lambda: statuses(tap)[-1] == {"version": 1, "online": False}, "the will")


def test_bad_commands_are_counted_and_move_nothing(start, mosquitto, unit, command, tmp_path):
    with Tap(mosquitto.port) as tap:
        write_site(tmp_path, "")
        tap.publish(COMMANDS, command(111, lifetime_ms=60_000), retain=True)
        gateway = start(f'url = "{mosquitto.url}"')
        await_online(tap)
        first = command(102, lifetime_ms=60_000)
        tap.publish(COMMANDS, first)
        await_obedience(tap, command, unit, 103)
        for payload in (
            first,
            command(112, issued_ms=1_700_000_000_000),
            sign_command(bytes(32), GATEWAY_ID, {"setpoint": 113_000}),
            bytes(100_000),
            command(5000, issued_ms=time.time_ns() // 1_000_000 + 1),  # newer than the last
        ):
            tap.publish(COMMANDS, payload)
        for kind in ("retained", "replayed", "expired", "forged", "oversize", "refused"):
            gateway.wait_for(f"command_refused {kind}:")
        counters = setwatt("console", tmp_path / "site.toml", "-c", "links").output
    assert unit.setpoint_mw == 103
    assert "forged" in counters and "retained" in counters


def test_plain_json_works_where_the_site_allows_it(start, mosquitto, unit):
    with Tap(mosquitto.port) as tap:
        start(f'url = "{mosquitto.url}"\njson_commands = true')
        await_online(tap)
        tap.publish(COMMANDS, b'{"setpoint_mw": 98.25}')
        wait_until(lambda: unit.setpoint_mw == 98.25, "the setpoint")


def test_after_the_broker_restarts_it_subscribes_again(start, mosquitto, unit, command):
    with Tap(mosquitto.port) as tap:
        gateway = start(f'url = "{mosquitto.url}"')
        await_obedience(tap, command, unit, 101)
        mosquitto.kill()
        gateway.wait_for("mqtt_down")
        mosquitto.start()
        await_obedience(tap, command, unit, 104)
        gateway.wait_for("alarm_cleared mqtt_down")


def test_a_half_open_socket_is_noticed_and_loses_no_batch(start, mosquitto):
    with Tap(mosquitto.port) as tap, Relay(mosquitto.port) as relay:
        gateway = start(
            f'url = "mqtt://127.0.0.1:{relay.port}"\nkeepalive_seconds = 4\nreceipts = "broker"'
        )
        await_online(tap)
        relay.go_silent()
        before = len(sequences(tap))
        gateway.wait_for("no answer from the broker in 4 s")
        wait_until(lambda: len(sequences(tap)) >= before + 2, "batches on the new connection")
        received = sorted(set(sequences(tap)))
    assert received == list(range(len(received)))


def test_a_batch_that_only_the_broker_acknowledged_is_sent_again(start, mosquitto):
    with Tap(mosquitto.port) as tap:
        start(f'url = "{mosquitto.url}"\nwindow = 1')
        wait_until(lambda: sequences(tap).count(0) >= 2, "batch 0 to come again")
        assert statuses(tap)[-1]["spool"]["first_unreceipted"] == 0


def test_a_login_is_used_and_a_wrong_one_is_named(start, processes, tmp_path):
    passwords = tmp_path / "passwords"
    adding = [program("mosquitto_passwd"), "-c", "-b", passwords, "gw", "sésame"]
    assert processes.start("passwd", adding).wait() == 0
    broker = Mosquitto(processes, tmp_path, f"password_file {passwords}").start()
    login = f'url = "{broker.url}"\nusername = "gw"\npassword = '
    refused = start(login + '"wrong"')
    refused.wait_for("not authorised")
    refused.stop()
    with Tap(broker.port, lambda client: client.username_pw_set("gw", "sésame")) as tap:
        start(login + '"sésame"')
        await_online(tap)


def tls_broker(processes, tmp_path, authority, signer=None, **options):
    cert, key = (signer or authority).issue("broker", **options)
    settings = f"cafile {authority.ca}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true"
    broker = Mosquitto(processes, tmp_path, settings + "\nuse_identity_as_username true").start()
    cert, key = authority.issue(GATEWAY_ID)
    url = f"mqtts://localhost:{broker.port}"
    return broker, f'url = "{url}"\nca = "{authority.ca}"\ncert = "{cert}"\nkey = "{key}"'


def test_mutual_tls_carries_commands_and_batches(
    start, processes, tmp_path, authority, unit, command
):
    broker, keys = tls_broker(processes, tmp_path, authority)
    iso = Broker(parse_broker_url("mqtts://127.0.0.1"), authority.ca, *authority.issue("iso"))
    with Tap(broker.port, iso.prepare) as tap:
        start(keys)
        await_obedience(tap, command, unit, 105)
        wait_until(lambda: sequences(tap), "a batch")


def test_more_streams_can_open_beside_a_tls_link(runtime, tmp_path):
    with Rig(tmp_path, tls=True) as rig:
        rig.start_gateway(runtime)
        rig.gateway.wait_for("mqtt_connected")
        rig.master.order({"setpoint": 101_000})
        assert "g1" in setwatt("console", rig.site, "-c", "status").output


@pytest.mark.parametrize("fault", ["another name", "another authority", "expired"])
def test_a_broker_with_the_wrong_certificate_is_refused(
    start, processes, tmp_path, authority, fault
):
    options = {
        "another name": {"hosts": [x509.DNSName("elsewhere.invalid")]},
        "another authority": {"signer": Authority(tmp_path / "stranger")},
        "expired": {"days": -1},
    }[fault]
    broker, keys = tls_broker(processes, tmp_path, authority, **options)
    start(keys).wait_for("certificate verify failed")
    assert f"as {GATEWAY_ID}" not in broker.process.output()
