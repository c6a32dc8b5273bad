"""One resource as the ISO deals with it: what is asked of it, and what was seen."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from setwatt_host.site.control import ControlKeys
from setwatt_host.site.fields import thousandths

_FORMS = ("setpoint", "regulation", "basepoint")
_SETTLING_S = 60
_LONGEST_MOVE_S = 1800


class Moves(NamedTuple):
    """The sizes of a rehearsal's moves, which go by the unit's range, rate and deadband."""

    start_mw: float
    step_mw: float
    tolerance_mw: float
    settle_s: int
    # The stretches between forbidden regions, lowest first.
    bands: list[tuple[float, float]]


def plan_moves(keys: ControlKeys) -> Moves:
    edges = [keys.low_mw, *(mw for ends in sorted(keys.forbidden_mw) for mw in ends), keys.high_mw]
    bands = list(pairwise(edges))[::2]
    low_mw, high_mw = max(bands, key=lambda band: band[1] - band[0])
    range_mw = keys.high_mw - keys.low_mw
    tolerance_mw = keys.deadband_mw + range_mw / 200 + 0.002
    usual_mw = min(keys.regulation_mw or range_mw / 10, keys.ramp_mw_per_min)
    step_mw = min(max(usual_mw, 3 * tolerance_mw), (high_mw - low_mw) / 4)
    move_s = min(2 * 60 * step_mw / keys.ramp_mw_per_min, _LONGEST_MOVE_S)
    # Above the middle, so that a store is not at rest.
    start_mw = low_mw + 0.7 * (high_mw - low_mw)
    return Moves(start_mw, step_mw, tolerance_mw, round(move_s + _SETTLING_S), bands)


class Orders:
    """Asks for megawatts by whichever points the ISO has."""

    def __init__(self, keys: ControlKeys, can_order: Callable[[str], bool], at_mw: float) -> None:
        self._can_order = can_order
        self.forms = [form for form in _FORMS if can_order(form)]
        is_given = keys.basepoint_mw is not None and not can_order("basepoint")
        self.basepoint_mw = (keys.basepoint_mw or 0) if is_given else at_mw
        self._standing = {"basepoint": thousandths(at_mw), "regulate": 1, "agc_state": 1}

    def order_active(self) -> None:
        self._standing["agc_state"] = 1

    def asking(self, mw: float) -> dict[str, int]:
        """A standing order goes only once, as from an ISO that repeats nothing."""
        orders = {name: value for name, value in self._standing.items() if self._can_order(name)}
        self._standing = {}
        for form in self.forms[:1]:
            orders[form] = thousandths(mw - self.basepoint_mw * (form == "regulation"))
        return orders


class Sample(NamedTuple):
    time_s: int
    asked_mw: float  # NaN while the ISO sends nothing
    register_mw: float
    is_obeyed: bool
    output_mw: float
    read: dict[str, float | None]  # by the ISO, in kW. None has bad quality

    @property
    def read_mw(self) -> float:
        kw = self.read.get("actual")
        return math.nan if kw is None else kw / 1000
