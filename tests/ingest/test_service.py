"""`setwatt ingest` as a process, against real mosquitto and PostgreSQL."""

import shutil
import signal
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from setwatt_host.broker import Broker, parse_broker_url
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.ingest import listener as listener_module
from setwatt_host.ingest.listener import Listener
from support.batches import flipped
from support.commands import setwatt
from support.mosquitto import Mosquitto
from support.mqtt_tap import Tap
from support.postgres import PASSWORD
from support.processes import free_port, wait_until
from support.stores import Store, deliver, receipted, scrape, start_ingest, status


def test_it_counts_what_it_does_and_leaves_one_plain_file(processes, mosquitto, tap, store, chain):
    port = free_port()
    tap.publish("setwatt/site-1/status", status(backlog_batches=7), retain=True)
    ingest = start_ingest(processes, mosquitto.url, store.keys, store.db, "--metrics", port)
    for message in (
        chain.seal(),
        chain.messages[0],
        bytes(1 << 20),
        *[flipped(chain.messages[0], -1)] * 3,
    ):
        tap.publish(chain.topic, message)
    deliver(tap, chain)
    expected = {
        "setwatt_ingest_batches_total 2.0",
        "setwatt_ingest_duplicates_total 1.0",
        'setwatt_ingest_set_aside_total{reason="bad_signature"} 3.0',
        'setwatt_ingest_set_aside_total{reason="oversize"} 1.0',
        "setwatt_ingest_broker_up 1.0",
        "setwatt_ingest_store_up 1.0",
        'setwatt_gateway_backlog_batches{gateway="site-1"} 7.0',
    }
    wait_until(lambda: expected <= set(scrape(port)), "the metrics")
    with socket.socket() as probe:  # only a server on 127.0.0.1 alone leaves this address free
        probe.bind(("127.0.0.2", port))

    ingest.send_signal(signal.SIGINT)
    assert ingest.wait(30) == 0
    assert ingest.output().count("set aside (bad_signature)") == 1
    assert [path.name for path in store.db.parent.glob("*.db*")] == ["telemetry.db"]


def test_it_rides_out_a_locked_file_a_lost_secret_and_a_broker_outage(
    processes, mosquitto, store, chain
):
    ingest = start_ingest(processes, mosquitto.url, store.keys, store.db)
    with Tap(mosquitto.port) as tap:
        with closing(sqlite3.connect(store.db)) as other:
            other.execute("BEGIN IMMEDIATE")
            tap.publish(chain.topic, chain.seal())
            ingest.wait_for("is locked")
            assert receipted(tap) == []
        wait_until(lambda: receipted(tap) == [0], "the receipt")

        secret = (store.keys / "site-1.secret").rename(store.keys / "elsewhere")
        tap.publish(chain.topic, chain.seal())
        ingest.wait_for("no receipt for site-1")
        secret.rename(store.keys / "site-1.secret")

    announced = ingest.output().count("ingesting")
    mosquitto.kill()
    ingest.wait_for("cannot be reached")
    mosquitto.start()
    ingest.wait_for("ingesting", announced + 1)
    with Tap(mosquitto.port) as tap:
        deliver(tap, chain)
    assert ingest.stop() == 0
    assert store.verify().batches == 3


def test_a_gateway_that_lost_power_with_its_broker_is_not_online_when_the_broker_returns(
    processes, tmp_path, store, chain
):
    def state():
        return [health.state for health in fleet_health(store.db)]

    kept = tmp_path / "mosquitto.db"
    settings = f"allow_anonymous true\npersistence true\npersistence_file {kept}"
    broker = Mosquitto(processes, tmp_path, settings).start()
    ingest = start_ingest(processes, broker.url, store.keys, store.db)
    with Tap(broker.port) as tap:
        tap.publish("setwatt/site-1/status", status(), retain=True)
        wait_until(state, "the status")
    broker.process.send_signal(signal.SIGUSR1)  # saves what is retained
    wait_until(kept.exists, "the broker's file")
    broker.kill()
    store.administer("UPDATE statuses SET heard_s = heard_s - 30, status = NULL")
    broker.start()
    wait_until(lambda: store.query("SELECT 1 FROM statuses WHERE status NOTNULL"), "the replay")
    assert (state(), ingest.poll()) == (["stale"], None)


