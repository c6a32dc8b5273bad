"""What a response is to hold, written out one fragment at a time."""

from setwatt.dnp3 import codes
from setwatt.dnp3.events import EVENT_GROUPS, Event, EventBuffer
from setwatt.dnp3.objects import NUMBERS
from setwatt.dnp3.points import STATIC_GROUPS, Point, Points
from setwatt.dnp3.request import Header
from setwatt.dnp3.writer import Writer

# More would hold up control for too long on a board. The rest follow after the confirmation.
MAX_EVENTS_PER_FRAGMENT = 40

_NO_LIMIT = 0xFFFF


class _EventFilter:
    """Up to `remaining` events of one group, or of any of the classes whose bits are set."""

    def __init__(self, group: int, class_bits: int, variation: int, remaining: int) -> None:
        self.group = group
        self.class_bits = class_bits
        self.variation = variation
        self.remaining = remaining


class Selection:
    """Events go first, oldest first, so that the master ends with the present values.

    One serves for every response in turn, since only one is ever under way.
    """

    def __init__(self, points: Points, events: EventBuffer, variations: "dict[int, int]") -> None:
        self._points = points
        self._events = events
        self._default_variations = variations
        self._filters: "list[_EventFilter]" = []
        self._statics: "list[tuple[list[Point], int, bool]]" = []
        self.begin()

    def begin(self, class_bits: int = 0) -> None:
        """Select afresh, beginning with every event of these classes."""
        self.indications = 0  # every fragment has them
        self.objects = b""  # the answer to anything but a READ
        self._class_bits = class_bits
        # A later event would be newer than the static values that follow it.
        self._end_serial = self._events.next_serial
        if self._filters or self._statics:
            self._filters, self._statics = [], []
        self._statics_written = 0
        self._wants_time = False

    def add(self, header: Header) -> None:
        """Raises RequestError, once it has selected what it can."""
        group, variation = header.group, header.variation
        if group == codes.CLASS and 1 <= variation <= 4:
            self._add_class(header)
        elif group == codes.TIME and variation == 1:
            self._wants_time = True
        elif group not in NUMBERS or (variation and variation not in NUMBERS[group]):
            raise header.unknown()
        elif group in STATIC_GROUPS:
            self._add_named(header)
        else:
            self._filters.append(_EventFilter(group, 0, variation, _event_limit(header)))

    def _add_class(self, header: Header) -> None:
        bit = 1 << (header.variation - 1)
        if header.variation > 1 and header.indices is None:
            self._class_bits |= bit
        elif header.variation > 1:
            self._filters.append(_EventFilter(0, bit, 0, _event_limit(header)))
        elif header.indices is None:
            self._add_statics(self._points.all, 0, False)
        else:
            raise header.malformed()

    def _add_named(self, header: Header) -> None:
        points, indices = self._points.in_group[header.group], header.indices
        if indices is not None:
            points = _among(indices, header.indexed, points, self._points.by_index[header.group])
        self._add_statics(points, header.variation, header.indexed)
        if indices is not None and len(points) < len(indices):
            raise header.malformed("names an index that no point has")

    def _add_statics(self, points: "list[Point]", variation: int, indexed: bool) -> None:
        for point in points:
            self._points.show(point)
        self._statics.append((points, variation, indexed))

    def write(self, writer: Writer, utc_ms: int) -> bool:
        """Write on from where the last fragment ended. True if nothing is left."""
        if self.objects:
            writer.body += self.objects
        if self._wants_time:
            writer.add_time(codes.TIME, 1, utc_ms)
            self._wants_time = False
        if (self._filters or self._class_bits) and not self._write_events(writer):
            return False
        return self._write_statics(writer)

    def _write_events(self, writer: Writer) -> bool:
        room = MAX_EVENTS_PER_FRAGMENT
        for group in EVENT_GROUPS:
            for event in self._events.queues[group]:
                wanted = self._filter_for(group, event)
                if not wanted:
                    continue
                if writer.is_full() or not room:
                    return False
                room -= 1
                writer.add_event(event, group, wanted.variation or self._default_variations[group])
                if wanted is not _ANY:
                    wanted.remaining -= 1
                self._events.mark_sent(event)
        return True

    def _filter_for(self, group: int, event: Event) -> "_EventFilter | None":
        if self._events.is_since(event, self._end_serial):
            return None
        for each in self._filters:
            matches = each.group == group or each.class_bits >> event.point.event_class & 1
            if matches and each.remaining:
                return each
        return _ANY if self._class_bits >> event.point.event_class & 1 else None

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
                if point.group == codes.COUNTER:  # the next count can be compared with this one
                    point.flags &= ~(point.shown_flags & codes.DISCONTINUITY)
            del self._statics[0]
            self._statics_written = 0
        return True


_ANY = _EventFilter(0, 0, 0, _NO_LIMIT)


def _among(
    indices: "range | list[int]", listed: bool, points: "list[Point]", by_index: "dict[int, Point]"
) -> "list[Point]":
    if listed:
        return [by_index[index] for index in indices if index in by_index]
    return [point for point in points if indices[0] <= point.index <= indices[-1]]


def _event_limit(header: Header) -> int:
    if header.indices is None:
        return _NO_LIMIT
    if header.qualifier not in (codes.COUNT_8, codes.COUNT_16):
        raise header.malformed()
    return len(header.indices)
