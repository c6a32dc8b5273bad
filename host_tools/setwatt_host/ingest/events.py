"""Public names of release 1."""

from setwatt.journal import Event
from setwatt_host.store.events import AlarmSpan, stored_alarms, stored_events

__all__ = ["AlarmSpan", "Event", "stored_alarms", "stored_events"]
