"""Reads a site's Modbus points, without writing, and says how to mend those that look wrong."""

from dataclasses import dataclass, field

from setwatt.modbus.blocks import plan_blocks
from setwatt.modbus.pdu import hex_words
from setwatt.modbus.plausible import is_plausible
from setwatt.modbus.point import Point, reorder
from setwatt_host.commission.connection import is_running
from setwatt_host.commission.mends import Mend, MendFinder
from setwatt_host.commission.registers import BusError, Refused, RegisterReader, Silent
from setwatt_host.commission.sunspec import SunSpecDevice, find_sunspec
from setwatt_host.errors import InputError
from setwatt_host.site.fields import thousandths
from setwatt_host.site.modbus_points import WRITTEN
from setwatt_host.site.model import Site, UnitSection


@dataclass
class PointReading:
    """`value` is in `unit`. A `problem` would stop or mislead the gateway; a `note` would not."""

    name: str
    device: int
    table: str
    address: int
    unit: str
    raw: str | None = None
    value: float | None = None
    problem: str | None = None
    note: str | None = None
    mends: list[Mend] = field(default_factory=list)


@dataclass
class UnitReading:
    id: str
    bus: str
    points: list[PointReading] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # those of a whole bus or device
    sunspec: SunSpecDevice | None = None

    @property
    def ok(self) -> bool:
        return not self.problems and not any(point.problem for point in self.points)


def probe_site(
    site: Site, unit_id: str | None = None, port: str | None = None
) -> list[UnitReading]:
    """`port` stands in for the site's serial port: an adapter in place of a board's UART."""
    units = [unit for unit in site.units if unit_id in (None, unit.id)]
    if not units:
        names = ", ".join(unit.id for unit in site.units)
        raise InputError(f"--unit: the site has no unit {unit_id!r}. Name one of {names}.")
    lines = {unit.modbus.serial for unit in units} - {None}
    if port and len(lines) != 1:
        raise InputError(
            f"--port stands in for one serial line, but these units use {len(lines)}. "
            "Name a unit on a serial line with --unit, or leave --port out."
        )
    if not port and any(isinstance(line, int) for line in lines):
        raise InputError(
            "This site's Modbus line is a board's UART. Wire an RS-485 adapter to the bus in the "
            "board's place, and name it with --port."
        )
    # An RTU reply does not say whose request it answers, so the gateway could take one of ours.
    if any(unit.modbus.is_rtu for unit in units) and is_running(site):
        raise InputError(
            "This site's gateway is running, and an RTU line can have only one master. Stop the "
            "gateway first, or use `points` at its console."
        )
    return [_probe_unit(unit, port) for unit in units]


def _probe_unit(unit: UnitSection, port: str | None) -> UnitReading:
    section = unit.modbus
    result = UnitReading(unit.id, port if port and not section.tcp else section.bus)
    try:
        with RegisterReader(section, port) as reader:
            for device in dict.fromkeys(point.device for point in section.firmware_points()):
                try:
                    _probe_device(reader, unit, device, result)
                except Silent as silence:
                    result.problems.append(f"device {device}: {silence}")
            result.sunspec = find_sunspec(reader, section.device)
    except BusError as error:
        result.problems.append(str(error))
    return result


def _probe_device(
    reader: RegisterReader, unit: UnitSection, device: int, result: UnitReading
) -> None:
    limits_kw = thousandths(unit.low_mw), thousandths(unit.high_mw)
    points = [point for point in unit.modbus.firmware_points(limits_kw) if point.device == device]
    polled = [point for point in points if point.name not in WRITTEN]
    readings: list[PointReading] = []
    for point in points:
        reading = PointReading(point.name, device, point.table, point.address, point.unit)
        try:
            _interpret(reader.read_point(point), point, reading)
        except Refused as refusal:
            _note_unreadable(reading, str(refusal))
        except Silent as silence:
            if not readings:
                raise
            _note_unreadable(reading, str(silence).split(";")[0] + " to this address")
        readings.append(reading)
    result.points += readings

    keys = unit.modbus.points.mapped()
    finder = MendFinder(
        reader, device, {point.name: keys[point.name] for point in points}, limits_kw
    )
    _find_mends(finder, readings)
    _note_doubts(points, readings)
    for point, reading in zip(points, readings, strict=True):
        if point.name == "setpoint" and point.power is not None and not reading.problem:
            try:  # `check` could not know the scale factor
                for limit_kw in limits_kw:
                    point.encode(limit_kw)
            except ValueError as error:
                reading.problem = f"cannot hold the unit's range: {error}"
    if not any(reading.problem for reading in readings):
        result.problems += _refused_blocks(reader, polled, unit.modbus.max_gap)


