"""Plays the ISO's schedule against the gateway and the plant, a second at a time."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from setwatt_host.demo.registers import RegisterBank
from setwatt_host.demo.stage import Stage
from setwatt_host.sim.plants import Plant
from setwatt_host.site.fields import thousandths
from setwatt_host.trace import Trace


class Moment(NamedTuple):
    time_s: int
    setpoint_mw: float
    actual_mw: float


def play(
    stage: Stage, schedule: Trace, plant: Plant, unit: RegisterBank, speed: float
) -> Iterator[Moment]:
    """The stage's clock starts a second before the schedule. `speed` is a ceiling."""
    began = time.monotonic()
    dispatch = {"basepoint": schedule.basepoint_mw[0], "assignment": schedule.assigned_mw[0]}
    for elapsed_s in range(schedule.end_s - schedule.start_s):
        index, since_s = divmod(elapsed_s, schedule.period_s)
        setpoint_mw = float(schedule.setpoint_mw[index])
        if since_s == 0 and not math.isnan(setpoint_mw):
            orders = dispatch | {"setpoint": setpoint_mw}
            stage.order({name: thousandths(float(mw)) for name, mw in orders.items()})
            dispatch = {}
            stage.conductor.advance(0)
        unit.actual_mw = plant.step(unit.setpoint_mw, 1)
        stage.conductor.advance(1000)
        yield Moment(schedule.start_s + elapsed_s, setpoint_mw, unit.actual_mw)
        time.sleep(max(0, began + elapsed_s / speed - time.monotonic()))
