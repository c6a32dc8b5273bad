"""One master's view of the units: which value has which index, its quality, and its changes."""

from collections import namedtuple

from setwatt.dnp3 import codes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any, Protocol

    from setwatt.dnp3.events import EventBuffer

    class Unit(Protocol):
        id: str

        def value(self, name: str) -> int | None: ...
        def refusal(self, source: str, name: str, value: int) -> tuple[str, str] | None: ...
        def order(self, source: str, orders: dict[str, int]) -> None: ...

    # The latest order accepted over DNP3, by unit id and name. Both masters see the same.
    Ordered = dict[tuple[str, str], int]

STATIC_GROUPS = (codes.BINARY_INPUT, codes.BINARY_OUTPUT, codes.ANALOG_INPUT, codes.ANALOG_OUTPUT)

# A value in the gateway's units is `number * scale + offset`, where a scale is a ratio.
Scaling = namedtuple("Scaling", ("offset", "integer_scale", "float_scale"))

_NEVER_READ = (0, codes.RESTART)
# When one of these has no value it is merely offline: no device has stopped answering.
_COMPUTED = ("setpoint", "command", "basepoint", "score")


class Point:
    def __init__(self, row: "list[Any]", units: "Sequence[Unit]", scaling: "Scaling") -> None:
        self.group: int = row[0]
        self.index: int = row[1]
        self.unit: "Unit" = units[row[2]]
        self.name: str = row[3]
        self.event_class: int = row[4]
        self.deadband: int = row[5]
        self.scaling = scaling
        # A value with its flags: at the latest scan, and when the latest READ arrived.
        self.present = self.frozen = _NEVER_READ
        self.last_event_value = 0


class Points:
    def __init__(
        self, rows: "list[Any]", units: "Sequence[Unit]", ordered: "Ordered", events: "EventBuffer"
    ) -> None:
        """`rows` are in order of index."""
        self.ordered = ordered
        self.indications = 0
        self.in_group: "dict[int, list[Point]]" = {group: [] for group in STATIC_GROUPS}
        self.by_index: "dict[int, dict[int, Point]]" = {group: {} for group in STATIC_GROUPS}
        scalings: "dict[Scaling, Scaling]" = {}  # most points share one
        for row in rows:
            scaling = Scaling(row[6], tuple(row[7]), tuple(row[8]))
            point = Point(row, units, scalings.setdefault(scaling, scaling))
            self.in_group[point.group].append(point)
            self.by_index[point.group][point.index] = point
        self._units = units
        self._events = events

    def scan(self, utc_ms: int) -> None:
        """Read the inputs, and make an event of each change of flags or beyond the deadband."""
        for group in (codes.BINARY_INPUT, codes.ANALOG_INPUT):
            for point in self.in_group[group]:
                self._scan_input(point, utc_ms)
        self.indications = 0
        if any(unit.value("local_hold") for unit in self._units):
            self.indications |= codes.LOCAL_CONTROL
        # Masters may distrust every point of a device in trouble, so one dead unit is not enough.
        if all(unit.value("actual") is None for unit in self._units):
            self.indications |= codes.DEVICE_TROUBLE

    def _scan_input(self, point: Point, utc_ms: int) -> None:
        previous_value, previous_flags = point.present
        value, flags = point.unit.value(point.name), codes.ONLINE
        if value is None:
            if previous_flags != codes.ONLINE:
                return
            value = previous_value
            flags = 0 if point.name in _COMPUTED else codes.COMMUNICATION_LOST
        elif value == previous_value and flags == previous_flags:
            return
        point.present = (value, flags)
        if flags != previous_flags or abs(value - point.last_event_value) > point.deadband:
            point.last_event_value = value
            if point.event_class:
                self._events.add(point, utc_ms)

    def freeze(self) -> None:
        """Fix what a READ reports, so that all fragments of its response show one moment."""
        for group in (codes.BINARY_INPUT, codes.ANALOG_INPUT):
            for point in self.in_group[group]:
                point.frozen = point.present
        for group in (codes.BINARY_OUTPUT, codes.ANALOG_OUTPUT):
            for point in self.in_group[group]:
                value = self.ordered.get((point.unit.id, point.name))
                flags = 0 if point.unit.value("local_hold") else codes.ONLINE
                point.frozen = (0, flags | codes.RESTART) if value is None else (value, flags)
