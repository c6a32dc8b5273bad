"""Goes through the checklist, each check with a fresh gateway and a fresh copy of the state."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from setwatt_host.rehearse.checklist import CHECKLIST, Check
from setwatt_host.rehearse.model import is_watched
from setwatt_host.rehearse.resource import Sample
from setwatt_host.rehearse.scene import Scene
from setwatt_host.rehearse.stand_ins import held_units
from setwatt_host.site.model import Site
from setwatt_host.testbed.broker import embedded_broker


class Result(NamedTuple):
    check: Check
    unit: str
    passed: bool
    detail: str
    alarms: list[str]
    samples: list[Sample]


def rehearse(site: Site, runtime: str = "cpython") -> Iterator[Result]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="setwatt-")))
        needs_broker = any(each.source[0] == "mqtt" for each in site.resources())
        broker_url = stack.enter_context(embedded_broker()) if needs_broker else None
        for number, check in enumerate(CHECKLIST):
            if check.is_for_plants and not site.plants:
                continue
            if check.is_for_standby and not _has_standby_in_use(site):
                continue
            own = folder / str(number)
            with Scene(site, own, runtime, broker_url, check.place, check.is_for_standby) as scene:
                try:
                    check.play(scene.open())
                except (ConnectionError, TimeoutError) as error:
                    raise scene.failure(f"failed in the check '{check.name}': {error}") from error
                results = [
                    Result(check, p.name, not p.failure, p.failure or p.summary, alarms, p.samples)
                    for p in scene.parts
                    if p.is_plant or not check.is_for_plants
                    if p.keys.source[0] == "dnp3" or not check.is_for_standby
                    for alarms in [scene.alarms(p)]
                ]
            yield from results


def _has_standby_in_use(site: Site) -> bool:
    is_by_dnp3 = any(each.source[0] == "dnp3" for each in site.resources())
    return bool(is_by_dnp3 and site.dnp3 and site.dnp3.standby)


def _left_out(site: Site) -> Iterator[str]:
    if site.dnp3 and site.dnp3.standby and not _has_standby_in_use(site):
        yield "the standby master"
    if site.dnp3 and site.dnp3.monitor:
        yield "the monitor"
    if site.console.serial is not None:
        yield "the console's line"
    for each in site.resources():
        yield from (f"{each.id}'s orders by {source}" for source in each.source[1:])
    for unit in site.units:
        points = unit.modbus.points.mapped()
        yield from (f"{unit.id}'s {name}" for name in points if name.endswith("_setpoint"))


def remarks(site: Site) -> list[str]:
    """What a pass does not cover."""
    found = [
        f"{name} is held at the real gateway's console. It is rehearsed as if released."
        for name in held_units(site)
    ]
    for unit in site.units:
        if not is_watched(unit):
            found.append(
                f"{unit.id} has no heartbeat or revert time, so its controller cannot tell when "
                "the gateway has stopped, and will go on obeying the last setpoint."
            )
    if left_out := list(_left_out(site)):
        found.append(f"Not rehearsed: {', '.join(left_out)}.")
    return found
