"""The site file's [unit.modbus.points] table."""

from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, ValidationInfo, create_model, field_validator, model_validator

from setwatt.modbus import pdu
from setwatt.settings import PointSettings
from setwatt_host.quantities import QUANTITIES
from setwatt_host.site.fields import Section

_POINTS = {name: quantity for name, quantity in QUANTITIES.items() if quantity.modbus}
WRITTEN = [name for name, quantity in _POINTS.items() if quantity.modbus == "written"]


class PointKeys(Section):
    table: Literal["holding", "input", "coil", "discrete"]
    address: int = Field(ge=0)
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "bit"] | None = None
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scale: float = Field(1, ge=-1e9, le=1e9)
    offset: float = Field(0, ge=-1e9, le=1e9)
    bit: int | None = Field(None, ge=0, le=15)
    invert: bool = False
    device: int | None = Field(None, ge=0, le=255)
    function: Literal[5, 6, 15, 16] | None = None

    @property
    def in_register(self) -> bool:
        return self.table in ("holding", "input")

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + (2 if str(self.type).endswith("32") else 1))

    @field_validator("address")
    @classmethod
    def _is_on_the_wire(cls, address: int) -> int:
        if address > 0xFFFF:
            raise ValueError(
                f"{address} is above 65535; count from 0, so that a manual's 400001 is holding "
                "register 0"
            )
        return address

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if not self.in_register and (self.type not in (None, "bit") or self.bit is not None):
            raise ValueError(f"the {self.table} table holds single bits; remove type and bit")
        if self.in_register and self.type is None and self.bit is None:
            raise ValueError("type is missing; give int16, uint16, int32, uint32, float32 or bit")
        if self.in_register and self.type == "bit" and self.bit is None:
            raise ValueError("bit is missing; give 0 (the least significant) to 15")
        if self.bit is not None and self.type not in (None, "bit"):
            raise ValueError(f'bit does not go with {self.type}; use type = "bit"')
        if self.addresses[-1] > 0xFFFF:
            raise ValueError(f"a {self.type} takes two registers; use an address below 65535")
        if abs(self.scale) < 1e-12:
            raise ValueError("scale is zero; give what one count is worth, such as 0.1")
        if self.function and pdu.TABLES[self.function] != self.table:
            raise ValueError(f"function {self.function} does not write the {self.table} table")
        if self.function == pdu.WRITE_REGISTER and len(self.addresses) > 1:
            raise ValueError(f"function 6 writes one register, and a {self.type} is two; use 16")
        return self

    def check_use(self, name: str) -> None:
        """Raise ValueError unless these keys suit the point called `name`."""
        unit = _POINTS[name].measure.unit
        is_bit = not self.in_register or self.bit is not None
        if unit and is_bit:
            raise ValueError("this is a number, not a bit; use a holding or input register")
        if not unit and (self.scale, self.offset) != (1, 0):
            raise ValueError("this point has no unit; remove scale and offset")
        if self.invert and (unit or name in WRITTEN):
            raise ValueError("invert is for online, breaker and remote; remove it")
        if name not in WRITTEN and self.function:
            raise ValueError("function is for the points that are written; remove it")
        if name in WRITTEN and self.table not in ("holding", "coil"):
            raise ValueError(f"the {self.table} table cannot be written; use the holding table")
        if name in WRITTEN and self.bit is not None:
            raise ValueError("writing one bit would clear the other 15; use a register or a coil")

    def compile(self, name: str, device: int) -> PointSettings:
        """What the firmware's `Point` takes."""
        unit, parts = _POINTS[name].measure.unit, _POINTS[name].measure.counts
        scale, offset = Fraction(str(self.scale)) * parts, Fraction(f"{self.offset:.9f}") * parts
        divisor = lcm(scale.denominator, offset.denominator)
        settings: PointSettings = {
            "name": name,
            "device": device if self.device is None else self.device,
            "table": self.table,
            "address": self.address,
            "type": self.type or "bit",
            "order": self.order,
            "unit": unit,
            "scaling": [int(scale * divisor), int(offset * divisor), divisor],
        }
        if self.bit is not None:
            settings["bit"] = self.bit
        if self.invert:
            settings["invert"] = True
        if name in WRITTEN:
            single = pdu.WRITE_REGISTER if self.in_register else pdu.WRITE_COIL
            usual = single if len(self.addresses) == 1 else pdu.WRITE_REGISTERS
            settings["function"] = self.function or usual
        return settings


class _NeededPoints(Section):
    actual: PointKeys
    setpoint: PointKeys

    @field_validator("*")
    @classmethod
    def _suits_its_use(cls, point: PointKeys, info: ValidationInfo) -> PointKeys:
        point.check_use(str(info.field_name))
        return point

    def mapped(self) -> dict[str, PointKeys]:
        return {name: point for name in _POINTS if (point := getattr(self, name))}


if TYPE_CHECKING:
    PointsSection = _NeededPoints
else:
    _OPTIONAL = {
        n: (PointKeys | None, None) for n in _POINTS if n not in _NeededPoints.model_fields
    }
    PointsSection = create_model("PointsSection", __base__=_NeededPoints, **_OPTIONAL)
