"""Finds, in a gateway's signed events, where it went back to an older bundle or version."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from setwatt_host.store.software import Software
from setwatt_host.verify.findings import Findings
from setwatt_host.words import when

SOFTWARE_EVENTS = ("started", "update_trial", "update_kept", "update_running")
_STARTED = re.compile(r"setwatt ([^\s,]+)(?:, bundle (\d{1,20})( on trial)?)?")
_BUNDLE = re.compile(r"bundle (\d{1,20})")


class SoftwareEvent(NamedTuple):
    received_s: int
    chain: str
    sequence: int
    time_ms: int
    name: str
    detail: str


class _Start(NamedTuple):
    event: SoftwareEvent
    software: Software
    on_trial: bool


def note_going_back(events: list[SoftwareEvent], notes: Findings) -> None:
    newest = last = None
    for event, software, on_trial in _starts(events):
        if on_trial:  # its rollback is no step back
            continue
        if newest and software != last and software.is_behind(newest):
            detail = (
                f"at {when(event.time_ms // 1000)} it went back from {newest} to {software}; "
                "check its limits, and send it a new bundle"
            )
            notes.add("went_back", detail, event.chain, event.sequence)
        newest, last = software.or_newer(newest), software


def _starts(events: list[SoftwareEvent]) -> list[_Start]:
    """Release 1 names its bundle only in the events that follow `started`."""
    starts: list[_Start] = []
    for event in _in_order(events):
        if event.name == "started" and (said := _STARTED.match(event.detail)):
            software = Software(said[1], int(said[2]) if said[2] else None)
            starts.append(_Start(event, software, bool(said[3])))
        elif starts and (said := _BUNDLE.match(event.detail)):
            software = Software(starts[-1].software.version, int(said[1]))
            starts[-1] = _Start(starts[-1].event, software, event.name == "update_trial")
    return starts


def _in_order(events: list[SoftwareEvent]) -> Iterator[SoftwareEvent]:
    """Chains go by their arrival, since a gateway may start with a wrong clock."""
    arrival: dict[str, tuple[int, int]] = {}
    for event in sorted(events):
        arrival.setdefault(event.chain, (event.received_s, event.time_ms))
    chain_of: dict[tuple[int, str, str], str] = {}
    for event in sorted(events, key=lambda each: (arrival[each.chain], each.chain, each.sequence)):
        # What a gateway sends again in a new chain counts once.
        if chain_of.setdefault(event[3:], event.chain) == event.chain:
            yield event
