"""Recognises a SunSpec device, and gives its points as a site file has them.

A map starts with "SunS", and goes on with models, each led by its number and length. Where a model
keeps each point comes from pysunspec2's copy of the SunSpec Alliance's definitions.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sunspec2.device import get_model_def

from setwatt_host.commission.registers import Refused, RegisterReader, Silent

Keys = dict[str, Any]

_BASES = (40000, 0, 50000)
_END = 0xFFFF
_MOST_MODELS = 100
_COMMON, _CAPACITY, _CONTROLS = 1, 702, 704
_REVERT_SECONDS = 60  # outlasts a gateway's restart
_TYPES = {"enum16": "uint16", "sunssf": "int16"}
_NOT_IMPLEMENTED = {
    "int16": "8000",
    "uint16": "ffff",
    "int32": "80000000",
    "uint32": "ffffffff",
    "float32": "7fc00000",
}
_INVERTERS = (701, 103, 102, 101, 113, 112, 111)
_IN_WATTS, _IS_FLAG = {"scale": 1e-6}, {"no_value": [0xFFFF]}
# Each of our points: the models to look in, best first; its names there; and its further keys.
_POINTS: dict[str, tuple[tuple[int, ...], tuple[str, ...], Keys]] = {
    "actual": (_INVERTERS, ("W",), _IN_WATTS),
    "frequency": (_INVERTERS, ("Hz",), {}),
    "online": ((701,), ("St",), _IS_FLAG),
    "breaker": ((701,), ("ConnSt",), _IS_FLAG),
    "remote": ((715,), ("LocRemCtl",), {"invert": True} | _IS_FLAG),
    "state_of_charge": ((713, 802, 124), ("SoC", "ChaState"), {}),
    "heartbeat": ((715,), ("ControllerHb",), {}),
    "controller_heartbeat": ((715,), ("DERHb",), {}),
}


@dataclass
class SunSpecDevice:
    """`points` and `presets` are the site file's tables of those names."""

    maker: str
    model: str
    models: list[int]
    points: dict[str, Keys] = field(default_factory=dict)
    presets: dict[str, Keys] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def toml(self) -> str:
        tables = {"points": self.points, "presets": self.presets}
        return "\n".join(_table(name, rows) for name, rows in tables.items() if rows)


def _table(name: str, rows: dict[str, Keys]) -> str:
    lines = [f"[unit.modbus.{name}]"]
    for row, keys in rows.items():
        pairs = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
        lines.append(f"{row} = {{ {pairs.replace('1e-06', '1e-6')} }}")
    return "\n".join(lines) + "\n"


def find_sunspec(reader: RegisterReader, device: int) -> SunSpecDevice | None:
    for base in _BASES:
        with suppress(Refused, Silent):
            if reader.read(device, "holding", base, 2) == b"SunS":
                return _Map(reader, device, base + 2).describe()
    return None


class _Map:
    def __init__(self, reader: RegisterReader, device: int, address: int) -> None:
        self._reader = reader
        self._device = device
        self._models: dict[int, range] = {}  # the first of each number, and its addresses
        with suppress(Refused, Silent):  # some devices leave the end marker out
            for _ in range(_MOST_MODELS):
                header = self._read(address, 2) if address < _END else b"\xff\xff"
                number, end = int.from_bytes(header[:2]), address + 2 + int.from_bytes(header[2:])
                if number in (0, _END) or end > 0x10000:
                    break
                self._models.setdefault(number, range(address, end))
                address = end

    def describe(self) -> SunSpecDevice:
        found = SunSpecDevice(self._text("Mn"), self._text("Md"), list(self._models))
        for ours, (models, names, further) in _POINTS.items():
            choices = (self._keys(model, name) for model in models for name in names)
            if keys := next(filter(None, choices), None):
                found.points[ours] = keys | further
        self._add_setpoint(found)
        return found

    def _add_setpoint(self, found: SunSpecDevice) -> None:
        """In watts where it can be, for a percentage goes wrong when the rating is changed."""
        if setpoint := self._keys(_CONTROLS, "WSet"):
            name, mode, setpoint = "WSet", 1, setpoint | _IN_WATTS
        elif (setpoint := self._keys(_CONTROLS, "WSetPct")) and (rating_mw := self._rating_mw()):
            name, mode, setpoint = "WSetPct", 0, setpoint | {"percent_of_mw": rating_mw}
        else:
            found.notes.append(
                "It has no active power setpoint in model 704, or none with a known rating: "
                "take the setpoint from the maker's manual."
            )
            return
        found.points["setpoint"] = found.points["read_back"] = setpoint
        if enable := self._keys(_CONTROLS, "WSetEna"):
            found.points["agc_active"] = enable
        for ours, theirs, value in (
            ("mode", "WSetMod", mode),
            ("revert_setpoint", name + "Rvrt", 0),
            ("revert_enable", "WSetEnaRvrt", 1),
            ("revert_time", "WSetRvrtTms", _REVERT_SECONDS),
        ):
            if keys := self._keys(_CONTROLS, theirs):
                keys.pop("scale_factor", None)  # zero is zero at any scale
                found.presets[ours] = keys | {"value": value}
        if {"revert_setpoint", "revert_time"} <= set(found.presets):
            found.notes.append(
                f"With these, it goes to 0 MW {_REVERT_SECONDS} s after the last write."
            )
        else:
            # Left enabled, it would revert to a value that we could not set.
            if "revert_enable" in found.presets:
                found.presets["revert_enable"]["value"] = 0
            found.notes.append(
                "It cannot be told to revert to 0 MW: ask what it does if writes stop."
            )

    def _rating_mw(self) -> float | None:
        keys = self._keys(_CAPACITY, "WMax") or self._keys(_CAPACITY, "WMaxRtg")
        if not keys:
            return None
        watts = int.from_bytes(self._read(keys["address"], 1))
        power = int.from_bytes(self._read(keys["scale_factor"], 1), signed=True)
        return float(f"{watts}e{power - 6}") if abs(power) <= 10 else None

    def _keys(self, model: int, name: str) -> Keys | None:
        """None unless the device implements the point, and its scale factor too."""
        if not (located := self._locate(model, name)):
            return None
        address, definition = located
        kind = _TYPES.get(definition["type"]) or str(definition["type"])
        try:
            if self._read(address, definition["size"]).hex() == _NOT_IMPLEMENTED[kind]:
                return None
        except (Refused, Silent):
            return None
        keys = {"table": "holding", "address": address, "type": kind}
        if "sf" not in definition:
            return keys
        factor = self._keys(model, definition["sf"])
        return factor and keys | {"scale_factor": factor["address"]}

    def _locate(self, model: int, name: str) -> tuple[int, Keys] | None:
        if model not in self._models:
            return None
        address = self._models[model].start
        for definition in get_model_def(model)["group"]["points"]:
            if (
                definition["name"] == name
                and address + definition["size"] - 1 in self._models[model]
            ):
                return address, definition
            address += definition["size"]
        return None

    def _text(self, name: str) -> str:
        """Only plain ASCII, since it goes to a terminal."""
        with suppress(Refused, Silent):
            if located := self._locate(_COMMON, name):
                data = self._read(located[0], located[1]["size"]).partition(b"\0")[0]
                return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data).strip()
        return ""

    def _read(self, address: int, count: int) -> bytes:
        return self._reader.read(self._device, "holding", address, count)
