"""Public names of release 1."""

from setwatt_host.store.events import AlarmSpan, Event, stored_alarms, stored_events

__all__ = ["AlarmSpan", "Event", "stored_alarms", "stored_events"]
