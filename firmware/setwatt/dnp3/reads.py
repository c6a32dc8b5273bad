"""What a READ or an unsolicited response selects, written out one fragment at a time."""

from setwatt.dnp3 import codes
from setwatt.dnp3.events import Event, EventBuffer
from setwatt.dnp3.objects import NUMBERS
from setwatt.dnp3.points import STATIC_GROUPS, Point, Points
from setwatt.dnp3.request import Header
from setwatt.dnp3.writer import Writer

# More would hold up control for too long on a board. The rest follow after the confirmation.
MAX_EVENTS_PER_FRAGMENT = 40

_NO_LIMIT = 0xFFFF
# Level 2 masters may ask for these. We have none, which is no error.
_COUNTER_GROUPS = (codes.COUNTER, codes.FROZEN_COUNTER, codes.COUNTER_EVENT)


class _EventFilter:
    """Up to `remaining` events of one group, or of any of the classes whose bits are set."""

    def __init__(self, group: int, class_bits: int, variation: int, remaining: int) -> None:
        self.group = group
        self.class_bits = class_bits
        self.variation = variation
        self.remaining = remaining


class Selection:
    """Events go first, oldest first, so that the master ends with the present values."""

    def __init__(self, points: Points, events: EventBuffer, variations: "dict[int, int]") -> None:
        self.indications = 0
        self._points = points
        self._events = events
        self._default_variations = variations
        # A later event would be newer than the static values that follow it.
        self._end_serial = events.next_serial
        self._filters: "list[_EventFilter]" = []
        self._statics: "list[tuple[list[Point], int, bool]]" = []
        self._statics_written = 0
        self._wants_time = False

    def add_classes(self, class_bits: int, limit: int = _NO_LIMIT) -> None:
        self._filters.append(_EventFilter(0, class_bits, 0, limit))

    def add(self, header: Header) -> None:
        """Raises RequestError."""
        group, variation = header.group, header.variation
        if group == codes.CLASS and variation == 1:
            if header.qualifier != codes.ALL:
                raise header.malformed()
            for group in STATIC_GROUPS:
                self._statics.append((self._points.in_group[group], 0, False))
        elif group == codes.CLASS and 2 <= variation <= 4:
            self.add_classes(1 << (variation - 1), _event_limit(header))
        elif group in NUMBERS and variation <= len(NUMBERS[group]):
            if group in STATIC_GROUPS:
                self._statics.append((self._named_points(header), variation, header.indexed))
            else:
                self._filters.append(_EventFilter(group, 0, variation, _event_limit(header)))
        elif group == codes.TIME and variation == 1:
            self._wants_time = True
        elif group not in _COUNTER_GROUPS:
            raise header.unknown()

    def _named_points(self, header: Header) -> "list[Point]":
        """Those that exist are answered; any that do not raise the parameter error."""
        points, indices = self._points.in_group[header.group], header.indices
        if indices is None:
            return points
        if header.indexed:
            by_index = self._points.by_index[header.group]
            points = [by_index[index] for index in indices if index in by_index]
        else:
            first, last = indices[0], indices[-1]
            points = [point for point in points if first <= point.index <= last]
        if len(points) < len(indices):
            self.indications = codes.PARAMETER_ERROR
        return points

    def write(self, writer: Writer, utc_ms: int) -> bool:
        """Write on from where the last fragment ended. True if nothing is left."""
        if self._wants_time:
            writer.add_time(codes.TIME, 1, utc_ms)
            self._wants_time = False
        return self._write_events(writer) and self._write_statics(writer)

    def _write_events(self, writer: Writer) -> bool:
        room = MAX_EVENTS_PER_FRAGMENT
        for group in (codes.BINARY_EVENT, codes.ANALOG_EVENT) if self._filters else ():
            for event in self._events.queues[group]:
                wanted = event.serial < self._end_serial and self._filter_for(group, event)
                if not wanted:
                    continue
                if writer.is_full() or not room:
                    return False
                room -= 1
                writer.add_event(event, group, wanted.variation or self._default_variations[group])
                wanted.remaining -= 1
                self._events.mark_sent(event)
        return True

    def _filter_for(self, group: int, event: Event) -> "_EventFilter | None":
        for each in self._filters:
            matches = each.group == group or each.class_bits >> event.point.event_class & 1
            if matches and each.remaining:
                return each
        return None

    def _write_statics(self, writer: Writer) -> bool:
        while self._statics:
            points, variation, indexed = self._statics[0]
            while self._statics_written < len(points):
                if writer.is_full():
                    return False
                point = points[self._statics_written]
                writer.add_static(
                    point, variation or self._default_variations[point.group], indexed
                )
                self._statics_written += 1
            del self._statics[0]
            self._statics_written = 0
        return True


def _event_limit(header: Header) -> int:
    if header.indices is None:
        return _NO_LIMIT
    if header.qualifier not in (codes.COUNT_8, codes.COUNT_16):
        raise header.malformed()
    return len(header.indices)
