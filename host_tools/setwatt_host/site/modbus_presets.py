"""The site file's [unit.modbus.presets] table: what a device is told before its first setpoint."""

from typing import Any, Self

from pydantic import model_validator

from setwatt.modbus.point import Point
from setwatt_host.site.modbus_points import PointKeys

_KEYS = ("table", "address", "type", "order", "function", "value")


class PresetKeys(PointKeys):
    value: int

    @model_validator(mode="before")
    @classmethod
    def _is_a_whole_register(cls, table: Any) -> Any:
        if isinstance(table, dict) and (table.get("table"), table.get("type")) == (
            "holding",
            "bit",
        ):
            raise ValueError("a preset fills its register; give int16, uint16, int32 or uint32")
        return table

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if others := sorted(self.model_fields_set - set(_KEYS)):
            raise ValueError(f"a preset is written as it stands; remove {others[0]}")
        self.check_use("agc_active")
        if not self.in_register and self.value not in (0, 1):
            raise ValueError("a coil holds 0 or 1; correct its value")
        try:
            self.compile_preset("")
        except ValueError as error:
            raise ValueError(f"{error}; correct its value or type") from error
        return self

    def point(self, name: str, device: int) -> Point:
        """It is written as the other points without a unit are."""
        return Point(self.compile("agc_active", device) | {"name": name})

    def compile_preset(self, name: str) -> tuple[str, str]:
        """The request in hex, and what an alarm calls it."""
        point = self.point(name, 0)
        request = point.write_request(point.encode(self.value))
        return request.hex(), f"preset {name} at {point.place()}"
