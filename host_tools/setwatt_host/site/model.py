"""A whole site file, and the JSON that it compiles to for the firmware."""

import difflib
from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from setwatt.rule_sets import RULE_SETS
from setwatt.settings import Config, GatewaySettings, UnitSettings
from setwatt_host.quantities import FURTHER_FIELDS, QUANTITIES
from setwatt_host.site.board import BoardSection
from setwatt_host.site.console import ConsoleSection
from setwatt_host.site.dnp3 import Dnp3Section
from setwatt_host.site.dnp3_points import ServedUnit
from setwatt_host.site.ercot import ErcotKeys
from setwatt_host.site.fields import Name, Place, Section, SitePath, refuse, thousandths
from setwatt_host.site.modbus import ModbusSection, check_buses
from setwatt_host.site.mqtt import MqttSection
from setwatt_host.site.plant import MemberKeys, PlantKeys

CONFIG_VERSION = 1
MAX_UNITS = 32
_METERED = [name for name, (_, *meters) in RULE_SETS.items() if meters]


class GatewaySection(Section):
    id: Name
    keys: SitePath = Field(default="keys", validate_default=True)
    state: SitePath = Field(default="state", validate_default=True)
    batch_seconds: int = Field(60, ge=4, le=300)
    spool_mb: float | None = Field(None, ge=0.0625, le=16384)
    scan_ms: Literal[100, 200, 250, 500, 1000] = 500

    @field_validator("batch_seconds")
    @classmethod
    def _holds_whole_records(cls, seconds: int) -> int:
        if seconds % 4:
            raise ValueError(f"{seconds} is not a multiple of 4; use {seconds // 4 * 4}")
        return seconds

    def compile(self, place: Place) -> GatewaySettings:
        return {
            "id": self.id,
            "keys": place(self.keys),
            "state": place(self.state),
            "batch_seconds": self.batch_seconds,
            "spool_bytes": round((self.spool_mb or 256) * 2**20),
            "scan_ms": self.scan_ms,
        }


class PlantSection(PlantKeys):
    rules: Literal[*_METERED]  # type: ignore[valid-type]


class UnitSection(ErcotKeys, MemberKeys):
    id: Name
    rules: Literal[*_METERED] | None = Field(None, validate_default=True)  # type: ignore[valid-type]
    modbus: ModbusSection

    @field_validator("rules")
    @classmethod
    def _has_rules_or_a_plant(cls, rules: str | None, info: ValidationInfo) -> str | None:
        if rules is None and info.data.get("plant") is None:
            raise ValueError("this is required; add it")
        return rules

    @model_validator(mode="after")
    def _points_serve_the_keys(self) -> Self:
        self.check_ercot_keys(self.rules or "")
        of_rules = {"frequency": 'rules = "ercot"'} if self.rules == "ercot" else {}
        for point, key in (self.needed_points() | of_rules).items():
            if point not in self.modbus.points.mapped():
                raise ValueError(f"{key} needs a {point} point; add one to [unit.modbus.points]")
        self.modbus.check_unit(self.low_mw, self.high_mw, self.deadband_mw)
        return self

    def shows_a_trip(self) -> bool:
        """A store that reads 0 is put at rest, which makes the reading true."""
        has_status = self.modbus.points.mapped().keys() & {"breaker", "online"}
        return bool(has_status) or self._safe_mw() == 0

    def served(self) -> ServedUnit:
        rating_mw = max(abs(self.low_mw), abs(self.high_mw))
        mapped = {name: point.quantity(name) for name, point in self.modbus.points.mapped().items()}
        timeout_s = self.signal_timeout_seconds
        return ServedUnit(self.id, rating_mw, list(mapped), QUANTITIES | mapped, timeout_s)

    def compile(self) -> UnitSettings:
        limits_kw = thousandths(self.low_mw), thousandths(self.high_mw)
        return {
            "id": self.id,
            "terms": self.with_ercot_terms(self.market_terms(self.rules or "")),
            "control": self.control_settings(),
            "modbus": self.modbus.compile(self.deadband_mw, limits_kw),
            "measured": self.modbus.measured(),
            "recorded": [name for name in self.modbus.points.mapped() if name in FURTHER_FIELDS],
            "stale_ms": self.modbus.stale_ms(),
        }


