"""The firmware's own `Unit`, wired to a plant model and stepped in virtual time."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isnan

import numpy as np

from setwatt.journal import Event, Journal
from setwatt.platform.clock import Clock
from setwatt.settings import UnitSettings
from setwatt.telemetry.record import READING_SECONDS, RECORD_SECONDS, Figure, Record
from setwatt.unit import Unit
from setwatt_host.batches.records import records_to_trace
from setwatt_host.sim.plants import Plant
from setwatt_host.site.control import ControlKeys
from setwatt_host.trace import Trace

SCAN_MS = 1000
RULES = "pjm-2015"


@dataclass(frozen=True)
class Run:
    trace: Trace
    # The gateway's own score of each whole hour, under `RULES`.
    hours: list[Figure]
    alarms: list[Event]
    # How far the unit itself travelled, without its meter's noise.
    movement_mw: float

    @property
    def score(self) -> float | None:
        """The mean of the hours; None if the run was too short to close one."""
        scores = [hour.values["score_ppm"] / 1e6 for hour in self.hours]
        return sum(scores) / len(scores) if scores else None


class VirtualClock(Clock):
    """Unix time, which serves as the monotonic time too."""

    def __init__(self, time_ms: int) -> None:
        super().__init__()
        self.time_ms = time_ms

    def now_ms(self) -> int:
        return self.time_ms

    def utc_ms(self) -> int:
        return self.time_ms


class Rig:
    def __init__(self, keys: ControlKeys, plant: Plant, start_s: int) -> None:
        """The first scan is at the first boundary of a record from `start_s`."""
        self.clock = VirtualClock((start_s + -start_s % RECORD_SECONDS) * 1000)
        journal = Journal(self.clock)
        self._events: list[Event] = []
        journal.listeners.append(self._events.append)
        settings: UnitSettings = {
            "id": "simulated",
            "control": keys.control_settings(),
            "terms": keys.market_terms(RULES),
            "measured": ["actual"],
            "stale_ms": SCAN_MS,
        }
        self.unit = Unit(settings, self.clock, journal)
        self._source = keys.sources()[0]
        self._plant = plant
        self._metered_mw = plant.output_mw
        self._records = array("q")
        self._commands_mw = array("d")
        self._hours: list[Figure] = []
        self._movement_mw = 0.0

    def scan(self, orders: dict[str, int] | None = None) -> None:
        """Read the unit, take any orders, decide and record; then let one scan's time pass."""
        unit, plant = self.unit, self._plant
        unit.observe({"actual": round(self._metered_mw * 1000)})
        if orders:
            taken = {n: v for n, v in orders.items() if not unit.refusal(self._source, n, v)}
            unit.order(self._source, taken)
        else:
            unit.step()
        command_kw = unit.controller.command_kw
        command_mw = None if command_kw is None else command_kw / 1000
        if self.clock.time_ms % (READING_SECONDS * 1000) == 0:
            self._record(command_mw)
        before_mw = plant.output_mw
        self._metered_mw = plant.step(command_mw, SCAN_MS / 1000)
        self._movement_mw += abs(plant.output_mw - before_mw)
        self.clock.time_ms += SCAN_MS

    def result(self) -> Run:
        records = np.array(self._records, dtype=np.int64).reshape(-1, len(Record._fields))
        trace = records_to_trace(records)
        # A record has the command at one of its two readings; here both are known.
        trace = replace(trace, command_mw=np.array(self._commands_mw[: len(trace)]))
        alarms = [event for event in self._events if event.name == "alarm"]
        return Run(trace, self._hours, alarms, self._movement_mw)

    def _record(self, command_mw: float | None) -> None:
        self._commands_mw.append(np.nan if command_mw is None else command_mw)
        record, figures = self.unit.take_reading(self.clock.time_ms // 1000)
        if record:
            self._records.extend(record)
            self._hours += [figure for figure in figures if figure.kind == RULES]


def follow(
    schedule: Trace,
    keys: ControlKeys,
    plant: Plant,
    on_progress: Callable[[float, float], None] | None = None,
) -> Run:
    """Send the setpoints, basepoints and assignments of `schedule`. In a gap, nothing is sent."""
    rig = Rig(keys, plant, schedule.start_s)
    columns_mw = (schedule.setpoint_mw, schedule.basepoint_mw, schedule.assigned_mw)
    rows_kw = np.column_stack(columns_mw) * 1000
    sent_basepoint_kw = sent_assigned_kw = None
    for index, row in enumerate(rows_kw):
        if on_progress and index % 1000 == 0:
            on_progress(index, len(rows_kw))
        end_ms = (schedule.start_s + (index + 1) * schedule.period_s) * 1000
        if rig.clock.time_ms >= end_ms:
            continue
        setpoint_kw, basepoint_kw, assigned_kw = row.tolist()
        orders = {} if isnan(setpoint_kw) else {"setpoint": round(setpoint_kw)}
        if basepoint_kw != sent_basepoint_kw and not isnan(basepoint_kw):
            orders["basepoint"], sent_basepoint_kw = round(basepoint_kw), basepoint_kw
        if assigned_kw != sent_assigned_kw and not isnan(assigned_kw):
            orders["assignment"], sent_assigned_kw = round(assigned_kw), assigned_kw
        rig.scan(orders)
        while rig.clock.time_ms < end_ms:
            rig.scan()
    return rig.result()


def step_test(
    keys: ControlKeys, plant: Plant, step_mw: float, start_s: int
) -> tuple[Run, list[str]]:
    """The console's step test, and its report. ValueError if the unit cannot take that step."""
    rig = Rig(keys, plant, start_s)
    controller = rig.unit.controller
    rig.scan({"setpoint": round(plant.output_mw * 1000)})
    controller.start_step_test(rig.clock.time_ms, round(step_mw * 1000))
    while controller.local_hold:
        rig.scan()
    return rig.result(), controller.step_test_report()
