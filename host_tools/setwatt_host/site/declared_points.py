"""What a site's own points are: the gateway reads them only to pass them on."""

import re
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator

from setwatt_host.quantities import FLAG, QUANTITIES, Dnp3, Measure, Quantity

MAX_DECLARED = 64
BINARY = Quantity(FLAG, "read", Dnp3(None, 1))


def analog(unit: str) -> Quantity:
    """It is counted as the gateway's own points in that unit are, but may have any value."""
    for each in QUANTITIES.values():
        if each.modbus == "read" and each.reported and each.measure.unit == unit:
            measure = replace(each.measure, range=None, dnp3_counts=each.measure.counts)
            return Quantity(measure, "read", Dnp3(None, 2, each.reported.deadband))
    return Quantity(Measure(unit, 1000), "read", Dnp3(None, 2))


def check_name(name: str) -> None:
    if name in QUANTITIES:
        raise ValueError(
            f"{name} is one of the gateway's own points; map it in [unit.modbus.points], or "
            "choose another name"
        )
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,14}", name):
        raise ValueError(
            f"{name[:40]!r} cannot name a point; use up to 15 of a to z, 0 to 9 and _, with a "
            "letter first"
        )


def _fits_a_console(unit: str) -> str:
    if not re.fullmatch(r"[!-~]{1,8}", unit):
        raise ValueError('give up to 8 ASCII characters without a space, such as "MW" or "tap"')
    return unit


UnitName = Annotated[str, AfterValidator(_fits_a_console)]
