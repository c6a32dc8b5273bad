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
            with Scene(site, folder / str(number), runtime, broker_url, check.place) as scene:
                try:
                    check.play(scene.open())
                except (ConnectionError, TimeoutError) as error:
                    raise scene.failure(f"failed in the check '{check.name}': {error}") from error
                results = [
                    Result(check, p.name, not p.failure, p.failure or p.summary, alarms, p.samples)
                    for p in scene.parts
                    if p.is_plant or not check.is_for_plants
                    for alarms in [scene.alarms(p)]
                ]
            yield from results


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
    return found