def test_no_receipt_goes_out_for_a_file_that_was_replaced(processes, mosquitto, tap, store, chain):
    store.deliver(chain.seal())
    backup = Path(shutil.copy(store.db, store.db.with_name("backup")))
    ingest = start_ingest(processes, mosquitto.url, store.keys, store.db)
    deliver(tap, chain)
    backup.replace(store.db)
    tap.publish(chain.topic, chain.seal())
    ingest.wait_for("was moved, removed or replaced")
    assert (ingest.wait(), receipted(tap)) == (1, [1])
    result = store.verify()
    assert (result.ok, result.batches) == (True, 1)


def test_it_rides_out_a_postgresql_outage(processes, mosquitto, tap, postgres, chain, keys):
    store, port = Store(postgres.new_database(), keys), free_port()
    ingest = start_ingest(processes, mosquitto.url, keys, store.db, "--metrics", port)
    deliver(tap, chain)
    postgres.stop()
    try:
        tap.publish(chain.topic, chain.seal())
        ingest.wait_for("Trying again")
        assert "setwatt_ingest_store_up 0.0" in scrape(port)
        assert receipted(tap) == [0]
    finally:
        postgres.start()
    wait_until(lambda: receipted(tap) == [0, 1], "the receipt")
    assert store.verify().batches == 2
    assert PASSWORD not in ingest.output()


def test_what_waits_for_the_store_is_bounded(mosquitto, tap, monkeypatch):
    monkeypatch.setattr(listener_module, "MAX_WAITING_BYTES", 100_000)
    listener = Listener(Broker(parse_broker_url(mosquitto.url)), None, print)
    wait_until(lambda: listener.listen(0.1) or listener.subscribed)
    for _ in range(5):
        tap.publish("setwatt/site-1/telemetry", bytes(200_000))
    wait_until(lambda: listener.listen(0.1) or listener.dropped == 2)
    assert [len(message.payload) for message in listener.take(9)] == [32_769] * 3
    listener.close()


def test_a_refused_login_at_the_start_is_one_message(processes, tmp_path, store, chain):
    broker = Mosquitto(processes, tmp_path, "allow_anonymous false").start()
    words = ("ingest", "--broker", broker.url, "--keys", store.keys, "--db", store.db)
    assert "refused the login" in setwatt(*words, status=2).stderr


@pytest.fixture
def refused(chain, keys):
    """Why ingest will not start. Nothing listens at the broker's address."""

    def run(db, *options, status=2):
        broker = f"mqtt://127.0.0.1:{free_port()}"
        words = ("ingest", "--broker", broker, "--keys", keys, "--db", db, *options)
        return setwatt(*words, status=status).output

    return run


def test_somebody_elses_database_is_left_alone(refused, tmp_path):
    path = tmp_path / "accounts.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE accounts (name)")
    before = path.read_bytes()
    assert "not a telemetry store" in refused(path)
    assert path.read_bytes() == before


def test_a_later_schema_is_refused(refused, store):
    store.deliver()
    store.tamper("UPDATE setwatt SET schema_version = 3")
    assert "schema version 3" in refused(store.db)


def test_a_bad_option_is_named(refused, store, tmp_path):
    assert "Check its folder" in refused(tmp_path / "absent/telemetry.db")
    assert "has no port" in refused(store.db, "--metrics", "localhost")
    assert "--share" in refused(store.db, "--share", "a/#")
    assert "is not a folder" in refused(store.db, "--keys", tmp_path / "absent")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refused(store.db, "--metrics", taken.getsockname()[1])


@pytest.mark.parametrize(
    ("url", "exit_status"),
    [
        ("postgresql://setwatt:hunter2@127.0.0.1:{}/postgres", 1),
        ("postgresql://setwatt@127.0.0.1:{}/postgres?password=hunter2", 1),
        ("postgresql://setwatt:x@hunter2@127.0.0.1:{}/postgres", 2),
        ("postgresql://setwatt:hunter2/x@127.0.0.1:{}/postgres", 2),
        ("postgresql://setwatt:hunter2%zz@127.0.0.1:{}/postgres", 2),
        ("postgresql+psycopg://setwatt:hunter2@127.0.0.1:{}/postgres", 2),
        ("host=127.0.0.1 port={} password=hunter2", 2),
    ],
)
def test_a_password_is_never_printed(refused, postgres, url, exit_status):
    assert "hunter2" not in refused(url.format(postgres.port), status=exit_status)
