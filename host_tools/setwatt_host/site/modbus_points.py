"""The site file's [unit.modbus.points] table."""

import struct
from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, ValidationInfo, create_model, field_validator, model_validator

from setwatt.modbus import pdu
from setwatt.modbus.point import Point
from setwatt.settings import PointSettings
from setwatt_host.quantities import FURTHER_FIELDS, QUANTITIES, Quantity
from setwatt_host.site import declared_points
from setwatt_host.site.fields import MAX_MW, Section, thousandths

_POINTS = {name: quantity for name, quantity in QUANTITIES.items() if quantity.modbus}
WRITTEN = [name for name, quantity in _POINTS.items() if quantity.modbus == "written"]
# The ISO gives these, and the gateway only hands them on.
_HANDED_ON = [name for name in WRITTEN if name in FURTHER_FIELDS]

WIDEST_KW = (-1000 * MAX_MW, 1000 * MAX_MW)
# What most devices, and SunSpec, put in a register that has nothing to say.
_USUAL_NO_VALUE = {"int16": 0x8000, "uint16": 0xFFFF, "int32": 0x8000_0000, "uint32": 0xFFFF_FFFF}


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
    no_value: list[float] | None = Field(None, max_length=8)
    scale_factor: int | None = Field(None, ge=0, le=0xFFFF)
    percent_of_mw: float | None = Field(None, gt=0, le=MAX_MW)
    limits: list[float] | None = Field(None, min_length=2, max_length=2)

    def quantity(self, name: str) -> Quantity:
        return QUANTITIES[name]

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
            raise ValueError(
                f"function {self.function} does not write the {self.table} table; use 6 or 16 on "
                "holding, or 5 or 15 on coil"
            )
        if self.function == pdu.WRITE_REGISTER and len(self.addresses) > 1:
            raise ValueError(f"function 6 writes one register, and a {self.type} is two; use 16")
        if self.no_value and not self.in_register:
            raise ValueError(f"the {self.table} table holds single bits; remove no_value")
        for code in self.no_value or ():
            self._bits_of(code)
        if self.scale_factor is not None:
            self._check_scale_factor(self.scale_factor)
        return self

    def _check_scale_factor(self, address: int) -> None:
        if address in self.addresses:
            raise ValueError("scale_factor is the point's own address; give its factor's register")
        ends = (address, *self.addresses)
        if max(ends) - min(ends) >= pdu.MAX_READ_REGISTERS:
            raise ValueError(
                f"scale_factor is the address of a register, and {address} is too far from "
                f"{self.address} to be read with it; correct it, or give a fixed scale"
            )

    def _bits_of(self, code: float) -> int:
        """A code for no value may be written signed or not: -1 or 0xFFFF."""
        if self.type == "float32" and abs(code) < 3.4028235e38:
            return int.from_bytes(struct.pack(">f", code))
        size = 1 << 16 * len(self.addresses)
        if code != int(code) or not -size // 2 <= code < size:
            raise ValueError(
                f"no_value {code:g} cannot be in a {self.type or 'bit'} register; give it as the "
                "register holds it, before any scale"
            )
        return int(code) % size

    def check_use(self, name: str) -> None:
        """Raise ValueError unless these keys suit the point called `name`."""
        unit = self.quantity(name).measure.unit
        is_bit = not self.in_register or self.bit is not None
        if unit and is_bit:
            raise ValueError("this is a number, not a bit; use a holding or input register")
        if not unit and (self.scale, self.offset) != (1, 0):
            raise ValueError("this point has no unit; remove scale and offset")
        if not unit and self.scale_factor is not None:
            raise ValueError("this point has no unit; remove scale_factor")
        if self.percent_of_mw and unit != "MW":
            raise ValueError("percent_of_mw is for points in MW; remove it")
        if self.no_value is not None and name in WRITTEN:
            raise ValueError("no_value is for the points that are read; remove it")
        if self.invert and (unit or name in WRITTEN):
            raise ValueError("invert is for online, breaker and remote; remove it")
        if name not in WRITTEN and self.function:
            raise ValueError("function is for the points that are written; remove it")
        if name in WRITTEN and self.table not in ("holding", "coil"):
            raise ValueError(f"the {self.table} table cannot be written; use the holding table")
        if name in WRITTEN and self.bit is not None:
            raise ValueError("writing one bit would clear the other 15; use a register or a coil")
        if name in _HANDED_ON:
            self._check_limits(name, unit)
        elif self.limits:
            raise ValueError(f"limits is for {' and '.join(_HANDED_ON)}; remove it")

    def _check_limits(self, name: str, unit: str) -> None:
        if not self.limits or not -MAX_MW <= self.limits[0] < self.limits[1] <= MAX_MW:
            raise ValueError(f"give the {unit} that the ISO may ask for, as limits = [low, high]")
        if unit == "kV" and self.limits[0] <= 0:
            raise ValueError("limits would take the 0 kV of a master that has no data; raise it")
        point = Point(self.compile(name, 0))
        try:
            # With a scale factor, only the device knows what its register can hold.
            for limit in point.range or () if self.scale_factor is None else ():
                point.encode(limit)
        except ValueError as error:
            raise ValueError(f"{error}; correct its limits, type, scale or offset") from None

    def compile(
        self, name: str, device: int, limits_kw: tuple[int, int] = WIDEST_KW
    ) -> PointSettings:
        """What the firmware's `Point` takes, for a unit with these limits."""
        quantity = self.quantity(name)
        unit, parts = quantity.measure.unit, Fraction(quantity.measure.counts)
        if self.percent_of_mw:
            parts *= Fraction(str(self.percent_of_mw)) / 100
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
        if self.scale_factor is not None:
            settings["scale_factor"] = self.scale_factor
        if possible := quantity.measure.range_for(*limits_kw):
            settings["range"] = possible
        if self.limits:
            settings["range"] = [thousandths(limit) for limit in self.limits]
        elif name in FURTHER_FIELDS or name not in QUANTITIES:
            settings["passed_on"] = True
        if quantity.is_setting:
            settings["is_setting"] = True
        codes = [self._bits_of(code) for code in self.no_value or ()]
        # Many controllers write FFFF for true, and a read-back holds whatever was written.
        if unit and name not in (*WRITTEN, "read_back") and self.no_value != []:
            codes += [_USUAL_NO_VALUE[self.type]] if self.type in _USUAL_NO_VALUE else []
        if codes:
            settings["no_value"] = codes
        if name in WRITTEN:
            single = pdu.WRITE_REGISTER if self.in_register else pdu.WRITE_COIL
            usual = single if len(self.addresses) == 1 else pdu.WRITE_REGISTERS
            settings["function"] = self.function or usual
        return settings


