"""Events and alarms. Each goes to the log, the console and the signed telemetry."""

from collections import namedtuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.platform.clock import Clock

RECENT_EVENTS = 64
MAX_DETAIL_CHARACTERS = 200

# `unit` is "" for the gateway as a whole. `name` is a fixed lower_case word; `detail` is prose.
Event = namedtuple("Event", ("time_ms", "name", "unit", "detail"))


class Alarm:
    def __init__(self, name: str, unit: str, detail: str, since_ms: int) -> None:
        self.name = name
        self.unit = unit
        self.detail = detail
        self.since_ms = since_ms
        self.active = True
        self.acknowledged = False


class Journal:
    """An alarm stays listed until it has both cleared and been acknowledged."""

    def __init__(self, clock: "Clock") -> None:
        self._clock = clock
        self.listeners: "list[Callable[[Event], None]]" = []
        self.recent: "list[Event]" = []
        self.alarms: "dict[tuple[str, str], Alarm]" = {}

    def event(self, name: str, unit: str = "", detail: str = "") -> None:
        event = Event(self._clock.utc_ms(), name, unit, detail[:MAX_DETAIL_CHARACTERS])
        self.recent.append(event)
        del self.recent[:-RECENT_EVENTS]
        for listener in self.listeners:
            listener(event)

    def alarm(self, name: str, unit: str, detail: str) -> None:
        """Raise an alarm; `detail` says what is wrong and what to check. Repeats are silent."""
        alarm = self.alarms.get((name, unit))
        if alarm and alarm.active:
            alarm.detail = detail
            return
        self.alarms[name, unit] = Alarm(name, unit, detail, self._clock.utc_ms())
        self.event("alarm", unit, name + ": " + detail)

    def clear(self, name: str, unit: str = "") -> None:
        """The alarm's cause is gone. Silent if it was not active."""
        alarm = self.alarms.get((name, unit)) if self.alarms else None  # a key allocates
        if alarm and alarm.active:
            alarm.active = False
            if alarm.acknowledged:
                del self.alarms[name, unit]
            self.event("alarm_cleared", unit, name)

    def acknowledge(self, alarm: Alarm) -> None:
        alarm.acknowledged = True
        if not alarm.active:
            self.alarms.pop((alarm.name, alarm.unit), None)
        self.event("alarm_acknowledged", alarm.unit, alarm.name)

    def has_alarm(self, unit: str) -> bool:
        """Whether the unit has any of `active_alarms`. This is asked at every scan."""
        for key in self.alarms:
            if self.alarms[key].active and (key[1] == unit or not key[1]):
                return True
        return False

    def active_alarms(self, unit: "str | None" = None) -> "list[Alarm]":
        """All of them, or those of one unit and of the gateway as a whole."""
        return [
            alarm
            for alarm in self.alarms.values()
            if alarm.active and (unit is None or alarm.unit in ("", unit))
        ]


class UnitJournal:
    """The journal, with one unit's id filled in."""

    def __init__(self, journal: Journal, unit_id: str) -> None:
        self._journal = journal
        self._unit_id = unit_id

    def event(self, name: str, detail: str = "") -> None:
        self._journal.event(name, self._unit_id, detail)

    def alarm(self, name: str, detail: str) -> None:
        self._journal.alarm(name, self._unit_id, detail)

    def clear(self, name: str) -> None:
        self._journal.clear(name, self._unit_id)
