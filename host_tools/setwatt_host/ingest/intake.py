"""Sorts messages from the broker into trusted batches, statuses and refusals."""

import itertools
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from setwatt_host.batches.envelope import MAX_BATCH_BYTES, MalformedBatch
from setwatt_host.batches.payload import Batch, read_batch
from setwatt_host.errors import InputError
from setwatt_host.ingest.commit import Group
from setwatt_host.keys.folder import PublicKey, is_gateway_id
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.keys.trust import Fault, Trust
from setwatt_host.store.database import Database
from setwatt_host.store.rows import stored_handovers
from setwatt_host.store.set_aside import STRANGERS, Refusal
from setwatt_host.store.status import StatusUpdate, read_status
from setwatt_host.workers import cores

_SHARE_BATCHES = 25
# More would only queue for the interpreter's lock.
_MOST_THREADS = 8


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    arrived_s: int | None = None


class _Keys(NamedTuple):
    # Tells when the files have changed.
    stamp: object
    trust: Trust | InputError
    secret: bytes | InputError


class Intake:
    """Looks at a gateway's key files with each group, so that changes need no restart."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._keys: dict[str, _Keys] = {}
        self._threads = ThreadPoolExecutor(min(cores(), _MOST_THREADS))

    def sort(self, database: Database, messages: Iterable[Message]) -> Group:
        group = Group()
        trusts: dict[str, Trust | Fault] = {}
        unchecked: list[tuple[Trust, str, Batch]] = []
        for message in messages:
            _, gateway, kind = message.topic.split("/")
            if gateway not in trusts:
                trusts[gateway] = self._trust(gateway)
            trust = trusts[gateway]
            if isinstance(trust, Fault):
                if kind == "telemetry":
                    group.refusals.append(Refusal(STRANGERS, *trust, *message[:2]))
            elif kind == "telemetry":
                batches = _unpack(gateway, message.topic, message.payload, group)
                unchecked += [(trust, message.topic, batch) for batch in batches]
            elif message.payload:  # an empty one only clears the retained status
                _sort_status(gateway, message, group)
        for (trust, topic, batch), key in zip(unchecked, self._signers(unchecked), strict=True):
            _sort_batch(database, trust, topic, batch, key, group)
        return group

    def _signers(self, unchecked: list[tuple[Trust, str, Batch]]) -> Iterable[PublicKey | Fault]:
        """The signature check lets go of the interpreter's lock, so threads can share it out."""

        def check(share: list[tuple[Trust, str, Batch]]) -> list[PublicKey | Fault]:
            return [trust.signing_key(batch) for trust, _, batch in share]

        if len(unchecked) <= _SHARE_BATCHES:
            return check(unchecked)
        starts = range(0, len(unchecked), _SHARE_BATCHES)
        shares = list(
            self._threads.map(check, (unchecked[at : at + _SHARE_BATCHES] for at in starts))
        )
        return itertools.chain.from_iterable(shares)

    def secret(self, gateway: str) -> bytes | InputError:
        """Of a gateway whose batches have just been sorted."""
        return self._keys[gateway].secret

    def _trust(self, gateway: str) -> Trust | Fault:
        stem = os.path.join(self._folder, gateway)
        suffixes = (".pub", ".revoked", ".secret") if is_gateway_id(gateway) else ()
        stamp = [_file_stamp(stem + suffix) for suffix in suffixes]
        if not any(stamp[:2]):
            self._keys.pop(gateway, None)
            return Fault("unknown_key", "the gateway has no key; add it with `setwatt keys add`")
        if gateway not in self._keys or self._keys[gateway].stamp != stamp:
            self._keys[gateway] = self._read_keys(gateway, stamp)
        trust = self._keys[gateway].trust
        return trust if isinstance(trust, Trust) else Fault("unknown_key", str(trust))

    def _read_keys(self, gateway: str, stamp: object) -> _Keys:
        try:
            trust = Trust(self._folder, gateway)
        except InputError as error:
            return _Keys(stamp, error, error)
        try:
            return _Keys(stamp, trust, read_secret(self._folder, gateway))
        except InputError as error:
            return _Keys(stamp, trust, error)


def _file_stamp(path: str) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def _unpack(gateway: str, topic: str, message: bytes, group: Group) -> list[Batch]:
    """The handovers that the message carries, and then its own batch."""
    own = _read(gateway, topic, message, group)
    carried = [each for batch in own for each in batch.handovers]
    return [batch for each in carried for batch in _read(gateway, topic, each, group)] + own


def _sort_batch(
    database: Database, trust: Trust, topic: str, batch: Batch, key: PublicKey | Fault, group: Group
) -> None:
    # A batch earlier in this group may have handed over to a key that was unknown.
    is_unknown = isinstance(key, Fault) and key.reason == "unknown_key"
    fault = trust.accept(batch, None if is_unknown else key)
    if fault and fault.reason == "unknown_key":
        # An earlier run, or another process, may have stored the handover.
        trust.follow_handovers(stored_handovers(database, trust.gateway))
        fault = trust.accept(batch)
    if fault:
        detail = f"batch {batch.sequence}: {fault.detail}"
        group.refusals.append(Refusal(trust.gateway, fault.reason, detail, topic, batch.message))
        if fault.reason == "revoked_key":
            group.revoked.append(batch)
    else:
        group.batches.append(batch)


def _read(gateway: str, topic: str, message: bytes, group: Group) -> list[Batch]:
    """The batch, or none if it is refused."""
    try:
        batch = read_batch(message)
        if batch.gateway == gateway:
            return [batch]
        fault = Fault("wrong_topic", f"batch {batch.sequence} is from gateway {batch.gateway!r}")
    except MalformedBatch as error:
        fault = Fault("oversize" if len(message) > MAX_BATCH_BYTES else "malformed", str(error))
    group.refusals.append(Refusal(gateway, *fault, topic, message))
    return []


def _sort_status(gateway: str, message: Message, group: Group) -> None:
    try:
        group.statuses.append(StatusUpdate(gateway, read_status(message.payload), *message[2:]))
    except ValueError as error:
        group.refusals.append(Refusal(gateway, "bad_status", str(error), *message[:2]))
