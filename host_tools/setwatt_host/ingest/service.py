"""The ingest process: listen, check, commit, and only then receipt."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from setwatt_host.broker import Broker
from setwatt_host.errors import InputError
from setwatt_host.ingest.commit import Outcome, commit_group
from setwatt_host.ingest.intake import Intake, Message
from setwatt_host.ingest.listener import Listener
from setwatt_host.ingest.receipt import Receipt
from setwatt_host.keys.folder import check_folder
from setwatt_host.store.database import (
    Database,
    Location,
    StoreBusy,
    StoreUnavailable,
    is_postgresql,
)
from setwatt_host.store.schema import open_store

# A group is whatever came while the last one was committed, so a lone batch waits for nothing.
_GROUP_MESSAGES = 500
_IDLE_S = 0.2
_STORE_RETRY_S = 1
_QUIET_S = 60
_MOST_COMPLAINTS = 100


@dataclass
class Counts:
    stored: int = 0
    duplicates: int = 0
    receipts: int = 0
    resend_requests: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)


class Ingest:
    def __init__(
        self,
        broker: Broker,
        keys: Path,
        db: Location,
        say: Callable[[str], None],
        share: str,
    ) -> None:
        """`say` takes lines for the log. `share` applies only to a PostgreSQL store."""
        check_folder(keys)
        self.counts = Counts()
        self.listener = Listener(broker, share if is_postgresql(db) else None, say)
        self._broker_url = broker.url
        self._location = db
        self._say = say
        self._intake = Intake(keys)
        self._database: Database | None = None
        self._has_failed = False
        self._outage = ""
        self._retry_at_s = 0.0
        self._stopping = False
        self._counter_ms = 0
        self._complaints: set[tuple[str, str]] = set()
        self._complaints_since_s = 0.0

    @property
    def store_is_up(self) -> bool:
        return self._database is not None

    def stop(self) -> None:
        """May be called from a signal handler or another thread."""
        self._stopping = True

    def run(self) -> None:
        """Until `stop`. Raises if the store or the login is wrong from the start."""
        try:
            self._database = open_store(self._location, write=True)
        except StoreBusy as error:
            self._store_failed(error)
        try:
            self._serve()
        finally:
            self.listener.close()
            if self._database:
                self._database.close()

    def _serve(self) -> None:
        messages: list[Message] = []
        was_ready = False
        while not self._stopping:
            behind = self.store_is_up and self.listener.has_waiting
            self.listener.listen(0 if behind else _IDLE_S)
            database = self._database or self._reopen_store()
            ready = database is not None and self.listener.subscribed
            if database and ready and not was_ready and not self._outage:
                self._say(f"ingesting from {self._broker_url} into {database.name}")
            was_ready = ready and not self._outage
            if database is None:
                continue
            messages = messages or self.listener.take(_GROUP_MESSAGES)
            if not messages or self._commit(database, messages):
                messages, self._outage = [], ""

    def _commit(self, database: Database, messages: list[Message]) -> bool:
        try:
            group = self._intake.sort(database, messages)
            outcome = commit_group(database, group, int(time.time()))
        except StoreUnavailable as error:
            database.close()
            self._has_failed = True
            self._store_failed(error)
            return False
        for receipt in outcome.receipts:
            self._send(receipt)
        self._account(outcome)
        return True

    def _store_failed(self, error: StoreUnavailable | InputError) -> None:
        self._database = None
        self._retry_at_s = time.monotonic() + _STORE_RETRY_S
        if str(error) != self._outage:
            self._say(f"{error} Trying again; meanwhile the gateways keep their batches")
        self._outage = str(error)

    def _reopen_store(self) -> Database | None:
        if time.monotonic() >= self._retry_at_s:
            try:
                # A store that has vanished is being restored, and new tables would be in its way.
                self._database = open_store(self._location, write=True, create=not self._has_failed)
            except (StoreUnavailable, InputError) as error:
                self._store_failed(error)
        return self._database

    def _send(self, receipt: Receipt) -> None:
        secret = self._intake.secret(receipt.gateway)
        if isinstance(secret, InputError):
            self._complain(receipt.gateway, "secret", f"no receipt for {receipt.gateway}: {secret}")
            return
        # After a request to resend, a gateway takes only receipts with a higher counter.
        now_ms = max(time.time_ns() // 1_000_000, self._counter_ms)
        if receipt.resend_from is not None:
            now_ms += 1
            self._counter_ms = now_ms + 1
            self.counts.resend_requests += 1
            self._say(f"asking {receipt.gateway} to send again from batch {receipt.resend_from}")
        self.counts.receipts += self.listener.publish(receipt.topic, receipt.seal(secret, now_ms))

    def _account(self, outcome: Outcome) -> None:
        self.counts.stored += outcome.stored
        self.counts.duplicates += outcome.duplicates
        for gateway, reason, detail, topic, _ in outcome.refusals:
            self.counts.set_aside[reason] += 1
            self._complain(gateway, reason, f"set aside ({reason}) on {topic[:80]}: {detail[:300]}")

    def _complain(self, gateway: str, kind: str, line: str) -> None:
        """Once a minute for each gateway and kind, so that no flood can fill the log."""
        if time.monotonic() - self._complaints_since_s > _QUIET_S:
            self._complaints, self._complaints_since_s = set(), time.monotonic()
        if (gateway, kind) not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add((gateway, kind))
            self._say(line)
