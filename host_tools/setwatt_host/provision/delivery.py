"""Hands a bundle to a gateway, and follows it until it is kept, refused or rolled back."""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from setwatt.errors import StartupError
from setwatt.update import SUFFIX
from setwatt.update.bundle import MAGIC, MAX_BUNDLE_BYTES
from setwatt.update.slots import Slots
from setwatt_host.atomic_files import write_private
from setwatt_host.errors import CheckError, InputError

_LOOK_EVERY_S = 0.1
_FINAL_STATES = ("kept", "refused", "rolled_back")


@dataclass(frozen=True)
class Progress:
    """`state` is waiting, receiving, installing or trial, and at last one of _FINAL_STATES."""

    state: str
    detail: str = ""
    received: int = 0

    @property
    def is_final(self) -> bool:
        return self.state in _FINAL_STATES


def read_bundle(path: Path) -> bytes:
    limit = max(MAX_BUNDLE_BYTES.values())
    with path.open("rb") as file:
        bundle = file.read(limit + 1)
    if not bundle.startswith(MAGIC[:-1]) or len(bundle) > limit:
        raise InputError(f"{path} is not a bundle. Make one with `setwatt bundle`.")
    return bundle


def follow(
    look: Callable[[], Progress], timeout_s: float, report: Callable[[Progress], None]
) -> Progress:
    """The final state, or else the one that has not changed for `timeout_s`."""
    last, changed_s = Progress("waiting"), time.monotonic()
    while True:
        progress = look()
        if progress != last:
            last, changed_s = progress, time.monotonic()
            report(progress)
        if progress.is_final or time.monotonic() - changed_s >= timeout_s:
            return progress


class LocalDelivery:
    """For a gateway on this machine: the bundle is dropped in its state folder."""

    def __init__(self, state: Path, bundle: bytes) -> None:
        self._state = state
        self._name = secrets.token_hex(8)
        self.path = state / (self._name + SUFFIX)
        with _as_owner_of(state):
            write_private(self.path, bundle)

    def look(self) -> Progress:
        time.sleep(_LOOK_EVERY_S)
        outcome = read_slots(self._state).record["outcome"]
        if outcome and outcome["name"] == self._name:
            return Progress(outcome["state"], outcome["detail"])
        return Progress("waiting" if self.path.exists() else "installing")


def read_slots(state: Path) -> Slots:
    try:
        return Slots(str(state / "slots"))
    except StartupError as error:
        raise CheckError(str(error)) from None


def discard_update(state: Path) -> bool:
    """Have a gateway on this machine run its installed site again. False if it already does."""
    with _as_owner_of(state):
        slots = read_slots(state)
        in_force = bool(slots.record["active"] or slots.record["trial"])
        if in_force:
            slots.discard()
    return in_force


@contextmanager
def _as_owner_of(state: Path) -> Iterator[None]:
    """Under sudo, a private file must still be one that the gateway's user can read."""
    if not state.is_dir():
        raise InputError(
            f"{state} does not exist, so this gateway has not run on this machine. "
            "Reach it over MQTT with `setwatt update send`."
        )
    if os.name != "posix" or os.geteuid():
        yield
        return
    owner, group = state.stat(), os.getegid()
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
