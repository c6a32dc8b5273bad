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
        def doubts(self, name: str) -> bool: ...
        def standing(self, name: str) -> int | None: ...
        def takes_effect(self, name: str) -> bool: ...
        def refusal(self, source: str, name: str, value: int) -> tuple[str, str] | None: ...
        def order(self, source: str, orders: dict[str, int]) -> None: ...

    # The latest order accepted over DNP3, by unit id and name. All masters see the same.
    Ordered = dict[str, dict[str, int]]

STATIC_GROUPS = (
    codes.BINARY_INPUT,
    codes.BINARY_OUTPUT,
    codes.COUNTER,
    codes.FROZEN_COUNTER,
    codes.ANALOG_INPUT,
    codes.ANALOG_OUTPUT,
)
_OUTPUT_GROUPS = (codes.BINARY_OUTPUT, codes.ANALOG_OUTPUT)

# A value in the gateway's units is `number * scale + offset`, where a scale is a ratio.
Scaling = namedtuple("Scaling", ("offset", "integer_scale", "float_scale"))

# When one of these has no value it is merely offline: no device has stopped answering.
_COMPUTED = ("setpoint", "command", "basepoint", "score", "reactive_setpoint", "voltage_setpoint")
# These orders are a stream. Any other stands, and may be changed, ended or kept by the unit.
_SIGNALS = ("setpoint", "regulation")
_OF_THE_LINK = ("master_heartbeat", "standby_in_command")


class Point:
    frozen_time = shown_time = 0  # UTC in ms, of a frozen counter

    def __init__(self, row: "list[Any]", unit: "Unit", scaling: "Scaling") -> None:
        self.group: int = row[0]
        self.index: int = row[1]
        self.unit = unit
        self.name: str = row[3]
        self.event_class: int = row[4]
        self.deadband: int = row[5]
        self.scaling = scaling
        # As at the latest scan, and as shown to the latest READ.
        self.value = self.shown_value = self.last_event_value = 0
        self.flags = self.shown_flags = codes.RESTART


class Points:
    def __init__(
        self, rows: "list[Any]", units: "Sequence[Unit]", ordered: "Ordered", events: "EventBuffer"
    ) -> None:
        """`rows` are in order of index."""
        self.ordered = ordered
        self.link_values: "dict[int, Any]" = {}  # by the unit's position
        self.in_group: "dict[int, list[Point]]" = {group: [] for group in STATIC_GROUPS}
        self.by_index: "dict[int, dict[int, Point]]" = {group: {} for group in STATIC_GROUPS}
        scalings: "dict[Scaling, Scaling]" = {}  # most points share one
        for row in rows:
            unit: "Any" = units[row[2]]
            if row[3] in _OF_THE_LINK:
                from setwatt.dnp3.link_values import LinkValues

                unit = self.link_values.setdefault(row[2], LinkValues())
            ordered[unit.id] = ordered.get(unit.id, {})
            scaling = Scaling(row[6], tuple(row[7]), tuple(row[8]))
            point = Point(row, unit, scalings.setdefault(scaling, scaling))
            self.in_group[point.group].append(point)
            self.by_index[point.group][point.index] = point
        self.all = [point for group in STATIC_GROUPS for point in self.in_group[group]]
        self._inputs = self.in_group[codes.BINARY_INPUT] + self.in_group[codes.ANALOG_INPUT]
        self._moved: "list[Point]" = []
        self._units = units
        self._events = events

    def scan(self) -> bool:
        """Read the inputs. True if there are changes to `report`, which alone needs the time."""
        for point in self._inputs:
            value = point.unit.value(point.name)
            if value != point.value or point.flags != codes.ONLINE:
                self._take_input(point, value)
        return bool(self._moved)

    def _take_input(self, point: Point, value: "int | None") -> None:
        if value is not None:
            self.update(point, value, codes.ONLINE)
        elif point.flags != codes.RESTART:
            is_offline = point.name in _COMPUTED or point.unit.doubts(point.name)
            self.update(point, point.value, 0 if is_offline else codes.COMMUNICATION_LOST)

    def update(self, point: Point, value: int, flags: int, is_news: bool = False) -> None:
        """A change of flags, or a move beyond the deadband, is an event at the next `report`."""
        if is_news or flags != point.flags or abs(value - point.last_event_value) > point.deadband:
            point.last_event_value = value
            if point.event_class:
                self._moved.append(point)
        point.value = value
        point.flags = flags

    def report(self, utc_ms: int) -> None:
        while self._moved:
            self._events.add(self._moved.pop(0), utc_ms)

    def indications(self) -> int:
        # Masters may distrust every point of a device in trouble, so one dead unit is not enough.
        indications = codes.DEVICE_TROUBLE
        for unit in self._units:
            if unit.value("local_hold"):
                indications |= codes.LOCAL_CONTROL
            if unit.value("actual") is not None:
                indications &= ~codes.DEVICE_TROUBLE
        return indications

    def show(self, point: Point) -> None:
        """Fix what a READ reports, so that all fragments of its response show one moment."""
        if point.group in _OUTPUT_GROUPS:
            self._read_output(point)
        point.shown_value = point.value
        point.shown_flags = point.flags
        if point.group == codes.FROZEN_COUNTER:
            point.shown_time = point.frozen_time

    def _read_output(self, point: Point) -> None:
        unit, name = point.unit, point.name
        value = self.ordered[unit.id].get(name) if name in _SIGNALS else unit.standing(name)
        if unit.value("local_hold"):
            point.flags = 0
        else:
            point.flags = codes.ONLINE if unit.takes_effect(name) else codes.COMMUNICATION_LOST
        if value is None:
            point.flags |= codes.RESTART
        point.value = value or 0
