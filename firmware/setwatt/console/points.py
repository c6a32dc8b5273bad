"""`points`: raw registers beside their values."""

from setwatt.console.session import Session
from setwatt.modbus.pdu import hex_words
from setwatt.modbus.plausible import better_orders
from setwatt.modbus.point import Point

_ROW = "%-16s%3s  %-17s%-13s%-10s%s"


async def points(session: Session, words: "list[str]") -> None:
    say, has_hinted = session.terminal.say, False
    for unit in [each for named in session.units(words) for each in named.members or [named]]:
        await say(_ROW % (unit.id[:15], "Dev", "Place", "Type", "Raw", "Value"))
        for point in unit.points:
            row, hints = _row(point), order_hints(point)
            await say(row)
            for order, value in hints:
                await say('  ^ with order = "%s" this is %s' % (order, point.text(value)))
                has_hinted = True
    if has_hinted:
        # The registers next to a point are not polled, so only `probe` can tell the two apart.
        await say("An address that is off by one looks the same: setwatt probe tells which it is.")
        await say("Give the setpoint the same fix, or the unit will be sent wrong values.")


def order_hints(point: Point) -> "list[tuple[str, int]]":
    """The byte orders under which a point that reads nonsense would read sensibly."""
    if point.data is None or point.name == "setpoint":
        return []
    return better_orders(point, point.data)


def _row(point: Point) -> str:
    is_written = point.name in ("heartbeat", "agc_active") or point.name.endswith("setpoint")
    raw, shown = "-", "not written" if is_written else "not read"
    if point.data is not None:
        value = point.decode(point.data)
        raw, shown = hex_words(point.data), "not a number" if value is None else point.text(value)
        if point.is_no_value(point.data):
            shown = "no value"
    kind = point.type + (" " + point.order if point.count == 2 or point.order != "ABCD" else "")
    return _ROW % (point.name, point.device, point.place(), kind, raw, shown)
