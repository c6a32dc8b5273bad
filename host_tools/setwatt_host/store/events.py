"""The events and alarms that a gateway has signed."""

from dataclasses import dataclass, replace

from setwatt.journal import Event as Event
from setwatt_host.batches.payload import read_batch
from setwatt_host.store import index
from setwatt_host.store.archives import archived_files
from setwatt_host.store.database import Database, Location
from setwatt_host.store.rows import read_stored
from setwatt_host.store.schema import open_store
from setwatt_host.store.spans import minus
from setwatt_host.words import TIME_LIMIT_S

_RECOVERY_MS = 2000


@dataclass(frozen=True)
class AlarmSpan:
    name: str
    # "" for the gateway as a whole.
    unit: str
    detail: str
    raised_ms: int
    # None if it was still active at the end of the span that was asked for.
    cleared_ms: int | None = None


def stored_events(
    db: Location,
    gateway: str | None = None,
    unit: str | None = None,
    start_s: int = 0,
    end_s: int = TIME_LIMIT_S,
    chain: str | None = None,
) -> list[Event]:
    """Those in start_s <= t < end_s, by time. A unit's include the gateway's own."""
    with open_store(db) as database:
        gateway = index.choose_gateway(database, gateway)
        admit = index.admission(database, gateway, chain)
        return _events(database, gateway, unit, range(start_s, end_s), admit)


def _events(
    database: Database, gateway: str, unit: str | None, span_s: range, admit: index.Admit
) -> list[Event]:
    events: list[Event] = []
    chain_of: dict[Event, str] = {}
    for stored in index.stored_between(database, gateway, [index.EVENTS], span_s, admit):
        for event in read_stored(database, gateway, stored, read_batch).events:
            in_span = event.time_ms // 1000 in span_s
            wanted = in_span and (unit is None or event.unit in ("", unit))
            # What a gateway sends again in a new chain counts once.
            if wanted and chain_of.setdefault(event, stored.chain) == stored.chain:
                events.append(event)
    return sorted(events, key=lambda event: event.time_ms)


def stored_alarms(
    db: Location,
    gateway: str | None = None,
    unit: str | None = None,
    start_s: int = 0,
    end_s: int = TIME_LIMIT_S,
) -> list[AlarmSpan]:
    """Those active at some time in start_s <= t < end_s, however long before they were raised."""
    active: dict[tuple[str, str], AlarmSpan] = {}
    ended = []
    for event in _before(db, gateway, unit, start_s) + stored_events(
        db, gateway, unit, start_s, end_s
    ):
        name, _, detail = event.detail.partition(": ")
        key = (name, event.unit)
        if event.name == "alarm":
            active.setdefault(key, AlarmSpan(name, event.unit, detail, event.time_ms))
        elif event.name == "alarm_cleared" and key in active:
            ended.append(replace(active.pop(key), cleared_ms=event.time_ms))
        elif event.name == "started":
            # A restart forgets every alarm, and raises again those whose cause remains.
            over = [key for key, alarm in active.items() if _before_start(alarm, event)]
            ended += [replace(active.pop(key), cleared_ms=event.time_ms) for key in over]
    in_span = [alarm for alarm in ended if (alarm.cleared_ms or 0) >= start_s * 1000]
    return sorted([*in_span, *active.values()], key=lambda alarm: alarm.raised_ms)


def _before(db: Location, gateway: str | None, unit: str | None, end_s: int) -> list[Event]:
    """The earlier events that are at hand: an archive that was taken away must stop no report."""
    with open_store(db) as database:
        gateway = index.choose_gateway(database, gateway)
        admit = index.admission(database, gateway, None)
        absent = [file for file in archived_files(database, gateway) if not file.find(database)]

        def at_hand(chain: str, numbers: list[range]) -> list[range]:
            return minus(admit(chain, numbers), [f.span for f in absent if f.chain == chain])

        return _events(database, gateway, unit, range(end_s), at_hand)


def _before_start(alarm: AlarmSpan, started: Event) -> bool:
    """Recovery of the spool raises its alarms a moment before the gateway says it has started."""
    return bool(alarm.raised_ms < started.time_ms - _RECOVERY_MS)
