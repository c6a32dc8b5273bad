"""Brokers with limits and habits of their own, against a whole gateway on both runtimes."""

import itertools
import json
import socket
import threading
import time

import cbor2
import pytest
from cryptography import x509

from setwatt_host.broker import Broker, parse_broker_url
from support.certificates import Authority
from support.commands import setwatt
from support.mosquitto import Mosquitto
from support.mqtt_tap import Tap
from support.processes import SETWATT, wait_until
from support.rig import Rig
from support.sites import GATEWAY_ID, patient_unit, start_gateway, unit_table, write_site
from support.updates import Owner

START_S = 1_767_225_600


@pytest.fixture
def start(processes, tmp_path, runtime, unit):
    def start_with(mqtt_keys):
        tables = f"[mqtt]\n{mqtt_keys}" + unit_table(unit.tcp, source="mqtt")
        return start_gateway(processes, write_site(tmp_path, tables), runtime)

    return start_with


class PlayedBroker(threading.Thread):
    """Takes the broker's place for one connection. `answer(sequence)` says what a batch gets."""

    def __init__(self, rig, answer):
        super().__init__(daemon=True)
        rig.broker.kill()
        self.batches, self.statuses, self.times_s = [], [], []
        self._answer = answer
        self._listener = socket.create_server(("127.0.0.1", rig.broker.port))
        self.start()

    def run(self):
        with self._listener, self._listener.accept()[0] as link, link.makefile("rb") as incoming:
            while first := incoming.read(1):
                size = 0
                for shift in itertools.count(0, 7):
                    size |= ((byte := incoming.read(1)[0]) & 0x7F) << shift
                    if byte < 0x80:
                        break
                if (reply := self._reply_to(first[0], incoming.read(size))) is None:
                    return
                link.sendall(reply)

    def _reply_to(self, first, body):
        if first >> 4 != 3:
            return {1: b"\x20\2\0\0", 8: b"\x90\4" + body[:2] + b"\0\0", 12: b"\xd0\0"}[first >> 4]
        self.times_s.append(time.monotonic())
        end = 2 + int.from_bytes(body[:2])
        acknowledgement = b"\x40\2" + body[end : end + 2] if first & 2 else b""
        payload = body[end + (first & 2) :]
        if body[:end].endswith(b"status"):
            self.statuses.append(json.loads(payload))
            return acknowledgement
        self.batches.append(cbor2.loads(cbor2.loads(payload).value[2])[3])
        return {"ack": acknowledgement, "skip": b"", "close": None}[self._answer(self.batches[-1])]


def stepped_rig(folder, mqtt=""):
    return Rig(folder, stepped_from_s=START_S, gateway="batch_seconds = 4", mqtt=mqtt)


def advance_until(rig, condition, what):
    wait_until(lambda: rig.conductor.advance(4000) or condition(), what)


def test_a_batch_that_the_broker_skips_holds_back_those_after_it(tmp_path, runtime):
    with stepped_rig(tmp_path, 'receipts = "broker"\nkeepalive_seconds = 600') as rig:
        broker = PlayedBroker(rig, lambda sequence: "skip" if sequence == 2 else "ack")
        rig.start_gateway(runtime)
        advance_until(rig, lambda: 4 in broker.batches, "batch 4")
        seen = len(broker.statuses)
        wait_until(lambda: broker.statuses[seen:], "a status")
        assert broker.statuses[-1]["spool"]["first_unreceipted"] == 2


def test_a_backlog_keeps_to_the_limit_on_publishes(tmp_path, runtime):
    with stepped_rig(tmp_path, 'receipts = "broker"\nmax_publishes_per_second = 10') as rig:
        broker = PlayedBroker(rig, lambda sequence: "ack")
        began_s = time.monotonic()
        rig.start_gateway(runtime)
        advance_until(rig, lambda: 20 in broker.batches, "batch 20")
        assert all(at_s - began_s >= count / 10 for count, at_s in enumerate(broker.times_s))


def test_a_broker_that_hangs_up_on_a_batch_is_said_to(tmp_path, runtime):
    with stepped_rig(tmp_path) as rig:
        PlayedBroker(rig, lambda sequence: "close")
        rig.start_gateway(runtime)
        advance_until(rig, lambda: "mqtt_down" in rig.gateway.output(), "the alarm")
        assert "on batch 0 (" in rig.gateway.output()
        assert "raise the broker's size limit" in rig.gateway.output()


def test_a_size_limit_that_cuts_the_link_is_named_in_one_alarm(start, processes, tmp_path):
    broker = Mosquitto(processes, tmp_path, "allow_anonymous true\nmax_packet_size 200").start()
    gateway = start(f'url = "{broker.url}"')
    wait_until(lambda: broker.process.output().count("oversize packet") >= 2, "two tries")
    assert "raise the broker's size limit" in gateway.output()
    assert "alarm_cleared mqtt_down" not in gateway.output()


