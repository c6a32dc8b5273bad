"""MWh counters and their freezes. They add up the signed records, so the two always agree.

A count that has missed a reading, or a restart's worth of them, cannot be compared with the one
before, and says so by DISCONTINUITY: until it has been read, and in the next frozen count.
"""

from setwatt.dnp3 import codes
from setwatt.telemetry import record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from setwatt.dnp3.points import Point, Points
    from setwatt.dnp3.request import Header

    class Kept(Protocol):
        def take(self, key: str) -> Any: ...
        def put(self, key: str, value: Any, soon: bool = False) -> None: ...


_SIGNS = {"energy_out": 1, "energy_in": -1}
_HOUR_S = 3600
_STALE_S = 3 * record.RECORD_SECONDS
_COUNT_MASK = 0xFFFFFFFF
_NO_ACTUAL = record.NO_ACTUAL_0 | record.NO_ACTUAL_1


class _Counter:
    """One unit's energy in one direction. A primary and its standby show the same one."""

    def __init__(self, key: str, point: "Point", kept: "Kept") -> None:
        self.key = key
        self.shown_in: "list[tuple[Points, Point]]" = []
        self.sign = _SIGNS[point.name]
        self.kwh_per_count: "tuple[int, int]" = point.scaling.integer_scale
        self.count = self.rest = 0  # `rest` is what is short of the next count
        self.until_s = 0  # the end of the last record
        self.gap = 0  # DISCONTINUITY, if a reading was missed since the last freeze
        self.flags = 0
        self.frozen: "tuple[int, ...]" = ()  # the count, its flags and its time
        state = kept.take(key)
        if state and tuple(state[:2]) == self.kwh_per_count:  # a count in another scale is no use
            self.count, self.rest, self.until_s, self.gap = state[2:6]
            self.frozen = tuple(state[6:])

    def state(self) -> "tuple[int, ...]":
        return self.kwh_per_count + (self.count, self.rest, self.until_s, self.gap) + self.frozen

    def add(self, taken: "record.Record") -> int:
        """Returns DISCONTINUITY if any reading since the last record is missing."""
        above, below = self.kwh_per_count
        kw = max(0, self.sign * taken.actual_0_kw) + max(0, self.sign * taken.actual_1_kw)
        counts, self.rest = divmod(self.rest + kw * record.READING_SECONDS * below, above * _HOUR_S)
        self.count = (self.count + counts) & _COUNT_MASK
        missed = taken.time_s != self.until_s or taken.quality & (_NO_ACTUAL | record.CLOCK_STEPPED)
        self.until_s = taken.time_s + record.RECORD_SECONDS
        self.flags = 0 if taken.quality & record.NO_ACTUAL_1 else codes.ONLINE
        self.gap |= codes.DISCONTINUITY if missed else 0
        return codes.DISCONTINUITY if missed else 0


class Counters:
    def __init__(self, tag: str, masters: "list[Points]", freeze_s: int, kept: "Kept") -> None:
        """`tag` tells these from another master's. A `freeze_s` of 0 is never."""
        self._freeze_s = freeze_s
        self._kept = kept
        self._by_index: "dict[int, _Counter]" = {}
        self._by_unit: "dict[str, list[_Counter]]" = {}
        for point in masters[0].in_group[codes.COUNTER]:
            key = "%s %s%s" % (point.unit.id, "+" if point.name == "energy_out" else "-", tag)
            counter = self._by_index[point.index] = _Counter(key, point, kept)
            self._by_unit.setdefault(point.unit.id, []).append(counter)
            for points in masters:
                running = points.by_index[codes.COUNTER][point.index]
                running.value = running.last_event_value = counter.count
                counter.shown_in.append((points, running))
                if counter.frozen:
                    frozen = points.by_index[codes.FROZEN_COUNTER][point.index]
                    frozen.value, frozen.flags, frozen.frozen_time = counter.frozen

    def add_record(self, unit_id: str, taken: "record.Record", is_old: bool = False) -> None:
        """An old record is from the batch that a power cut left open, and may be counted already.

        Since those are read back, neither counting nor a freeze by the clock needs a write.
        """
        for counter in self._by_unit.get(unit_id, ()):
            if is_old and taken.time_s < counter.until_s:
                continue
            gap = counter.add(taken)
            if is_old:
                for _, point in counter.shown_in:
                    point.value = point.last_event_value = counter.count
            else:
                self._show(counter, gap, 1000 * counter.until_s)
            if self._freeze_s and counter.until_s % self._freeze_s == 0:
                self._freeze(counter, 1000 * counter.until_s)
            self._kept.put(counter.key, counter.state())

    def review(self, utc_ms: int) -> None:
        """A count stands still while no records are made, as under a wrong clock."""
        for counter in self._by_index.values():
            if counter.flags and abs(utc_ms // 1000 - counter.until_s) > _STALE_S:
                counter.flags = 0
                self._show(counter, 0, utc_ms)

    def freeze(self, asking: "Points", header: "Header", clear: bool, utc_ms: int) -> None:
        """Raises RequestError, once those that exist are frozen."""
        indices = header.indices
        named = [index for index in sorted(self._by_index) if indices is None or index in indices]
        for index in named:
            counter = self._by_index[index]
            self._freeze(counter, utc_ms)
            if clear:
                counter.count = 0
                self._show(counter, codes.DISCONTINUITY, utc_ms, asking)
            self._kept.put(counter.key, counter.state(), soon=True)
        if indices is not None and len(named) < len(indices):
            raise header.malformed("names an index that no point has")

    def _show(
        self, counter: _Counter, gap: int, utc_ms: int, knows: "Points | None" = None
    ) -> None:
        for points, point in counter.shown_in:
            unread_gap = (point.flags | (0 if points is knows else gap)) & codes.DISCONTINUITY
            points.update(point, counter.count, counter.flags | unread_gap)
            points.report(utc_ms)

    def _freeze(self, counter: _Counter, utc_ms: int) -> None:
        flags = counter.flags | counter.gap
        counter.gap = 0
        counter.frozen = (counter.count, flags, utc_ms)
        for points, running in counter.shown_in:
            frozen = points.by_index[codes.FROZEN_COUNTER][running.index]
            frozen.frozen_time = utc_ms
            points.update(frozen, counter.count, flags, True)
            points.report(utc_ms)
