"""What gateways say about themselves on their status topics. It is unsigned: only ever shown."""

import json
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from setwatt_host.store.database import Database

MAX_STATUS_BYTES = 32_768

_Count = Annotated[int, Field(ge=0, lt=1 << 53)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class Spool(_Part):
    next_sequence: _Count | None = None
    first_unreceipted: _Count | None = None
    backlog_batches: _Count | None = None


class Alarm(_Part):
    name: str
    unit: str = ""
    detail: str = ""


class UnitStatus(_Part):
    id: str
    score: float | None = None


class Status(_Part):
    version: Literal[1] = 1
    online: bool
    spool: Spool = Spool()
    alarms: list[Alarm] = []
    units: list[UnitStatus] = []


class StatusUpdate(NamedTuple):
    gateway: str
    status: Status
    # The broker replays a retained status to each new subscriber: that is no sign of life.
    retained: bool


class LastStatus(NamedTuple):
    online: bool
    heard_s: int | None
    # The last one with content, which a last will has not.
    status: Status


def read_status(message: bytes) -> Status:
    """Raises ValueError, saying why it is no status."""
    if len(message) > MAX_STATUS_BYTES:
        raise ValueError(f"it is over {MAX_STATUS_BYTES:,} bytes")
    try:
        return Status.model_validate_json(message)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'it'}: {first['msg']}") from None


def write_statuses(database: Database, updates: Iterable[StatusUpdate], now_s: int) -> None:
    database.query_each(
        """INSERT INTO statuses VALUES (?, ?, ?, ?) ON CONFLICT (gateway) DO UPDATE SET
        online = excluded.online,
        heard_s = coalesce(excluded.heard_s, statuses.heard_s),
        status = coalesce(excluded.status, statuses.status)""",
        [
            (
                gateway,
                int(status.online),
                now_s if status.online and not retained else None,
                json.dumps(status.model_dump()) if "spool" in status.model_fields_set else None,
            )
            for gateway, status, retained in updates
        ],
    )


def last_statuses(database: Database, gateway: str | None = None) -> dict[str, LastStatus]:
    found = {}
    for name, online, heard_s, text in database.select("*", "statuses", gateway):
        try:
            status = Status.model_validate_json(text or "")
        except ValidationError:
            status = Status(online=bool(online))
        found[name] = LastStatus(bool(online), heard_s, status)
    return found