def _find_mends(finder: MendFinder, readings: list[PointReading]) -> None:
    """Zero is what a unit at rest reads, so a zero in MW is doubted only beside another problem."""
    for reading in sorted(readings, key=lambda each: not each.problem and each.unit != "Hz"):
        in_doubt = reading.unit == "Hz" or any(each.problem for each in readings)
        if reading.problem or (reading.value == 0 and reading.unit and in_doubt):
            reading.mends = finder.mends(reading.name)
        if reading.mends and not reading.problem:
            reading.problem = "reads zero"
        if reading.name == "actual" and reading.value == 0 and not reading.problem:
            reading.note = "reads zero, which proves nothing; probe again while the unit runs"


def _note_doubts(points: list[Point], readings: list[PointReading]) -> None:
    """A flag, a count or a zero cannot show a wrong mapping, but the device's other points can."""
    shifts = {
        (reading.table, int(mend.keys["address"]) - reading.address)
        for reading in readings
        for mend in reading.mends
        if "address" in mend.keys
    }
    orders = {
        str(reading.mends[0].keys.get("order", point.order)) if reading.mends else point.order
        for point, reading in zip(points, readings, strict=True)
        if point.count == 2 and point.name not in WRITTEN
    }
    is_generating = any(
        each.name == "actual" and each.value and not each.problem for each in readings
    )
    for point, reading in zip(points, readings, strict=True):
        if reading.problem or (reading.unit and reading.value):
            continue
        moved = [point.address + shift for table, shift in shifts if table == point.table]
        keys = [f"address = {moved[0]}"] if len(moved) == 1 and moved[0] >= 0 else []
        if point.count == 2 and len(orders) == 1 and point.order not in orders:
            keys.append(f'order = "{min(orders)}"')
        if keys:
            reading.note = "proves nothing by its value, but the other points suggest "
            reading.note += ", ".join(keys)
        elif _is_odd_flag(point, reading):
            reading.note = "is neither 0 nor 1, and counts as 1; check its address, or give its bit"
        elif point.name in ("online", "breaker") and reading.value == 0 and is_generating:
            reading.note = "reads 0 although the unit has an output; check its address and invert"


def _is_odd_flag(point: Point, reading: PointReading) -> bool:
    if point.unit or point.name in WRITTEN or point.type == "bit" or not reading.raw:
        return False
    return int.from_bytes(reorder(bytes.fromhex(reading.raw), point.order), "big") > 1


def _note_unreadable(reading: PointReading, why: str) -> None:
    if reading.name in WRITTEN:
        reading.note = f"cannot be read ({why}); that is normal only if it is write-only"
    else:
        reading.problem = why


def _interpret(data: bytes, point: Point, reading: PointReading) -> None:
    reading.raw = hex_words(data)
    value = point.decode(data)
    if value is not None:
        reading.value = float(point.text(value).split()[0]) if point.unit else value
    if point.power is None or point.is_no_value(data):
        reading.value, reading.problem = None, point.flaw(data)
    elif not is_plausible(point, data):
        reading.problem = "is not a usable number" if value is None else "is not plausible"


def _refused_blocks(reader: RegisterReader, polled: list[Point], max_gap: int) -> list[str]:
    """The gateway reads neighbours together, which a device may refuse though it gives each."""
    problems = []
    for block in plan_blocks(polled, max_gap):
        try:
            reader.read(block.device, block.table, block.address, block.count)
        except (Refused, Silent):
            last = block.address + block.count - 1
            problems.append(
                f"device {block.device} gives each point, but refuses {block.table} "
                f"{block.address}-{last} in one read; lower max_gap"
            )
    return problems
