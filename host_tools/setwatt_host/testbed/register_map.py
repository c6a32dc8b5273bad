"""A unit's registers as its controller sees them, laid out by the site file.

It shares no code with the gateway's points, so a mistake in either shows.
"""

import math
import struct
from collections import Counter
from collections.abc import Sequence

from setwatt_host.site.fields import thousandths
from setwatt_host.site.modbus_points import PointKeys
from setwatt_host.site.model import UnitSection

Place = tuple[int, str, int]  # a device, a table and an address

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Memory:
    """The words and bits of the devices on one bus. An address that was never set holds 0."""

    def __init__(self) -> None:
        self.devices: set[int] = set()
        self.words: dict[Place, int] = {}
        self.writes: Counter[Place] = Counter()

    def read(self, device: int, table: str, address: int, count: int) -> list[int]:
        return [self.words.get((device, table, at), 0) for at in range(address, address + count)]

    def write(self, device: int, table: str, address: int, words: Sequence[int]) -> None:
        for at, word in enumerate(words, address):
            self.words[device, table, at] = int(word)
            self.writes[device, table, at] += 1


class RegisterMap:
    """Values are in the site file's units: MW, Hz and %."""

    def __init__(self, unit: UnitSection, memory: Memory) -> None:
        self.points = unit.modbus.points.mapped()
        self._device = unit.modbus.device
        self._memory = memory
        memory.devices |= {self._places(point)[0][0] for point in self.points.values()}
        self._choose_scale_factors(thousandths(unit.low_mw), thousandths(unit.high_mw))

    def show(self, name: str, value: float) -> None:
        """Put a value in its point, if the site maps one. One that does not fit is clipped."""
        if point := self.points.get(name):
            value = (not value) if point.invert else value
            self.show_raw(point, (value / _rating(point) - point.offset) / self._scale(point))

    def show_raw(self, point: PointKeys, number: float) -> None:
        places, words = self._places(point), self._memory.words
        if point.type not in _FORMATS:
            mask = 1 << (point.bit or 0)
            words[places[0]] = words.get(places[0], 0) & ~mask | (mask if number else 0)
            return
        if point.type != "float32":
            span = 1 << 16 * len(places)
            least = 0 if point.type.startswith("u") else -span // 2
            number = min(max(round(number), least), least + span - 1)
        data = _ordered(struct.pack(_FORMATS[point.type], number), point.order)
        words.update(zip(places, struct.unpack(f">{len(places)}H", data), strict=True))

    def value(self, name: str) -> float:
        """What a point holds; NaN if the site maps none."""
        point = self.points.get(name)
        if point is None:
            return math.nan
        words = [self._memory.words.get(place, 0) for place in self._places(point)]
        if point.type not in _FORMATS:
            return words[0] >> (point.bit or 0) & 1
        data = _ordered(struct.pack(f">{len(words)}H", *words), point.order)
        (number,) = struct.unpack(_FORMATS[point.type], data)
        return float(number * self._scale(point) + point.offset) * _rating(point)

    def is_same_place(self, name: str, other: str) -> bool:
        points = self.points
        return name in points and self._places(points[name]) == self._places(points[other])

    def writes(self, name: str) -> int:
        """How often the gateway has written a point."""
        return self._memory.writes[self._places(self.points[name])[0]]

    def _choose_scale_factors(self, low_kw: int, high_kw: int) -> None:
        """As a device would: the finest at which every point that shares it fits 15 bits."""
        powers: dict[Place, int] = {}
        for name, point in self.points.items():
            if point.scale_factor is not None:
                measure = point.quantity(name).measure
                largest = max(map(abs, measure.range_for(low_kw, high_kw) or [1])) / measure.counts
                power = math.ceil(math.log10(largest / _rating(point) / abs(point.scale) / 0x7FFF))
                place = self._factor_place(point)
                powers[place] = max(power, powers.get(place, power))
        self._memory.words.update({place: power % 0x10000 for place, power in powers.items()})

    def _factor_place(self, point: PointKeys) -> Place:
        return self._places(point)[0][0], point.table, point.scale_factor or 0

    def _scale(self, point: PointKeys) -> float:
        if point.scale_factor is None:
            return point.scale
        word = self._memory.words[self._factor_place(point)]
        return point.scale * 10.0 ** int.from_bytes(word.to_bytes(2), signed=True)

    def _places(self, point: PointKeys) -> list[Place]:
        device = self._device if point.device is None else point.device
        return [(device, point.table, address) for address in point.addresses]


def _rating(point: PointKeys) -> float:
    """What one per cent is worth, for a point in per cent."""
    return point.percent_of_mw / 100 if point.percent_of_mw else 1


def _ordered(data: bytes, order: str) -> bytes:
    """To or from big-endian: each order is its own inverse."""
    picks = ["ABCD".index(letter) for letter in order]
    return bytes(data[pick] for pick in picks if pick < len(data))
