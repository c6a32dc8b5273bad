"""What only ERCOT and the scheduling entity know: a unit's statuses, and the grid's events."""

from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import numpy as np

from setwatt_host.markets.grid import Edges
from setwatt_host.markets.required_cells import required_choices
from setwatt_host.readers import Column, FileOptions, Table, read_table, read_times
from setwatt_host.readers.zones import CENTRAL
from setwatt_host.trace import Flags

_AFTER_OUTAGE_S = 20 * 60


class Condition(StrEnum):
    ONTEST = "ontest"
    STARTUP = "startup"
    EMERGENCY_BASE_POINT = "emergency_base_point"
    NOT_RELEASED = "not_released"
    FORCED_OUTAGE = "forced_outage"
    FORCED_DERATE = "forced_derate"
    WAN_DOWN = "wan_down"
    ABNORMAL = "abnormal"
    RRS_DEPLOYED = "rrs_deployed"
    ECRS_DEPLOYED = "ecrs_deployed"
    MUST_RUN = "must_run"
    CONSTANT_FREQUENCY = "constant_frequency"
    NO_OFFER_CURVE = "no_offer_curve"
    QUICK_START = "quick_start"
    EEA = "eea"


UNCOUNTED = (
    *(Condition.ONTEST, Condition.STARTUP, Condition.EMERGENCY_BASE_POINT, Condition.NOT_RELEASED),
    *(Condition.FORCED_OUTAGE, Condition.FORCED_DERATE, Condition.WAN_DOWN, Condition.ABNORMAL),
)
EXEMPT = (
    *(Condition.ONTEST, Condition.EMERGENCY_BASE_POINT, Condition.RRS_DEPLOYED),
    *(Condition.ECRS_DEPLOYED, Condition.MUST_RUN, Condition.CONSTANT_FREQUENCY),
)
GENERATOR_EXEMPT = (*EXEMPT, Condition.STARTUP, Condition.NO_OFFER_CURVE, Condition.QUICK_START)
_COLUMNS = [
    Column("start", ("from", "begin", "start time", "time")),
    Column("end", ("to", "until", "end time")),
    Column("condition", ("status", "event")),
]


@dataclass(frozen=True)
class Conditions:
    spans_s: tuple[tuple[Condition, int, int], ...] = ()
    notes: tuple[str, ...] = ()

    def of(self, *kinds: Condition) -> list[tuple[int, int]]:
        return sorted({(start_s, end_s) for kind, start_s, end_s in self.spans_s if kind in kinds})

    def touch(self, edges: Edges, *kinds: Condition) -> Flags:
        """The intervals in which one of these held at any time."""
        found = np.zeros(len(edges) - 1, dtype=np.bool_)
        for start_s, end_s in self.of(*kinds):
            found |= (edges[:-1] < end_s) & (start_s < edges[1:])
        return found


def read_conditions(path: Path | str, options: FileOptions | None = None) -> Conditions:
    table = read_table(path, _COLUMNS, options)
    kinds = required_choices(table, "condition", Condition)
    # ERCOT sets how long a forced outage is excused, so that row needs no end.
    timed = [kind is not Condition.FORCED_OUTAGE for kind in kinds]
    ends_s = iter(_times_s(table.where(timed), "end") if any(timed) else ())
    spans_s = []
    for row, (kind, start_s) in enumerate(zip(kinds, _times_s(table, "start"), strict=True)):
        end_s = next(ends_s) if timed[row] else start_s + _AFTER_OUTAGE_S
        if end_s <= start_s:
            raise table.error(row, "end", "is not after its start. Correct it")
        spans_s.append((kind, start_s, end_s))
    return Conditions(tuple(spans_s), tuple(table.notes))


def _times_s(table: Table, name: str) -> list[int]:
    times_s: list[int] = read_times(
        replace(table, fields={"time": table.fields[name]}), CENTRAL
    ).time_s.tolist()
    return times_s
