"""What a point may be expected to read: how `probe` and the console spot a wrong mapping."""

from setwatt.modbus.point import ORDERS, Point, reorder


def is_plausible(point: Point, data: bytes, low_kw: int, high_kw: int) -> bool:
    """Whether a unit with these limits could give `data`, running or at rest."""
    value = point.decode(data)
    if value is None:
        return False
    if not any(data) or not point.unit:
        return True
    exponent = int.from_bytes(reorder(data, point.order), "big") >> 23 & 0xFF
    if point.type == "float32" and not 106 < exponent < 175:
        return False  # swapped words often give under a millionth, which would pass for zero
    if point.unit == "Hz":
        return 45_000 <= value <= 65_000
    if point.unit == "%":
        return 0 <= value <= 1000
    margin_kw = max(abs(low_kw), abs(high_kw)) // 4
    return min(0, low_kw) - margin_kw <= value <= max(0, high_kw) + margin_kw


def better_orders(point: Point, data: bytes, low_kw: int, high_kw: int) -> "list[tuple[str, int]]":
    """If `data` is not plausible: the orders under which it would be, each with its value."""
    if is_plausible(point, data, low_kw, high_kw):
        return []
    found = []
    for order in ORDERS if point.count == 2 else ("ABCD", "BADC"):
        rearranged = reorder(reorder(data, order), point.order)
        if is_plausible(point, rearranged, low_kw, high_kw):
            found.append((order, point.decode(rearranged) or 0))
    return found