def test_a_size_limit_that_drops_batches_in_silence_is_named(tmp_path, runtime):
    with stepped_rig(tmp_path) as rig:
        rig.broker.kill()
        with rig.broker._config.open("a") as settings:
            settings.write("message_size_limit 300\n")  # the first batch has the start's events
        rig.broker.start()
        rig.start_ingest()
        rig.start_gateway(runtime)
        rig.gateway.wait_for("mqtt_connected")
        advance_until(rig, lambda: "mqtt_no_receipt" in rig.gateway.output(), "the alarm")
        assert "but lacks it; raise the broker's size limit" in rig.gateway.output()


def test_a_broker_without_retained_messages_is_named_and_served(start, processes, tmp_path):
    broker = Mosquitto(processes, tmp_path, "allow_anonymous true\nretain_available false").start()
    gateway = start(f'url = "{broker.url}"')
    gateway.wait_for("retain = false")
    gateway.stop()
    with Tap(broker.port) as tap:
        gateway = start(f'url = "{broker.url}"\nretain = false')
        wait_until(lambda: tap.payloads("telemetry") and tap.payloads("status"), "a batch")
    assert "mqtt_down" not in gateway.output()


def test_ca_may_be_the_intermediate_that_signed_the_broker(start, processes, tmp_path, authority):
    intermediate = Authority(tmp_path / "intermediate")
    intermediate.ca = authority._write(
        "intermediate",
        intermediate._name,
        intermediate._key,
        x509.BasicConstraints(ca=True, path_length=0),
        days=365,
    )
    cert, key = intermediate.issue("broker")
    settings = f"certfile {cert}\nkeyfile {key}\nallow_anonymous true"
    broker = Mosquitto(processes, tmp_path, settings).start()
    url = f"mqtts://127.0.0.1:{broker.port}"
    start(f'url = "{url}"\nca = "{intermediate.ca}"').wait_for("mqtt_connected")
    with Tap(broker.port, Broker(parse_broker_url(url), intermediate.ca).prepare) as tap:
        wait_until(lambda: tap.payloads("status"), "a status")


def test_a_prefix_and_a_client_id_work_from_end_to_end(runtime, processes, tmp_path, unit):
    prefix, rules = "tenants/acme/agc", tmp_path / "rules"
    rules.write_text(f"topic readwrite {prefix}/#\n")
    broker = Mosquitto(processes, tmp_path, f"allow_anonymous true\nacl_file {rules}").start()
    mqtt = f'[mqtt]\nurl = "{broker.url}"\ntopic_prefix = "{prefix}"\nclient_id = "thing:7"\n'
    mqtt += "max_publishes_per_second = 20"
    owner = Owner(tmp_path, mqtt + patient_unit(unit.tcp, source="mqtt"))
    site, keys = owner.site_path, tmp_path / "keys"
    gateway = start_gateway(processes, site, runtime)
    options = ("--broker", broker.url, "--topic-prefix", prefix, "--keys", keys)
    database = tmp_path / "telemetry.db"
    processes.start("ingest", [*SETWATT, "ingest", *options, "--db", database])
    gateway.wait_for("mqtt_connected")
    assert " as thing:7 " in broker.process.output()

    sent = setwatt("send", *options, "--gateway", GATEWAY_ID, "--setpoint-mw", 101.5)
    assert f"{prefix}/{GATEWAY_ID}/command" in sent.output
    wait_until(lambda: unit.setpoint_mw == 101.5, "the setpoint")
    wait_until(lambda: "receipts=" in setwatt("console", site, "-c", "links").output, "a receipt")

    bundle = owner.bundle("config")
    bundle.write_bytes(bundle.read_bytes()[:-1])  # it arrives, and costs no restart
    refused = setwatt("update", "send", site, bundle, "--broker", broker.url, status=1)
    assert "refused" in refused.output


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ('topic_prefix = "acme/#"', "cannot start a topic"),
        ('topic_prefix = "acme/"', "no / at either end"),
        ('topic_prefix = ""', "cannot start a topic"),
        ('topic_prefix = "$SYS"', "cannot start a topic"),
        ('client_id = "a b"', "with no spaces"),
        ("max_publishes_per_second = 0", "max_publishes_per_second"),
    ],
)
def test_a_mistake_in_a_key_gets_one_message(tmp_path, key, words):
    tables = f'[mqtt]\nurl = "mqtt://127.0.0.1"\n{key}'
    site = write_site(tmp_path, tables + unit_table('tcp = "127.0.0.1:502"', source="mqtt"))
    assert words in setwatt("check", site, status=2).output
