"""A unit's registers as its controller sees them, laid out by the site file.

It shares no code with the gateway's points, so a mistake in either shows.
"""

import math
import struct
from collections import Counter
from collections.abc import Sequence

from setwatt_host.site.modbus import ModbusSection
from setwatt_host.site.modbus_points import PointKeys

Place = tuple[int, str, int]  # a device, a table and an address

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Memory:
    """The words and bits of the devices on one bus. An address that was never set holds 0."""

    def __init__(self) -> None:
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

    def __init__(self, modbus: ModbusSection, memory: Memory) -> None:
        self.points = modbus.points.mapped()
        self._device = modbus.device
        self._memory = memory

    def show(self, name: str, value: float) -> None:
        """Put a value in its point, if the site maps one. One that does not fit is clipped."""
        if point := self.points.get(name):
            value = (not value) if point.invert else value
            self.show_raw(point, (value - point.offset) / point.scale)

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
        return float(struct.unpack(_FORMATS[point.type], data)[0] * point.scale + point.offset)

    def writes(self, name: str) -> int:
        """How often the gateway has written a point."""
        return self._memory.writes[self._places(self.points[name])[0]]

    def _places(self, point: PointKeys) -> list[Place]:
        device = self._device if point.device is None else point.device
        return [(device, point.table, address) for address in point.addresses]


def _ordered(data: bytes, order: str) -> bytes:
    """To or from big-endian: each order is its own inverse."""
    picks = ["ABCD".index(letter) for letter in order]
    return bytes(data[pick] for pick in picks if pick < len(data))
