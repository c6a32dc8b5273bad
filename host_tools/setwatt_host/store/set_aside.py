"""Messages that were refused, kept with the reason in bounded space."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, get_args

from setwatt_host.keys.trust import Reason
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import check_bookkeeping, insertion, open_store

REASONS: tuple[Reason, ...] = get_args(Reason)

# For each gateway and reason, so that a flood of one kind cannot wash out the evidence of another.
KEPT_PER_REASON = 10
# Whoever has no key shares this one name.
STRANGERS = ""
_KEPT_BYTES = 1024
_KEPT_CHARACTERS = 300


class Refusal(NamedTuple):
    gateway: str
    reason: Reason
    detail: str
    topic: str
    message: bytes


@dataclass(frozen=True)
class SetAside:
    gateway: str
    reason: str
    received_s: int
    topic: str
    detail: str


def write_refusals(database: Database, refusals: Iterable[Refusal], now_s: int) -> None:
    by_kind = defaultdict(list)
    for refusal in refusals:
        by_kind[refusal.gateway, refusal.reason].append(refusal)
    for kind, alike in by_kind.items():
        ((number,),) = database.query(
            "SELECT coalesce(max(number), 0) FROM set_aside WHERE gateway = ? AND reason = ?", *kind
        )
        newest = list(dict.fromkeys(alike))[-KEPT_PER_REASON:]
        rows = [_row(refusal, place, now_s) for place, refusal in enumerate(newest, number + 1)]
        # No upsert: a table that is partitioned by time has no unique key for one.
        database.query_each(
            "DELETE FROM set_aside WHERE gateway = ? AND reason = ? AND digest = ?",
            [row[:3] for row in rows],
        )
        database.query_each(insertion("set_aside"), list({row[:3]: row for row in rows}.values()))
        database.query(
            "DELETE FROM set_aside WHERE gateway = ? AND reason = ? AND number NOT IN "
            "(SELECT number FROM set_aside WHERE gateway = ? AND reason = ? "
            f"ORDER BY number DESC LIMIT {KEPT_PER_REASON})",
            *kind,
            *kind,
        )


def _row(refusal: Refusal, number: int, now_s: int) -> tuple[object, ...]:
    digest = hashlib.sha256(refusal.topic.encode() + b"\0" + refusal.message).hexdigest()
    topic, detail = _plain(refusal.topic), _plain(refusal.detail)
    # A conflict is signed evidence, which only the whole message can prove.
    message = refusal.message if refusal.reason == "conflict" else refusal.message[:_KEPT_BYTES]
    return (refusal.gateway, refusal.reason, digest, number, now_s, topic, detail, message)


def _plain(text: str) -> str:
    """Printable ASCII, which a database takes whatever its encoding."""
    return text[:_KEPT_CHARACTERS].encode("unicode_escape").decode()


def set_aside_messages(db: Location) -> list[SetAside]:
    """Oldest first."""
    with open_store(db) as database:
        check_bookkeeping(database)
        rows = database.query(
            "SELECT gateway, reason, received_s, topic, detail FROM set_aside "
            "ORDER BY received_s, gateway, reason, number"
        )
    return [SetAside(*row) for row in rows]
