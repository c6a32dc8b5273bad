"""Where the units of a plant start a rehearsal, and what the plant amounts to with all running."""

from collections.abc import Callable, Sequence

from setwatt_host.rehearse.resource import Moves, plan_moves
from setwatt_host.site.control import ControlKeys


def as_one_unit(plant: ControlKeys, units: Sequence[ControlKeys]) -> ControlKeys:
    return plant.model_copy(
        update={
            "low_mw": max(plant.low_mw, sum(unit.low_mw for unit in units)),
            "deadband_mw": sum(unit.deadband_mw for unit in units),
            "storage": all(unit.storage for unit in units),
        }
    )


def band_at(unit: ControlKeys, mw: float) -> tuple[float, float]:
    """The nearest stretch between forbidden regions."""
    return min(plan_moves(unit).bands, key=lambda band: max(band[0] - mw, mw - band[1]))


def place_units(
    whole: ControlKeys, units: Sequence[ControlKeys], place: Callable[[Moves], float]
) -> list[float]:
    """Each where it would start alone, unless the total would be within a step of a limit."""
    places_mw = [place(plan_moves(unit)) for unit in units]
    if len(units) == 1:
        return places_mw
    step_mw = plan_moves(whole).step_mw
    total_mw = min(max(sum(places_mw), whole.low_mw + step_mw), whole.high_mw - step_mw)
    for may_cross in (False, True):
        for at, unit in enumerate(units):
            wanted_mw = places_mw[at] + total_mw - sum(places_mw)
            low_mw, high_mw = band_at(unit, wanted_mw if may_cross else places_mw[at])
            places_mw[at] = min(max(wanted_mw, low_mw), high_mw)
    return places_mw
