"""Fills one response fragment with objects, starting a new header wherever one is needed.

Bytes are appended one at a time, which on a board leaves no garbage.
"""

from setwatt.dnp3 import codes
from setwatt.dnp3.events import Event
from setwatt.dnp3.objects import FLAGLESS, NUMBER_BYTES, NUMBERS, WITH_TIME, held_within, to_number
from setwatt.dnp3.points import Point
from setwatt.dnp3.timekeeping import is_plausible

# The most that one more object can take: a common time, a header, an index and a g32v8.
_RESERVE_BYTES = 24
_MAX_RELATIVE_MS = 0xFFFF
_TIME_MASK = (1 << 48) - 1


class Writer:
    def __init__(self, fragment_bytes: int) -> None:
        self._limit = fragment_bytes - _RESERVE_BYTES
        self._objects = 0  # under the open header
        self._last_index = 0
        self._closing_at = 0  # where the open header keeps its count or its last index
        self._number = self._flags = 0  # of the object being written
        self.begin()

    def begin(self) -> None:
        self.body = bytearray(codes.RESPONSE_HEADER_BYTES)
        self._header = 0  # the open header's three bytes
        self._common_time: "int | None" = None

    def is_full(self) -> bool:
        return len(self.body) > self._limit

    def fragment(self, control: int, function: int, indications: int) -> bytes:
        self.body[0] = control
        self.body[1] = function
        self.body[2] = indications & 0xFF
        self.body[3] = indications >> 8
        return bytes(self.body)

    def add_static(self, point: Point, variation: int, indexed: bool) -> None:
        """A variation without flags promises a sound value; any other goes out with its flags."""
        kind = NUMBERS[point.group][variation]
        self._convert(point, kind, point.shown_value, point.shown_flags)
        if variation == 1 and not kind:
            if self._flags & ~codes.STATE == codes.ONLINE:
                self._add_bit(point)
                return
            variation = 2
        elif self._flags != codes.ONLINE and variation in FLAGLESS.get(point.group, ()):
            variation = 2 - variation % 2
        self._open(point.group << 8 | variation, point.index, indexed)
        if variation not in FLAGLESS.get(point.group, ()):
            self.body.append(self._flags)
        self._append(self._number, NUMBER_BYTES[kind])
        if variation in WITH_TIME.get(point.group, ()):
            self._append_time(point.shown_time)

    def add_event(self, event: Event, group: int, variation: int) -> None:
        kind = NUMBERS[group][variation]
        if variation == 3 and not kind:
            self._add_common_time(event.time_ms)
        self._open(group << 8 | variation, event.point.index, True)
        self._convert(event.point, kind, event.value, event.flags)
        self.body.append(self._flags)
        self._append(self._number, NUMBER_BYTES[kind])
        if variation in WITH_TIME[group]:
            self._append_time(event.time_ms)
        elif variation == 3 and self._common_time is not None:
            self._append(event.time_ms - self._common_time, 2)

    def add_time(self, group: int, variation: int, utc_ms: int) -> None:
        self.body += bytes((group, variation, codes.COUNT_8, 1))
        self._append_time(utc_ms)
        self._header = 0

    def _convert(self, point: Point, kind: str, value: int, flags: int) -> None:
        """Set `_number` and `_flags`. An analog is held at its limit; a count wraps."""
        self._number, self._flags = value, flags
        if not kind:
            self._flags |= codes.STATE if value else 0
        elif point.group >= codes.ANALOG_INPUT:
            value = to_number(kind, point.scaling, value)
            self._number = held_within(kind, value)
            self._flags |= 0 if self._number == value else codes.OVER_RANGE

    def _add_common_time(self, time_ms: int) -> None:
        common_ms = self._common_time
        if common_ms is None or not 0 <= time_ms - common_ms <= _MAX_RELATIVE_MS:
            self._common_time = time_ms
            self.add_time(codes.COMMON_TIME, 1 if is_plausible(time_ms) else 2, time_ms)

    def _add_bit(self, point: Point) -> None:
        self._open(point.group << 8 | 1, point.index, False)
        position = (self._objects - 1) % 8
        if not position:
            self.body.append(0)
        if point.shown_value:
            self.body[-1] |= 1 << position

    def _open(self, group_and_variation: int, index: int, indexed: bool) -> None:
        """Count one more object under the open header, or under a new one."""
        header = group_and_variation << 8 | (codes.INDEXED_16 if indexed else codes.RANGE_16)
        if header != self._header or not (indexed or index == self._last_index + 1):
            self._header, self._objects = header, 0
            self.body.append(header >> 16)
            self.body.append(header >> 8 & 0xFF)
            self.body.append(header & 0xFF)
            self._append(index, 2 if indexed else 4)
            self._closing_at = len(self.body) - 2
        self._objects += 1
        self._last_index = index
        closing = self._objects if indexed else index
        self.body[self._closing_at] = closing & 0xFF
        self.body[self._closing_at + 1] = closing >> 8
        if indexed:
            self._append(index, 2)

    def _append(self, number: int, size: int) -> None:
        while size:
            self.body.append(number & 0xFF)
            number >>= 8
            size -= 1

    def _append_time(self, utc_ms: int) -> None:
        self.body += (utc_ms & _TIME_MASK).to_bytes(6, "little")
