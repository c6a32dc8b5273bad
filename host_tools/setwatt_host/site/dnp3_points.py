"""The DNP3 point list: the default points, and a site's changes to them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from fractions import Fraction
from math import ceil, floor, log10
from typing import Any, NamedTuple

from pydantic import Field

from setwatt.dnp3 import codes
from setwatt_host.quantities import FLAG, HZ, MW, MWH, QUANTITIES, Quantity
from setwatt_host.site.fields import Section

MAX_INDEX = 65535

GROUPS = {
    "binary_input": codes.BINARY_INPUT,
    "binary_output": codes.BINARY_OUTPUT,
    "counter": codes.COUNTER,
    "analog_input": codes.ANALOG_INPUT,
    "analog_output": codes.ANALOG_OUTPUT,
}


class ServedUnit(NamedTuple):
    """What a point list needs to know of a unit."""

    id: str
    rating_mw: float
    mapped: list[str]  # the names of its Modbus points
    quantities: Mapping[str, Quantity] = QUANTITIES  # with any that the site declares for it
    signal_timeout_seconds: float = 30

    def defaults(self, table: str) -> Iterator[tuple[str, dict[str, Any]]]:
        for name, quantity in self.quantities.items():
            point = quantity.ordered if table.endswith("output") else quantity.reported
            if not point or not table.startswith(_kind(quantity)):
                continue
            has_it = point.always or name in self.mapped or not quantity.modbus
            deadband = point.deadband
            if deadband is None:
                # In energy, a tenth of an hour at the rating.
                digits = 1 if table == "counter" else 3
                deadband = 10.0 ** (floor(log10(self.rating_mw)) - digits)
            keys = asdict(point) | {"deadband": deadband, "measure": quantity.measure}
            yield name, keys | {"enabled": has_it and point.index is not None}


def _kind(quantity: Quantity) -> str:
    return (
        "binary" if quantity.measure is FLAG else "counter" if quantity.measure is MWH else "analog"
    )


class PointKeys(Section):
    index: int | None = Field(None, ge=0, le=MAX_INDEX)
    enabled: bool = True


class BinaryInputKeys(PointKeys):
    event_class: int | None = Field(None, ge=0, le=3)


class AnalogOutputKeys(PointKeys):
    scale: float | None = Field(None, ge=1e-9, le=1e6)
    float_scale: float = Field(1, ge=1e-9, le=1e6)
    offset: float = Field(0, ge=-1e6, le=1e6)


class AnalogInputKeys(BinaryInputKeys, AnalogOutputKeys):
    deadband: float | None = Field(None, ge=0, le=1e6)


class CounterKeys(BinaryInputKeys):
    scale: float | None = Field(None, ge=1e-6, le=1e3)
    deadband: float | None = Field(None, ge=0, le=1e6)


class PointTables(Section):
    analog_output: dict[str, AnalogOutputKeys] = Field(default_factory=dict)
    analog_input: dict[str, AnalogInputKeys] = Field(default_factory=dict)
    binary_output: dict[str, PointKeys] = Field(default_factory=dict)
    binary_input: dict[str, BinaryInputKeys] = Field(default_factory=dict)
    counter: dict[str, CounterKeys] = Field(default_factory=dict)

    def check_names(self, units: list[ServedUnit]) -> None:
        for table in GROUPS:
            known = dict.fromkeys(name for unit in units for name, _ in unit.defaults(table))
            for name in getattr(self, table):
                if name not in known:
                    raise ValueError(f"{table} has no point {name!r}; it has {', '.join(known)}")

    def given(self, table: str, name: str) -> dict[str, Any]:
        """The keys that the file gives for one point. To name a point is to enable it."""
        keys: PointKeys | None = getattr(self, table).get(name)
        return {"enabled": True} | keys.model_dump(exclude_unset=True) if keys else {}


class PointListKeys(Section):
    """The keys of a master that say which value has which index."""

    default_points: bool = True
    unit_offset: int = Field(32, ge=1, le=MAX_INDEX)
    points: PointTables = PointTables()
    unit_points: dict[str, PointTables] = Field(default_factory=dict)

    def point_rows(self, units: list[ServedUnit]) -> list[list[Any]]:
        """What `setwatt.dnp3.points.Point` takes, in order of index. Raises ValueError."""
        unit_ids = [unit.id for unit in units]
        for unit_id in self.unit_points:
            if unit_id not in unit_ids:
                raise ValueError(
                    f"unit_points names {unit_id!r}, which is no unit; use {', '.join(unit_ids)}"
                )
        self.points.check_names(units)
        for unit in units:
            self.unit_points.get(unit.id, PointTables()).check_names([unit])
        owners: dict[tuple[str, int], str] = {}
        rows = []
        for position, unit in enumerate(units):
            for table, name, keys in self._points_of(position, unit):
                index, owner = keys["index"], f"{name} of unit {unit.id}"
                if index is None:
                    raise ValueError(f"{table} {name} has no default index; give it one")
                if index > MAX_INDEX:
                    raise ValueError(
                        f"{table} {owner} would have index {index}, over {MAX_INDEX}; "
                        "lower its index or unit_offset"
                    )
                if (other := owners.setdefault((table, index), owner)) != owner:
                    raise ValueError(
                        f"{table} {index} is both {other} and {owner}; "
                        "give one of them another index, or enabled = false"
                    )
                rows.append([GROUPS[table], index, position, name, *_conversion(keys)])
                if table == "counter":
                    rows.append([codes.FROZEN_COUNTER, *rows[-1][1:]])
        if not rows:
            raise ValueError("there are no points; name some, or set default_points = true")
        return sorted(rows)

    def misfits(self, units: list[ServedUnit], largest: Mapping[str, int]) -> Iterator[str]:
        """The analogs whose integers, up to the `largest` of their table, do not suit the unit."""
        for position, unit in enumerate(units):
            for table, name, keys in self._points_of(position, unit):
                top = {MW: unit.rating_mw, HZ: 65}.get(keys["measure"])
                if not top or table not in largest:
                    continue
                scale, point = keys.get("scale") or 0.001, f"{table} {name} of unit {unit.id}"
                reach = top - keys.get("offset", 0)
                fitting = 10.0 ** ceil(log10(max(reach / 0x7FFF, 0.001)))
                if reach / scale > largest[table]:
                    ends = f"{largest[table] * scale:g} {keys['measure'].unit}"
                    yield f"{point} ends at {ends}; give it scale = {fitting:g}"
                elif scale > top / 100:
                    yield f"{point} moves in steps of {scale:g}; give it scale = {fitting:g}"

    def _points_of(
        self, position: int, unit: ServedUnit
    ) -> Iterator[tuple[str, str, dict[str, Any]]]:
        own = self.unit_points.get(unit.id, PointTables())
        for table in GROUPS:
            for name, keys in unit.defaults(table):
                keys["enabled"] &= self.default_points
                keys |= self.points.given(table, name)
                if keys["index"] is not None:
                    keys["index"] += position * self.unit_offset
                keys |= own.given(table, name)
                if keys["enabled"]:
                    yield table, name, keys


def _conversion(keys: dict[str, Any]) -> list[Any]:
    def in_counts(value: float) -> Fraction:
        return Fraction(str(value)) * int(keys["measure"].dnp3_counts)

    integer_scale = in_counts(keys["scale"]) if "scale" in keys else Fraction(1)
    return [
        keys["event_class"],
        int(in_counts(keys["deadband"])),
        round(in_counts(keys.get("offset", 0))),
        list(integer_scale.as_integer_ratio()),
        list(in_counts(keys.get("float_scale", 1)).as_integer_ratio()),
    ]
