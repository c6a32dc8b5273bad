"""Gathers neighbouring points into single reads."""

from setwatt.modbus import pdu
from setwatt.modbus.point import Point


class Block:
    """Points of one device and table that one request reads."""

    def __init__(self, first: Point) -> None:
        self.device, self.table = first.device, first.table
        self.address, end = first.span()
        self.count = end - self.address
        self.points = [first]

    def take(self, point: Point, max_gap: int) -> bool:
        """Add a point that lies at or after the others, if it is near enough."""
        start, end = point.span()
        count = max(self.count, end - self.address)
        if (
            (point.device, point.table) != (self.device, self.table)
            or start > self.address + self.count + max_gap
            or count > (pdu.MAX_READ_REGISTERS if point.in_register else pdu.MAX_READ_BITS)
        ):
            return False
        self.count = count
        self.points.append(point)
        return True

    def request(self) -> bytes:
        return pdu.read_request(self.table, self.address, self.count)

    def is_unchanged(self, point: Point, data: bytes) -> bool:
        """Whether a point that has no scale factor reads as it last did. It allocates nothing."""
        if point.data is None or not point.in_register or point.scale_factor is not None:
            return False
        return data.startswith(point.data, 2 * (point.address - self.address))

    def data_of(self, point: Point, data: bytes) -> bytes:
        """One point's share of what the read returned. It is given its scale factor too."""
        if point.scale_factor is not None:
            at = 2 * (point.scale_factor - self.address)
            point.rescale(data[at : at + 2])
        at = point.address - self.address
        if point.in_register:
            return data[2 * at : 2 * (at + point.count)]
        return bytes((data[at // 8] >> at % 8 & 1,))


def plan_blocks(points: "list[Point]", max_gap: int) -> "list[Block]":
    """`max_gap` is how many unmapped addresses a read may span; many devices allow none."""
    blocks: "list[Block]" = []
    for point in sorted(points, key=lambda each: (each.device, each.table, each.span())):
        if not (blocks and blocks[-1].take(point, max_gap)):
            blocks.append(Block(point))
    return blocks
