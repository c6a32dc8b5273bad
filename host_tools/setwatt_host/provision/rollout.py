"""Updates many gateways, a few at a time, and keeps a record so that it can be run again."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.broker import Broker
from setwatt_host.errors import InputError
from setwatt_host.provision.bundle import Draft, serial_now
from setwatt_host.provision.courier import Courier, Parcel
from setwatt_host.provision.update_key import UpdateKey
from setwatt_host.site.model import Site

NOT_SENT, SILENT = "not_sent", "silent"
# In any other state, it is not known how a delivery ended.
_SETTLED = (NOT_SENT, SILENT, "kept", "refused", "rolled_back")
_FIRST_ANSWER_S = 30


class Entry(BaseModel):
    """What became of the last bundle for one gateway."""

    # A digest of what the bundle holds. Its serial and its signature are new each time.
    content: str
    state: str = NOT_SENT
    detail: str = ""
    # The delivery's, by which the gateway can be asked.
    name: str = ""
    serial: int | None = None


class _Record(BaseModel):
    setwatt_roll_out: Literal[1]
    gateways: dict[str, Entry]


@dataclass(frozen=True)
class Job:
    site: Site
    draft: Draft

    @property
    def gateway(self) -> str:
        return self.site.gateway.id

    def content(self) -> str:
        files = {path: hashlib.sha256(data).hexdigest() for path, data in self.draft.files.items()}
        return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


class RollOut:
    """`entries` has each job's gateway, and any others that the record had."""

    def __init__(self, jobs: Sequence[Job], key: UpdateKey, record: Path, retry: bool) -> None:
        self._jobs, self._key, self._record = jobs, key, record
        self._retry = retry
        self.entries = _read(record)
        self._take_up_changes()

    def _take_up_changes(self) -> None:
        """A delivery whose end is unknown stays on record: it may have cut its gateway off."""
        for job in self._jobs:
            entry, content = self.entries.get(job.gateway, Entry(content="")), job.content()
            is_new = entry.content != content or (self._retry and entry.state == "rolled_back")
            if is_new and entry.state in _SETTLED:
                self.entries[job.gateway] = Entry(content=content)
        self._save()

    def run(
        self, broker: Broker, at_once: int, timeout_s: float, report: Callable[[str, str], None]
    ) -> None:
        """A gateway that never answers has been given nothing, and so is passed over."""

        def deliver(parcels: list[Parcel], first_answer_s: float) -> None:
            with Courier(broker) as courier:
                courier.deliver(parcels, timeout_s, note, first_answer_s)

        def note(parcel: Parcel) -> None:
            # The first answer precedes any data, so a run that is killed knows whom to ask.
            self._set(parcel.gateway, parcel.progress.state, parcel.progress.detail)
            report(parcel.gateway, parcel.progress.state)

        if unsettled := self._where(lambda state: state not in _SETTLED):
            asked = [Parcel(broker, j.site, name=self.entries[j.gateway].name) for j in unsettled]
            deliver(asked, timeout_s)
            for parcel in asked:
                if parcel.progress.state == "receiving":  # it never had the whole bundle
                    self._set(parcel.gateway, NOT_SENT)
            self._take_up_changes()
        if self._where(lambda state: state == "rolled_back" or state not in _SETTLED):
            return
        due = self._where(lambda state: state != "kept")
        due.sort(key=lambda job: self.entries[job.gateway].state == SILENT)
        for at in range(0, len(due), at_once):
            wave = [self._pack(broker, job) for job in due[at : at + at_once]]
            deliver(wave, _FIRST_ANSWER_S)
            for parcel in wave:
                if parcel.progress.state == "waiting":
                    self._set(parcel.gateway, SILENT)
                    report(parcel.gateway, SILENT)
            if any(self.entries[each.gateway].state not in ("kept", SILENT) for each in wave):
                return

    def _pack(self, broker: Broker, job: Job) -> Parcel:
        entry = self.entries[job.gateway]
        entry.serial = job.draft.manifest["serial"] = serial_now()
        parcel = Parcel(broker, job.site, job.draft.signed(self._key))
        entry.name = parcel.name
        return parcel

    def _where(self, is_wanted: Callable[[str], bool]) -> list[Job]:
        return [job for job in self._jobs if is_wanted(self.entries[job.gateway].state)]

    def _set(self, gateway: str, state: str, detail: str = "") -> None:
        self.entries[gateway].state, self.entries[gateway].detail = state, detail
        self._save()

    def _save(self) -> None:
        record = _Record(setwatt_roll_out=1, gateways=self.entries)
        with replacing_bytes(self._record) as file:
            file.write(record.model_dump_json(indent=2).encode() + b"\n")


def _read(path: Path) -> dict[str, Entry]:
    try:
        content = path.read_bytes() if path.exists() else b""
        return _Record.model_validate_json(content).gateways if content else {}
    except ValidationError:
        raise InputError(
            f"--record {path} is no record of a roll-out, or is damaged. Name a new file, and "
            "every gateway is updated again."
        ) from None
