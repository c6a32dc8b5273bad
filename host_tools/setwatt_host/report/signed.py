"""What a store knows beyond the readings: alarms, events, and whether the signatures hold."""

from collections import Counter
from dataclasses import dataclass

from setwatt_host.store.events import AlarmSpan, Event, stored_alarms, stored_events
from setwatt_host.store.traces import stored_trace
from setwatt_host.verify import Verification

# Shown as spans, from raising to clearing.
_ALARM_EVENTS = ("alarm", "alarm_cleared", "alarm_acknowledged")


@dataclass(frozen=True)
class Store:
    """Where a report's trace came from. The ids may be left out as for `stored_trace`."""

    db: str
    gateway: str | None = None
    unit: str | None = None
    verification: Verification | None = None


@dataclass(frozen=True)
class Signed:
    gateway: str
    unit: str
    alarms: list[AlarmSpan]
    events: list[Event]
    verification: Verification | None

    def alarms_during(self, start_s: int, end_s: int) -> Counter[str]:
        return Counter(
            alarm.name
            for alarm in self.alarms
            if alarm.raised_ms < end_s * 1000
            and (alarm.cleared_ms is None or alarm.cleared_ms >= start_s * 1000)
        )

    def events_during(self, start_s: int, end_s: int) -> list[Event]:
        return [event for event in self.events if start_s <= event.time_ms // 1000 < end_s]


def read_signed(store: Store, start_s: int, end_s: int) -> Signed:
    chosen = stored_trace(store.db, store.gateway, store.unit)
    scope = store.db, chosen.gateway, chosen.unit, start_s, end_s
    events = [event for event in stored_events(*scope) if event.name not in _ALARM_EVENTS]
    return Signed(chosen.gateway, chosen.unit, stored_alarms(*scope), events, store.verification)
