"""What a point may be expected to read: how `probe` and the console spot a wrong mapping."""

from setwatt.modbus.point import ORDERS, Point, reorder


def is_plausible(point: Point, data: bytes) -> bool:
    """Whether the point's unit could give `data`, running or at rest."""
    if not any(data):
        return point.decode(data) is not None
    value = point.reading(data)
    if value is None:
        return False
    exponent = int.from_bytes(reorder(data, point.order), "big") >> 23 & 0xFF
    if point.unit and point.type == "float32" and not 106 < exponent < 175:
        return False  # swapped words often give under a millionth, which would pass for zero
    return point.is_in_range(value)


def better_orders(point: Point, data: bytes) -> "list[tuple[str, int]]":
    """If `data` is not plausible: the orders under which it would be, each with its value."""
    if is_plausible(point, data) or point.is_no_value(data):
        return []
    found = []
    for order in ORDERS if point.count == 2 else ("ABCD", "BADC"):
        rearranged = reorder(reorder(data, order), point.order)
        if is_plausible(point, rearranged):
            found.append((order, point.decode(rearranged) or 0))
    return found