class BinaryKeys(PointKeys):
    def quantity(self, name: str) -> Quantity:
        return declared_points.BINARY


class AnalogKeys(PointKeys):
    unit: declared_points.UnitName

    def quantity(self, name: str) -> Quantity:
        return declared_points.analog(self.unit)


class _NeededPoints(Section):
    actual: PointKeys
    setpoint: PointKeys
    analogs: dict[str, AnalogKeys] = Field({}, max_length=declared_points.MAX_DECLARED)
    binaries: dict[str, BinaryKeys] = Field({}, max_length=declared_points.MAX_DECLARED)

    @field_validator("*")
    @classmethod
    def _suits_its_use(
        cls, given: PointKeys | dict[str, PointKeys], info: ValidationInfo
    ) -> object:
        if isinstance(given, PointKeys):
            given.check_use(str(info.field_name))
            return given
        for name, point in given.items():
            declared_points.check_name(name)
            try:
                point.check_use(name)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return given

    @model_validator(mode="after")
    def _has_no_rivals(self) -> Self:
        if both := self.analogs.keys() & self.binaries.keys():
            raise ValueError(f"{min(both)} is both an analog and a binary; rename one")
        if all(getattr(self, name) for name in _HANDED_ON):
            raise ValueError(f"a regulator follows one of {' and '.join(_HANDED_ON)}; keep one")
        return self

    def mapped(self) -> dict[str, PointKeys]:
        own = {name: point for name in _POINTS if (point := getattr(self, name))}
        return {**own, **self.analogs, **self.binaries}


if TYPE_CHECKING:
    PointsSection = _NeededPoints
else:
    _OPTIONAL = {
        n: (PointKeys | None, None) for n in _POINTS if n not in _NeededPoints.model_fields
    }
    PointsSection = create_model("PointsSection", __base__=_NeededPoints, **_OPTIONAL)
