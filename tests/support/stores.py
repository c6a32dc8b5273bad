"""Stores for tests: filled by ingest's own code, with or without a broker."""

import json
import sqlite3
from contextlib import closing

from setwatt_host.ingest.commit import commit_group
from setwatt_host.ingest.intake import Intake, Message
from setwatt_host.store.schema import open_store
from setwatt_host.store.set_aside import set_aside_messages
from setwatt_host.verify import verify_store
from support.batches import START_S
from support.processes import SETWATT


class Store:
    def __init__(self, db, keys):
        self.db = db
        self.keys = keys
        self.restart()

    def restart(self):
        self._intake = Intake(self.keys)

    def deliver(self, *payloads, topic="setwatt/site-1/telemetry", retained=False, now_s=START_S):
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

    def tamper(self, statement, *values):
        with closing(sqlite3.connect(self.db)) as connection, connection:
            assert connection.execute(statement, values).rowcount


def start_ingest(processes, broker_url, keys, db, *options):
    """The running process, once it has subscribed."""
    command = [*SETWATT, "ingest", "--broker", broker_url, "--keys", keys, "--db", db, *options]
    process = processes.start("ingest", command)
    process.wait_for("ingesting")
    return process


def places(findings):
    """Each finding's kind, and its first and last batch."""
    return [(finding.kind, finding.first_batch, finding.last_batch) for finding in findings]


def status(alarms=(), units=(), **spool):
    fields = {"version": 1, "online": True, "spool": spool, "alarms": alarms, "units": units}
    return json.dumps(fields).encode()
