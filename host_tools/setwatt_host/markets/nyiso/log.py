"""The operating log: what NYISO said or did that no meter shows, such as a request by telephone."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from setwatt_host.markets.clock import month_of
from setwatt_host.markets.money import LARGEST, ZERO
from setwatt_host.markets.required_cells import required_choices
from setwatt_host.readers import EASTERN, TIME_COLUMNS, Column, FileOptions, read_table, read_times


class Event(StrEnum):
    TRIP = "trip"
    COST_GUARANTEE = "cost_guarantee"
    MARGIN_ASSURANCE = "margin_assurance"
    REACTIVE_REQUEST = "reactive_request"
    FULL_LAG = "full_lag"
    FULL_LEAD = "full_lead"
    BACKED_DOWN = "backed_down"
    VOLTAGE_FAILURE = "voltage_failure"
    CONTINGENCY_FAILURE = "contingency_failure"
    REPLACEMENT_COST = "replacement_cost"
    VOLTAGE_PAYMENT = "voltage_payment"
    CAPABILITY_TEST = "capability_test"
    BLACK_START_PASSED = "black_start_passed"
    BLACK_START_FAILED = "black_start_failed"


_DOLLARS = "the dollars", 0
# The events that need a value: what it is, and the least.
_VALUES = {
    Event.COST_GUARANTEE: _DOLLARS,
    Event.MARGIN_ASSURANCE: _DOLLARS,
    Event.REPLACEMENT_COST: _DOLLARS,
    Event.VOLTAGE_PAYMENT: ("the month's dollars", -LARGEST),
    Event.REACTIVE_REQUEST: ("the MVAr, lagging positive", -LARGEST),
    Event.BACKED_DOWN: ("the dispatch in MW before the order", 0),
}
_LASTING = (Event.TRIP, Event.BACKED_DOWN)
_COLUMNS = [*TIME_COLUMNS, Column("event"), Column("value", required=False)]
_COLUMNS += [Column("minutes", required=False)]


class Entry(NamedTuple):
    start_s: int
    end_s: int
    event: Event
    value: Decimal = ZERO


@dataclass(frozen=True)
class Log:
    entries: Sequence[Entry] = ()
    """In order of time."""
    notes: tuple[str, ...] = ()

    def of(self, *events: Event) -> list[Entry]:
        return [entry for entry in self.entries if entry.event in events]


def dollars_in(entries: Sequence[Entry], start_s: int, end_s: int) -> Decimal:
    return sum((entry.value for entry in entries if start_s <= entry.start_s < end_s), ZERO)


def read_log(path: Path | str, options: FileOptions | None = None) -> Log:
    table = read_table(path, _COLUMNS, options)
    times_s = read_times(table, EASTERN).time_s.tolist()
    cells = {name: table.decimals(name) for name in ("value", "minutes") if name in table}

    def number(row: int, name: str, meaning: str, least: int) -> Decimal:
        value = cells[name][row] if name in cells else None
        if value is None or not least <= value <= LARGEST:
            problem = f"needs {meaning}, from {least:,} to {LARGEST:,}, in the column {name}"
            raise table.error(row, "event", problem)
        return value

    entries: dict[tuple[int, Event], Entry] = {}
    for row, event in enumerate(required_choices(table, "event", Event)):
        value = number(row, "value", *_VALUES[event]) if event in _VALUES else ZERO
        minutes = number(row, "minutes", "its length", 1) if event in _LASTING else ZERO
        is_monthly = event is Event.VOLTAGE_PAYMENT
        start_s = month_of(times_s[row], EASTERN)[0] if is_monthly else times_s[row]
        entry = Entry(start_s, start_s + round(60 * minutes), event, value)
        if entries.setdefault((entry.start_s, event), entry) != entry:
            time = "month" if is_monthly else "time"
            raise table.error(row, "event", f"differs from an earlier row of this {time}. Keep one")
    return Log(sorted(entries.values()), tuple(table.notes))
