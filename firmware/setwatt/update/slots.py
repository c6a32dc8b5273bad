"""Which slot runs. Every step of an update ends in one atomic write of this record.

A gateway runs what was installed or flashed until an update is kept, and then slot "a" or "b".
The installed loader and the code of every later update share the record, so a key may be added
but never changed, and unknown keys are kept.
"""

import json

from setwatt.errors import StartupError
from setwatt.platform import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = 1
RECORD_NAME = "slots.json"


def new_record(serial: int = 0) -> "dict[str, Any]":
    """`serial` is the highest that has been tried: only a bundle with a higher one is taken."""
    return {"version": VERSION, "serial": serial, "active": None, "trial": None, "outcome": None}


class Slots:
    """`active` and `trial` each have a `slot` and the `serial` of the bundle in it."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._path = folder + "/" + RECORD_NAME
        self.record = self._read()

    def _read(self) -> "dict[str, Any]":
        try:
            if not files.exists(self._path):
                return new_record()
            record: "dict[str, Any]" = json.loads(files.read(self._path))
            if record["version"] == VERSION and all(key in record for key in new_record()):
                return record
        except (OSError, ValueError, KeyError, TypeError):
            pass
        # To guess would be to run the unit with limits that an update may have replaced.
        raise StartupError(
            "%s is damaged, unreadable, or from a later setwatt. Remove %s to run the installed "
            "site, or flash the board again." % (self._path, self.folder)
        )

    def is_in_use(self) -> bool:
        """Whether any bundle has come since the gateway was installed."""
        return bool(self.record["active"] or self.record["trial"] or self.record["outcome"])

    def path_of(self, entry: "dict[str, Any] | None") -> "str | None":
        return self.folder + "/" + entry["slot"] if entry else None

    def spare(self) -> str:
        active = self.record["active"]
        return "b" if active and active["slot"] == "a" else "a"

    def propose(self, trial: "dict[str, Any]") -> None:
        """The spare slot is whole: try it at the next start."""
        trial = dict(trial, slot=self.spare(), started=False)
        self._write(trial=trial, serial=trial["serial"], outcome=_outcome(trial, "trial"))

    def begin_start(self) -> "str | None":
        """The folder to run from. A trial gets one start, so that any crash or hang ends it."""
        trial = self.record["trial"]
        if trial and trial["started"]:
            self.roll_back("the gateway stopped or hung before it had proved healthy")
        elif trial:
            self._write(trial=dict(trial, started=True))
        return self.path_of(self.record["trial"] or self.record["active"])

    def keep(self, installed: "dict[str, str] | None" = None) -> None:
        """`installed` has fingerprints of what the update overrides, on Linux."""
        trial = self.record["trial"]
        active = {"slot": trial["slot"], "serial": trial["serial"], "installed": installed}
        self._write(active=active, trial=None, outcome=_outcome(trial, "kept"))

    def roll_back(self, reason: str) -> None:
        self._write(trial=None, outcome=_outcome(self.record["trial"], "rolled_back", reason))

    def refuse(self, name: str, reason: str) -> None:
        self._write(outcome=_outcome({"name": name, "serial": None}, "refused", reason))

    def mark_announced(self) -> None:
        self._write(outcome=dict(self.record["outcome"], announced=True))

    def discard(self) -> None:
        """Go back to what was installed. Old bundles stay refused."""
        self._write(active=None, trial=None, outcome=None)

    def _write(self, **changes: "Any") -> None:
        record = dict(self.record, **changes)
        files.make_folder(self.folder)
        files.replace(self._path, json.dumps(record).encode())
        self.record = record


def _outcome(bundle: "dict[str, Any]", state: str, detail: str = "") -> "dict[str, Any]":
    return {"name": bundle["name"], "serial": bundle["serial"], "state": state, "detail": detail}
