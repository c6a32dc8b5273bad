"""Finds the change to a point's keys that would make it read sensibly.

One point cannot tell a swapped word order from an address that is off by one: either pairs its
high word with the wrong neighbour. But a device makes the same mistake of every point, so each
change is tried on all of them, and the one that makes most of them convincing wins.
"""

from contextlib import suppress
from dataclasses import dataclass

from setwatt.modbus.plausible import is_plausible
from setwatt.modbus.point import ORDERS, Point
from setwatt_host.commission.registers import Refused, RegisterReader, Silent
from setwatt_host.site.modbus_points import PointKeys

_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
# Manuals often number holding register 0 as 40001, input register 0 as 30001, and so on.
_FIRST_NUMBERS = {"holding": 40001, "input": 30001, "discrete": 10001}
_SCALE_POWERS = (-3, -2, -1, 1, 2, 3, -6)


@dataclass(frozen=True)
class Mend:
    """Keys to change in a point, what it would then read, and the usual cause."""

    keys: dict[str, int | float | str]
    reads: str
    cause: str


@dataclass(frozen=True)
class _Change:
    cause: str
    shift: int = 0
    order: str | None = None
    other_table: bool = False
    from_manual: bool = False
    power: int = 0

    def keys_for(self, keys: PointKeys) -> dict[str, int | float | str]:
        first = _FIRST_NUMBERS.get(keys.table, 0) if self.from_manual else 0
        changed: dict[str, int | float | str] = {"address": keys.address + self.shift - first}
        if keys.scale_factor is not None:  # the same manual gave both addresses
            changed["scale_factor"] = max(0, keys.scale_factor + self.shift - first)
        if self.order and (len(keys.addresses) == 2 or (keys.in_register and self._swaps(keys))):
            changed["order"] = self.order
        if self.other_table:
            changed["table"] = _OTHER_TABLE[keys.table]
        if self.power:
            changed["scale"] = float(f"{keys.scale * 10.0**self.power:.9g}")
        return {key: value for key, value in changed.items() if value != getattr(keys, key)}

    def _swaps(self, keys: PointKeys) -> bool:
        return (self.order in ORDERS[:2]) != (keys.order in ORDERS[:2])


_SHIFTS = ((-1, "the manual may count from 1"), (1, "the address is one too low"))
_CHANGES = (
    *(_Change("the device orders its bytes differently", order=order) for order in ORDERS),
    *(_Change(cause, shift=shift) for shift, cause in _SHIFTS),
    _Change("the manual's numbers start at 40001 or the like", from_manual=True),
    _Change("the value is in the other table", other_table=True),
    *(_Change("the register counts in another unit", power=power) for power in _SCALE_POWERS),
    *(
        _Change(cause + ", and the byte order differs", shift=shift, order=order)
        for shift, cause in _SHIFTS
        for order in ORDERS
    ),
)


class MendFinder:
    """For the points that one unit has in one device."""

    def __init__(
        self,
        reader: RegisterReader,
        device: int,
        points: dict[str, PointKeys],
        limits_kw: tuple[int, int],
    ) -> None:
        self._reader = reader
        self._device = device
        self._points = points
        self._limits_kw = limits_kw

    def mends(self, name: str) -> list[Mend]:
        """The likeliest; more than one only if the readings cannot tell them apart."""
        keys = self._points[name]
        # A change that leaves this point as it is, or repeats a simpler one, adds nothing.
        distinct: dict[str, _Change] = {}
        for change in _CHANGES:
            if change.keys_for(keys) and self._convincing(name, change):
                distinct.setdefault(repr(change.keys_for(keys)), change)
        ranks = {
            change: (self._support(change), -len(change.keys_for(keys)))
            for change in distinct.values()
        }
        return [
            Mend(change.keys_for(keys), self._convincing(name, change), change.cause)
            for change, rank in ranks.items()
            if rank == max(ranks.values())
        ]

    def _support(self, change: _Change) -> int:
        if change.power:
            return 1  # one point's scale says nothing of another's
        return sum(bool(self._convincing(name, change)) for name in self._points)

    def _convincing(self, name: str, change: _Change) -> str:
        """What the point would read after `change`, if that is what a running unit gives."""
        keys = self._points[name]
        keys = keys.model_copy(update=change.keys_for(keys))
        if keys.address < 0 or keys.addresses[-1] > 0xFFFF:
            return ""
        point = Point(keys.compile(name, self._device, self._limits_kw))
        with suppress(Refused, Silent):
            data = self._reader.read_point(point)
            value = point.decode(data)
            if value and is_plausible(point, data) and self._is_usual(point, data):
                return point.text(value)
        return ""

    def _is_usual(self, point: Point, data: bytes) -> bool:
        if not point.unit:
            return point.type == "bit" or int.from_bytes(data, "big") == 1
        low_kw, high_kw = self._limits_kw
        margin_kw = (high_kw - low_kw) // 10
        return (
            point.unit != "MW"
            or low_kw - margin_kw <= (point.decode(data) or 0) <= high_kw + margin_kw
        )
