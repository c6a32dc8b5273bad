"""The site file's [unit.modbus] table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from setwatt.modbus.point import Point
from setwatt.settings import ModbusSettings, PointSettings
from setwatt_host.site.fields import MAX_MW, HostAndPort, Name, SerialKeys, thousandths
from setwatt_host.site.modbus_points import WIDEST_KW, WRITTEN, PointsSection
from setwatt_host.site.modbus_presets import PresetKeys

_SERIAL_KEYS = ("baud", "parity", "stop_bits", "rs485")
_BUS_KEYS = (*_SERIAL_KEYS, "framing", "pause_ms", "connect_pause_ms")
_MOST_OVERLOAD = 1.25  # of a device's rating


class ModbusSection(SerialKeys):
    tcp: HostAndPort | None = None
    framing: Literal["tcp", "rtu"] | None = None
    rs485: bool = False
    device: int = Field(1, ge=0, le=255)
    poll_ms: Literal[100, 200, 250, 500, 1000, 2000] = 1000  # each divides the 2 s of a reading
    timeout_ms: int = Field(500, ge=20, le=5000)
    pause_ms: int = Field(0, ge=0, le=1000)
    connect_pause_ms: int = Field(0, ge=0, le=10_000)
    max_gap: int = Field(0, ge=0, le=120)
    stale_seconds: float | None = Field(None, gt=0, le=60)
    write_deadband_mw: float | None = Field(None, ge=0, le=MAX_MW)
    refresh_seconds: float = Field(5, ge=1, le=3600)
    heartbeat_seconds: int = Field(1, ge=1, le=3600)
    points: PointsSection
    presets: dict[Name, PresetKeys] = Field(default_factory=dict, max_length=16)

    @model_validator(mode="after")
    def _has_one_bus(self) -> Self:
        if (self.tcp is None) == (self.serial is None):
            raise ValueError('give one of tcp = "host:port" and serial = "/dev/ttyUSB0"')
        for key in _SERIAL_KEYS:
            if self.tcp and key in self.model_fields_set:
                raise ValueError(f"{key} is for a serial line; remove it, or replace tcp")
        if self.framing == "tcp" and not self.tcp:
            raise ValueError('a serial line carries RTU frames; remove framing = "tcp"')
        return self

    @model_validator(mode="after")
    def _points_can_be_served(self) -> Self:
        for point in self.firmware_points():
            if self.is_rtu and not 1 <= point.device <= 247:
                raise ValueError(f"{point.device} is not an RTU device number; use 1 to 247")
        if self.stale_ms() <= self.poll_ms:
            raise ValueError("every reading would go stale; make stale_seconds longer than poll_ms")
        revert = self.presets.get("revert_time")
        if revert and revert.value < 3 * self.refresh_seconds:
            raise ValueError(
                "the unit could revert between two writes; make presets.revert_time at least "
                f"three times refresh_seconds ({self.refresh_seconds:g})"
            )
        check_buses({"": self})
        return self

    @property
    def is_rtu(self) -> bool:
        return self.tcp is None or self.framing == "rtu"

    @property
    def bus(self) -> str:
        """The same for all units that share a bus."""
        return (
            f"UART {self.serial}" if isinstance(self.serial, int) else str(self.tcp or self.serial)
        )

    def firmware_points(self, limits_kw: tuple[int, int] = WIDEST_KW) -> list[Point]:
        return [Point(settings) for settings in self._compiled_points(limits_kw)]

    def measured(self) -> list[str]:
        """The names of the points that are read from the unit."""
        return [name for name in self.points.mapped() if name not in (*WRITTEN, "read_back")]

    def stale_ms(self) -> int:
        """How old a reading may be and still count as fresh."""
        if self.stale_seconds:
            return thousandths(self.stale_seconds)
        return 2 * self.poll_ms + 3 * self.timeout_ms + self.connect_pause_ms

    def check_unit(self, low_mw: float, high_mw: float, deadband_mw: float) -> None:
        """Raise ValueError unless a unit with these limits and deadband can be driven."""
        setpoint = Point(self.points.setpoint.compile("setpoint", self.device))
        # With a scale factor, only the device knows what its register can hold.
        for limit_mw in (low_mw, high_mw) if setpoint.scale_factor is None else ():
            try:
                setpoint.encode(thousandths(limit_mw))
            except ValueError as error:
                raise ValueError(
                    f"modbus.points.setpoint cannot hold the unit's range: {error} at scale "
                    f"{self.points.setpoint.scale:g}; correct its type, scale or offset"
                ) from error
        if setpoint.scale_factor is None and setpoint.resolution() > thousandths(high_mw - low_mw):
            raise ValueError(
                f"one count of modbus.points.setpoint is {setpoint.text(setpoint.resolution())}, "
                "more than the unit's whole range; correct its scale"
            )
        rating_mw, size_mw = self.points.setpoint.percent_of_mw, max(-low_mw, high_mw)
        if rating_mw and size_mw > _MOST_OVERLOAD * rating_mw:
            raise ValueError(
                f"at {size_mw:g} MW the unit would be asked for {100 * size_mw / rating_mw:.0f} %; "
                "give modbus.points.setpoint the device's own rating as percent_of_mw"
            )
        if self.write_deadband_mw and 0 < deadband_mw <= self.write_deadband_mw:
            raise ValueError(
                f"modbus.write_deadband_mw is not below the unit's deadband_mw ({deadband_mw:g}); "
                "lower it"
            )

    def compile(self, deadband_mw: float, limits_kw: tuple[int, int]) -> ModbusSettings:
        line = self.serial_line()
        write_deadband_mw = self.write_deadband_mw
        if write_deadband_mw is None:
            write_deadband_mw = deadband_mw / 10
        return {
            "poll_ms": self.poll_ms,
            "timeout_ms": self.timeout_ms,
            "pause_ms": self.pause_ms,
            "connect_pause_ms": self.connect_pause_ms,
            "max_gap": self.max_gap,
            "tcp": self.tcp,
            "line": line and line | {"rs485": self.rs485},
            "framing": "rtu" if self.is_rtu else "tcp",
            "write_deadband_kw": thousandths(write_deadband_mw),
            "refresh_ms": thousandths(self.refresh_seconds),
            "heartbeat_ms": 1000 * self.heartbeat_seconds,
            "presets": [keys.compile_preset(name) for name, keys in self.presets.items()],
            "points": self._compiled_points(limits_kw),
        }

    def _compiled_points(self, limits_kw: tuple[int, int]) -> list[PointSettings]:
        points = self.points.mapped().items()
        return [point.compile(name, self.device, limits_kw) for name, point in points]


def check_buses(units: Mapping[str, ModbusSection]) -> None:
    """Raise ValueError unless these units, by their ids, can share the buses that they name."""
    first_on: dict[str, str] = {}
    for unit_id, section in units.items():
        port = str(section.serial.resolve()) if isinstance(section.serial, Path) else section.bus
        other_id = first_on.setdefault(port, unit_id)
        other = units[other_id]
        for key in ("serial", *_BUS_KEYS):
            name = "is_rtu" if key == "framing" else key
            if getattr(section, name) != getattr(other, name):
                raise ValueError(
                    f"units {other_id} and {unit_id} share {section.bus} but differ in "
                    f"modbus.{key}; give both the same"
                )
    _check_overlaps(units)


def _check_overlaps(units: Mapping[str, ModbusSection]) -> None:
    """Whatever is written is one point's alone, save for the setpoint's own read-back."""
    users: dict[tuple[str, int, str, int], list[tuple[str, str]]] = {}
    written = {*WRITTEN, *(name for section in units.values() for name in section.presets)}
    for unit_id, section in units.items():
        presets = [keys.point(name, section.device) for name, keys in section.presets.items()]
        for point in section.firmware_points() + presets:
            uses = dict.fromkeys(range(point.address, point.address + point.count), point.name)
            if point.scale_factor is not None:
                uses[point.scale_factor] = "a scale factor"
            for address, name in uses.items():
                place = (section.bus, point.device, point.table, address)
                users.setdefault(place, []).append((unit_id, name))
    for (_, device, table, address), points in users.items():
        rivals = [
            each for each in points if (each[0], "setpoint") not in points or each[1] != "read_back"
        ]
        if len(rivals) > 1 and any(name in written for _, name in rivals):
            names = " and ".join(f"{unit}'s {name}" if unit else name for unit, name in rivals)
            raise ValueError(
                f"{names} share {table} {address} of device {device}, which is written; "
                "give each its own address or device"
            )
