"""`status`: whether each unit is following, and if not, why and what to check."""

from setwatt.console.points import order_hints
from setwatt.console.selftest import warnings
from setwatt.console.text import date_and_time, duration, labelled, pad, thousandths
from setwatt.control.states import AGC_STATE_NAMES, UNIT_MODE_NAMES
from setwatt.platform import vitals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from setwatt.console.session import Session
    from setwatt.gateway import Gateway
    from setwatt.modbus.point import Point
    from setwatt.unit import Unit

_MAX_ALARMS = 3  # more would push the verdict off a screen of 24 rows
_MAX_NAMES = 6


async def status(session: "Session", words: "list[str]") -> None:
    await session.terminal.show(_screen(session.gateway, session.units(words)))


def _screen(gateway: "Gateway", units: "list[Unit]") -> "Iterator[str]":
    clock = gateway.clock
    now = date_and_time(clock.utc_ms()) + " UTC" if clock.is_set() else "CLOCK NOT SET"
    yield "%s  %s  up %s" % (gateway.id, now, duration(clock.now_ms() - gateway.started_ms))
    members = [member for unit in units for member in unit.members]
    if len(units) == 1:
        yield from _one_unit(units[0])
    if members or len(units) > 1:
        yield from _many_units(members if len(units) == 1 else units + members)
    yield from labelled("Links", _links(gateway))
    backlog = gateway.telemetry.status()["backlog_batches"]
    yield from labelled("Telemetry", "batches awaiting a receipt: %d" % backlog)
    for warning in warnings(vitals.figures(), gateway.config["gateway"]["batch_seconds"]):
        yield from labelled("Warning", warning)
    is_one = len(units) == 1 and not members
    alarms = gateway.journal.active_alarms(units[0].id if is_one else None)
    if not (is_one and alarms):
        yield from labelled("Alarms", "%d active; type alarms" % len(alarms) if alarms else "none")
        return
    for alarm in alarms[:_MAX_ALARMS]:
        yield from labelled("Alarm", alarm.name + ": " + alarm.detail)
    if len(alarms) > _MAX_ALARMS:
        yield from labelled("", "and %d more; type alarms" % (len(alarms) - _MAX_ALARMS))


def _one_unit(unit: "Unit") -> "Iterator[str]":
    following, why, check = unit.explain()
    yield "%s is %s" % (unit.id, "FOLLOWING" if following else "NOT FOLLOWING")
    yield from labelled("How" if following else "Why", why)
    if check:
        yield from labelled("Check", check)
    for point in unit.points:
        if order_hints(point):
            doubt = " seems to have the wrong order or address; type points"
            yield from labelled("Check", point.name + doubt)
            break
    yield from _figures(unit)


def _figures(unit: "Unit") -> "Iterator[str]":
    controller = unit.controller
    setpoint = thousandths(controller.setpoint_kw, "MW")
    if controller.setpoint_kw is None:
        setpoint = "none yet"
    elif controller.signal_lost:
        setpoint += ", signal LOST"
    yield from labelled("Setpoint", setpoint)
    command_kw, actual_kw = controller.command_kw, unit.measured["actual"]
    yield from labelled("Command", "none" if command_kw is None else thousandths(command_kw, "MW"))
    actual = "no fresh reading" if actual_kw is None else thousandths(actual_kw, "MW")
    if unit.measured.get("frequency") is not None:
        actual += " at " + thousandths(unit.measured["frequency"], "Hz")
    yield from labelled("Actual", actual)
    recorded = [point for point in unit.points if point.name in unit.settings.get("recorded", ())]
    if recorded:
        yield from labelled("Also", ", ".join(_reading(unit, point) for point in recorded))
    limits = (controller.low_kw, controller.high_kw, controller.ramp_kw_per_min)
    yield from labelled("Limits", "%s to %s MW, %s MW/min" % tuple(map(thousandths, limits)))
    state = "AGC %s, mode %s" % (
        AGC_STATE_NAMES[controller.agc_state],
        UNIT_MODE_NAMES[controller.unit_mode],
    )
    yield from labelled("State", state + (", LOCAL HOLD" if controller.local_hold else ""))
    score = unit.metrics.score_permille
    yield from labelled("Score", "none yet" if score is None else thousandths(score))


def _reading(unit: "Unit", point: "Point") -> str:
    value = unit.value(point.name)
    return point.name + " " + ("unknown" if value is None else point.text(value))


def _many_units(units: "list[Unit]") -> "Iterator[str]":
    width = max(4, *(len(unit.id) for unit in units))
    yield pad("Unit", width) + "  Setpoint    Actual  Following (status UNIT tells more)"
    for unit in units:
        following, why, _ = unit.explain()
        line = "%s%10s%10s  %s" % (
            pad(unit.id, width),
            thousandths(unit.controller.setpoint_kw),
            thousandths(unit.measured["actual"]),
            "yes" if following else "NO: " + why,
        )
        yield line if len(line) < 80 else line[:76] + "..."


def _links(gateway: "Gateway") -> str:
    """Those that are down come first; the console's own state is plain to its user."""
    links = [link for link in gateway.links if link.name != "console"]
    words = ["%s %s DOWN" % (link.name, link.address) for link in links if not link.up]
    for link in links:
        if link.up and link.name + " up" not in words:
            words.append(link.name + " up")
    return ", ".join(words[:_MAX_NAMES]) + (", ..." if len(words) > _MAX_NAMES else "")
