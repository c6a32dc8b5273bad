"""What gateways say about themselves on their status topics. It is unsigned: only ever shown."""

import json
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from setwatt_host.store.database import Database, Row
from setwatt_host.store.schema import insertion, table_rows
from setwatt_host.store.software import Software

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
    bundle: Annotated[int, Field(ge=0, le=1 << 53)] | None = None
    on_trial: bool = False
    time: _Count | None = None
    # Ingest's own additions: `time`, less the time at which the status arrived; and the newest
    # that the gateway has said that it runs, trials aside.
    clock_offset_s: int | None = None
    newest: Software | None = None
    spool: Spool = Spool()
    alarms: list[Alarm] = []
    units: list[UnitStatus] = []

    @property
    def software(self) -> Software | None:
        return Software(self.firmware, self.bundle) if self.firmware else None

    @property
    def went_back_from(self) -> Software | None:
        is_behind = self.software and self.newest and self.software.is_behind(self.newest)
        return self.newest if is_behind else None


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
    updates = list(updates)
    earlier = database.query_each(
        "SELECT gateway, status FROM statuses WHERE gateway = ?",
        [(gateway,) for gateway in {update.gateway for update in updates}],
    )
    newest = {gateway: _stored(text, False).newest for gateway, text in earlier}
    rows = []
    for update in updates:
        if (software := update.status.software) and not update.status.on_trial:
            newest[update.gateway] = software.or_newer(newest.get(update.gateway))
        rows.append(_row(update, update.arrived_s or now_s, newest.get(update.gateway)))
    database.query_each(
        f"""{insertion("statuses")} ON CONFLICT (gateway) DO UPDATE SET
        online = excluded.online,
        heard_s = coalesce(excluded.heard_s, statuses.heard_s),
        status = coalesce(excluded.status, statuses.status)""",
        rows,
    )


def _row(update: StatusUpdate, arrived_s: int, newest: Software | None) -> Row:
    status = update.status
    is_live = status.online and not update.retained
    offset_s = status.time - arrived_s if is_live and status.time is not None else None
    text = json.dumps(
        status.model_copy(update={"clock_offset_s": offset_s, "newest": newest}).model_dump()
    )
    has_content = "spool" in status.model_fields_set
    return (
        update.gateway,
        int(status.online),
        arrived_s if is_live else None,
        text if has_content else None,
    )


def last_statuses(database: Database, gateway: str | None = None) -> dict[str, LastStatus]:
    return {
        name: LastStatus(bool(online), heard_s, _stored(text, bool(online)))
        for name, online, heard_s, text in table_rows(database, "statuses", gateway)
    }


def _stored(text: str | None, online: bool) -> Status:
    try:
        return Status.model_validate_json(text or "")
    except ValidationError:
        return Status(online=online)
