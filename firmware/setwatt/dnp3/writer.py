"""Fills one response fragment with objects, starting a new header wherever one is needed."""

import struct

from setwatt.dnp3 import codes
from setwatt.dnp3.events import Event
from setwatt.dnp3.objects import WITH_TIME, encode_time, encode_value, single_object
from setwatt.dnp3.points import Point
from setwatt.dnp3.timekeeping import is_plausible

# The most that one more object can take: a common time, a header, an index and a g32v8.
_RESERVE_BYTES = 24
_MAX_RELATIVE_MS = 0xFFFF


class Writer:
    def __init__(self, fragment_bytes: int) -> None:
        self.body = bytearray()
        self._limit = fragment_bytes - codes.RESPONSE_HEADER_BYTES - _RESERVE_BYTES
        self._header = (0, 0, 0)
        self._objects = 0  # under the open header
        self._last_index = 0
        self._closing_at = 0  # where the open header keeps its count or its last index
        self._common_time_ms: "int | None" = None

    def is_full(self) -> bool:
        return len(self.body) > self._limit

    def add_static(self, point: Point, variation: int, indexed: bool) -> None:
        """A variation without flags promises a sound value; any other goes out with its flags."""
        group = point.group
        value, flags = point.frozen
        if variation == 1 and group < codes.ANALOG_INPUT:
            if flags == codes.ONLINE:
                self._add_bit(point, value)
                return
            variation = 2
        data = encode_value(group, variation, point.scaling, value, flags)
        if group == codes.ANALOG_INPUT and variation in (3, 4):
            if data[0] == codes.ONLINE:
                data = data[1:]
            else:
                variation -= 2
        self._add(group, variation, point.index, indexed, data)

    def add_event(self, event: Event, group: int, variation: int) -> None:
        data = encode_value(group, variation, event.point.scaling, event.value, event.flags)
        if variation in WITH_TIME[group]:
            data += encode_time(event.time_ms)
        elif group == codes.BINARY_EVENT and variation == 3:
            data += struct.pack("<H", self._relative_ms(event.time_ms))
        self._add(group, variation, event.point.index, True, data)

    def _relative_ms(self, time_ms: int) -> int:
        common_ms = self._common_time_ms
        if common_ms is None or not 0 <= time_ms - common_ms <= _MAX_RELATIVE_MS:
            common_ms = self._common_time_ms = time_ms
            self.add_time(codes.COMMON_TIME, 1 if is_plausible(time_ms) else 2, time_ms)
        return time_ms - common_ms

    def add_time(self, group: int, variation: int, utc_ms: int) -> None:
        self.body += single_object(group, variation, encode_time(utc_ms))
        self._header = (0, 0, 0)

    def _add_bit(self, point: Point, value: int) -> None:
        self._add(point.group, 1, point.index, False, b"")
        position = (self._objects - 1) % 8
        if not position:
            self.body.append(0)
        if value:
            self.body[-1] |= 1 << position

    def _add(self, group: int, variation: int, index: int, indexed: bool, data: bytes) -> None:
        header = (group, variation, codes.INDEXED_16 if indexed else codes.RANGE_16)
        if header != self._header or not (indexed or index == self._last_index + 1):
            self.body += bytes(header) + (b"\0\0" if indexed else struct.pack("<HH", index, 0))
            self._header, self._objects, self._closing_at = header, 0, len(self.body) - 2
        self._objects += 1
        self._last_index = index
        struct.pack_into("<H", self.body, self._closing_at, self._objects if indexed else index)
        self.body += struct.pack("<H", index) + data if indexed else data
