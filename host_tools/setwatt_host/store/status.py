"""What gateways say about themselves on their status topics. It is unsigned: only ever shown."""

import json
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from setwatt_host.store.database import Database, Row
from setwatt_host.store.schema import insertion, table_rows

MAX_STATUS_BYTES = 32_768

_Count = Annotated[int, Field(ge=0, lt=1 << 53)]
_Word = Annotated[str, Field(max_length=64)]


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
    following: bool | None = None
    setpoint_mw: float | None = None
    actual_mw: float | None = None
    command_mw: float | None = None
    agc_state: _Word | None = None
    unit_mode: _Word | None = None
    score: float | None = None


class Status(_Part):
    version: Literal[1] = 1
    online: bool
    firmware: _Word | None = None
    bundle: _Count | None = None
    time: _Count | None = None
    # Ingest's own addition: `time`, less the time at which the status arrived.
    clock_offset_s: int | None = None
    spool: Spool = Spool()
    alarms: list[Alarm] = []
    units: list[UnitStatus] = []


class StatusUpdate(NamedTuple):
    gateway: str
    status: Status
    # The broker replays a retained status to each new subscriber: that is no sign of life.
    retained: bool
    # None is the time of the commit.
    arrived_s: int | None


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
        f"""{insertion("statuses")} ON CONFLICT (gateway) DO UPDATE SET
        online = excluded.online,
        heard_s = coalesce(excluded.heard_s, statuses.heard_s),
        status = coalesce(excluded.status, statuses.status)""",
        [_row(update, update.arrived_s or now_s) for update in updates],
    )


def _row(update: StatusUpdate, arrived_s: int) -> Row:
    status = update.status
    is_live = status.online and not update.retained
    offset_s = status.time - arrived_s if is_live and status.time is not None else None
    text = json.dumps(status.model_dump() | {"clock_offset_s": offset_s})
    has_content = "spool" in status.model_fields_set
    return (
        update.gateway,
        int(status.online),
        arrived_s if is_live else None,
        text if has_content else None,
    )


def last_statuses(database: Database, gateway: str | None = None) -> dict[str, LastStatus]:
    found = {}
    for name, online, heard_s, text in table_rows(database, "statuses", gateway):
        try:
            status = Status.model_validate_json(text or "")
        except ValidationError:
            status = Status(online=bool(online))
        found[name] = LastStatus(bool(online), heard_s, status)
    return found
