"""A unit's records as delta-coded varints: "Units" in docs/reference/formats.md."""

from setwatt.telemetry.record import RECORD_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

FIELDS = 11
MAX_FIELD_BYTES = 7
MAX_RECORD_BYTES = FIELDS * MAX_FIELD_BYTES


def pack(records: "Sequence[Sequence[int]]", rise: int = RECORD_SECONDS) -> "tuple[int, bytes]":
    """The mask of the fields that vary, and the bytes. `rise` is the first field's usual step."""
    varying = 0
    fields = range(len(records[0]))
    for row in range(1, len(records)):
        for field in fields:
            if records[row][field] - records[row - 1][field] != (0 if field else rise):
                varying |= 1 << field
    output = bytearray()
    for value in records[0]:
        _append_varint(output, value)
    for row in range(1, len(records)):
        for field in fields:
            if varying >> field & 1:
                change = records[row][field] - records[row - 1][field]
                _append_varint(output, change if field else change - rise)
    return varying, bytes(output)


def _append_varint(output: bytearray, value: int) -> None:
    rest = value << 1 if value >= 0 else ~(value << 1)
    while rest > 0x7F:
        output.append(rest & 0x7F | 0x80)
        rest >>= 7
    output.append(rest)