class Site(Section):
    gateway: GatewaySection
    dnp3: Dnp3Section | None = None
    mqtt: MqttSection | None = None
    console: ConsoleSection = ConsoleSection.model_validate({})
    board: BoardSection | None = None
    units: list[UnitSection] = Field(alias="unit", min_length=1, max_length=MAX_UNITS)
    plants: list[PlantSection] = Field([], alias="plant", max_length=MAX_UNITS // 2)

    @model_validator(mode="after")
    def _plants_fit_their_units(self) -> Self:
        ids = [plant.id for plant in self.plants]
        for at, unit in enumerate(self.units):
            if unit.plant and unit.plant not in ids:
                close = difflib.get_close_matches(unit.plant, ids, n=1, cutoff=0)
                mend = f"did you mean {close[0]}?" if close else "add one"
                refuse(("unit", at, "plant"), f"no [[plant]] has the id {unit.plant!r}; {mend}")
            if unit.plant and not unit.shows_a_trip():
                refuse(
                    ("unit", at, "modbus", "points"),
                    "a plant must tell this unit's trip from a dead meter before it raises the "
                    "others; add a breaker or online point",
                )
        for at, plant in enumerate(self.plants):
            if plant.id in (*ids[:at], *(unit.id for unit in self.units)):
                refuse(
                    ("plant", at, "id"), "a unit or another plant has this id; give each its own"
                )
            for key, why in plant.misfits(self.units_of(plant)):
                refuse(("plant", at, key), why)
        return self

    @model_validator(mode="after")
    def _units_fit_together(self) -> Self:
        ids = [unit.id for unit in self.units]
        for unit in self.units:
            if ids.count(unit.id) > 1:
                raise ValueError(f"two units have the id {unit.id!r}; give each its own")
        for each in self.resources():
            kind = "plant" if isinstance(each, PlantSection) else "unit"
            for source in each.sources():
                if getattr(self, source) is None:
                    raise ValueError(
                        f"{kind} {each.id} takes its setpoint from {source}, but there is no "
                        f"[{source}] table; add one, or change the {kind}'s source"
                    )
        check_buses({unit.id: unit.modbus for unit in self.units})
        if self.dnp3:
            self.dnp3.check_points(self.served())
        return self

    def resources(self) -> list[UnitSection | PlantSection]:
        """What the ISO deals with. A plant stands in the place of its first unit."""
        plants = {plant.id: plant for plant in self.plants}
        found = (plants[unit.plant] if unit.plant else unit for unit in self.units)
        return list({each.id: each for each in found}.values())

    def units_of(self, resource: UnitSection | PlantSection) -> list[UnitSection]:
        return [unit for unit in self.units if resource.id == (unit.plant or unit.id)]

    def served(self) -> list[ServedUnit]:
        return [
            each.served(self.units_of(each)) if isinstance(each, PlantSection) else each.served()
            for each in self.resources()
        ]

    def tables(self) -> Iterator[tuple[str, Section]]:
        """Every table in the file, with its name."""
        return _tables("", self)

    def compile(self, place: Place = str) -> Config:
        return {
            "version": CONFIG_VERSION,
            "gateway": self.gateway.compile(place),
            "dnp3": self.dnp3.compile(place, self.served()) if self.dnp3 else None,
            "mqtt": self.mqtt.compile(place) if self.mqtt else None,
            "console": self.console.compile(),
            "units": [
                each.compile(self.units_of(each))
                if isinstance(each, PlantSection)
                else each.compile()
                for each in self.resources()
            ],
        }


def _tables(prefix: str, section: Section) -> Iterator[tuple[str, Section]]:
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        for table in value if isinstance(value, list) else [value]:
            if isinstance(table, Section):
                yield prefix + (field.alias or name), table
                yield from _tables(f"{prefix}{field.alias or name}.", table)
