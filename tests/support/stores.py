"""Stores for tests: filled by ingest's own code, with or without a broker."""

import json
import sqlite3
from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import cbor2
import psycopg

from setwatt_host.ingest.commit import commit_group
from setwatt_host.ingest.intake import Intake, Message
from setwatt_host.store.database import is_postgresql
from setwatt_host.store.schema import open_store
from setwatt_host.store.set_aside import set_aside_messages
from setwatt_host.verify import verify_store
from support.batches import START_S
from support.processes import SETWATT, wait_until

# By ingest's clock: after any record that a test makes with a sound clock.
ARRIVAL_S = START_S + 400 * 86_400


class Store:
    def __init__(self, db, keys):
        self.db = db
        self.keys = keys
        self.restart()

    def restart(self):
        self._intake = Intake(self.keys)

    def deliver(self, *payloads, topic="setwatt/site-1/telemetry", retained=False, now_s=ARRIVAL_S):
        """The outcome of one group of messages."""
        messages = [Message(topic, payload, retained) for payload in payloads]
        with open_store(self.db, write=True) as database:
            return commit_group(database, self._intake.sort(database, messages), now_s)

    def query(self, statement, *values):
        with open_store(self.db) as database:
            return database.query(statement, *values)

    def set_aside(self):
        return [each.reason for each in set_aside_messages(self.db)]

    def verify(self):
        return verify_store(self.db, self.keys)

    def administer(self, script):
        """Run SQL as the database's administrator would, with no code of setwatt's."""
        if is_postgresql(self.db):
            with psycopg.connect(self.db, autocommit=True) as connection:
                for statement in script.split(";"):
                    connection.execute(statement)
        else:
            with closing(sqlite3.connect(self.db, timeout=30)) as connection:
                connection.executescript(script)

    def tamper(self, statement, *values):
        with closing(sqlite3.connect(self.db)) as connection, connection:
            assert connection.execute(statement, values).rowcount


def start_ingest(processes, broker_url, keys, db, *options, env=None):
    """The running process, once it has subscribed."""
    command = [*SETWATT, "ingest", "--broker", broker_url, "--keys", keys, "--db", db, *options]
    process = processes.start("ingest", command, env=env)
    process.wait_for("ingesting")
    return process


def receipted(tap):
    return [cbor2.loads(cbor2.loads(each).value[2])["through"] for each in tap.payloads("receipt")]


def deliver(tap, chain):
    """Publish the chain's next batch, and wait for its receipt."""
    tap.publish(chain.topic, chain.seal())
    wait_until(lambda: chain.sequence - 1 in receipted(tap), "the receipt")


def scrape(port):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as response:
        return response.read().decode().splitlines()


def places(findings):
    """Each finding's kind, and its first and last batch."""
    return [(finding.kind, finding.first_batch, finding.last_batch) for finding in findings]


def status(alarms=(), units=(), more=(), **spool):
    fields = {"version": 1, "online": True, "spool": spool, "alarms": alarms, "units": units}
    return json.dumps(fields | dict(more)).encode()
