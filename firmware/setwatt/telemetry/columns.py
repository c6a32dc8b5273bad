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
    columns = []
    for field in range(len(records[0])):
        step = 0 if field else rise
        values = [record[field] for record in records]
        differences = [after - before - step for before, after in zip(values, values[1:])]
        if any(differences):
            varying |= 1 << field
            columns.append(differences)
    output = bytearray()
    _append_varints(output, records[0])
    for row in zip(*columns):
        _append_varints(output, row)
    return varying, bytes(output)


def _append_varints(output: bytearray, values: "Sequence[int]") -> None:
    for value in values:
        rest = value << 1 if value >= 0 else ~(value << 1)
        while rest > 0x7F:
            output.append(rest & 0x7F | 0x80)
            rest >>= 7
        output.append(rest)
