"""The bounded queue between the control cycle, which never waits, and the disk."""

from setwatt.platform.clock import wire_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.journal import Event, Journal
    from setwatt.platform.clock import Clock

MAX_QUEUED = 2048
STALLED_AFTER_MS = 30_000
# Events draw on an allowance. Once half of it is spent, only those unlike the recent ones pass, so
# that one chattering alarm cannot crowd out a technician's action.
EVENT_ALLOWANCE = 128
EVENT_REFILL_MS = 2000
_RECENT_KINDS = 16


class Intake:
    def __init__(self, clock: "Clock", journal: "Journal") -> None:
        self._clock = clock
        self._journal = journal
        self._entries: "list[list[Any]]" = []
        self._moved_ms = 0
        self._records_lost = 0
        self._events_dropped = 0
        self._allowance_full_ms = clock.now_ms()
        self._recent_kinds: "list[tuple[str, str, str]]" = []
        journal.listeners.append(self._add_event)

    def add_record(self, entry: "list[Any]") -> None:
        if not self._add(entry):
            self._records_lost += 1
        if self._records_lost or wire_ms() - self._moved_ms > STALLED_AFTER_MS:
            self._journal.alarm(
                "spool_stalled",
                "",
                "the disk does not finish a write, so records wait in memory; check the disk",
            )

    def take(self) -> "list[Any] | None":
        """The oldest entry for the open batch. What was left out is reported after the rest."""
        self._moved_ms = wire_ms()
        if not self._entries:
            lost, self._records_lost = self._records_lost, 0
            if lost:
                detail = "%d records found no room in memory while the disk stalled" % lost
                self._entries.append(["event", self._clock.utc_ms(), "records_lost", "", detail])
            self._journal.clear("spool_stalled")
        if self._entries:
            return self._entries.pop(0)
        dropped, self._events_dropped = self._events_dropped, 0
        return ["dropped", dropped] if dropped else None

    def _add(self, entry: "list[Any]") -> bool:
        if not self._entries:
            self._moved_ms = wire_ms()
        if len(self._entries) >= MAX_QUEUED:
            return False
        self._entries.append(entry)
        return True

    def _add_event(self, event: "Event") -> None:
        entry = ["event", event.time_ms, event.name, event.unit, event.detail]
        if not (self._admits(event) and self._add(entry)):
            self._events_dropped += 1

    def _admits(self, event: "Event") -> bool:
        now_ms = self._clock.now_ms()
        spent = max(0, self._allowance_full_ms - now_ms) // EVENT_REFILL_MS
        alarm_name = event.detail.split(":")[0] if event.name.startswith("alarm") else ""
        kind = (event.name, event.unit, alarm_name)
        repeated = kind in self._recent_kinds
        if spent >= (EVENT_ALLOWANCE // 2 if repeated else EVENT_ALLOWANCE):
            return False
        if not repeated:
            self._recent_kinds = self._recent_kinds[1 - _RECENT_KINDS :] + [kind]
        self._allowance_full_ms = max(self._allowance_full_ms, now_ms) + EVENT_REFILL_MS
        return True
