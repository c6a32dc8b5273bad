"""A point's value in each of the variations that we send or take."""

import struct

from setwatt.codec.ieee754 import DOUBLE, SINGLE, float_to_ratio, ratio_to_float, rounded
from setwatt.dnp3 import codes
from setwatt.dnp3.points import Scaling

# The kinds of number, as struct formats. A float is packed as the integer that has its bits.
_INT32, _INT16, _FLOAT32, _FLOAT64 = "<i", "<h", "<I", "<Q"
_FLOAT_WIDTHS = {_FLOAT32: SINGLE, _FLOAT64: DOUBLE}
_LARGEST = {_INT32: 0x7FFFFFFF, _INT16: 0x7FFF}
_OUTPUT_NUMBERS = (_INT32, _INT16, _FLOAT32, _FLOAT64)

# For each group, the number in variation 1, 2 and so on. A binary's state is among its flags.
NUMBERS = {
    codes.BINARY_INPUT: ("", ""),
    codes.BINARY_EVENT: ("", "", ""),
    codes.BINARY_OUTPUT: ("", ""),
    codes.ANALOG_INPUT: (_INT32, _INT16, _INT32, _INT16, _FLOAT32, _FLOAT64),
    codes.ANALOG_EVENT: (_INT32, _INT16, _INT32, _INT16, _FLOAT32, _FLOAT64, _FLOAT32, _FLOAT64),
    codes.ANALOG_OUTPUT: _OUTPUT_NUMBERS,
}
WITH_TIME = {codes.BINARY_EVENT: (2,), codes.ANALOG_EVENT: (3, 4, 7, 8)}


def encode_value(group: int, variation: int, scaling: Scaling, value: int, flags: int) -> bytes:
    """The flags, then the number. One that does not fit is held at the limit, and flagged."""
    kind = NUMBERS[group][variation - 1]
    if not kind:
        return bytes((flags | codes.STATE if value else flags,))
    value -= scaling.offset
    if kind in _FLOAT_WIDTHS:
        above, below = scaling.float_scale
        number = ratio_to_float(value * below, above, _FLOAT_WIDTHS[kind])
    else:
        above, below = scaling.integer_scale
        exact = rounded(value * below, above)
        number = max(-_LARGEST[kind] - 1, min(exact, _LARGEST[kind]))
        if number != exact:
            flags |= codes.OVER_RANGE
    return bytes((flags,)) + struct.pack(kind, number)


def decode_command(variation: int, scaling: Scaling, data: bytes) -> "tuple[int, int] | None":
    """A g41 command's exact value in the gateway's units, as a ratio; None if it is no number."""
    kind = _OUTPUT_NUMBERS[variation - 1]
    number = struct.unpack_from(kind, data)[0]
    if kind in _FLOAT_WIDTHS:
        ratio = float_to_ratio(number, _FLOAT_WIDTHS[kind])
        above, below = scaling.float_scale
    else:
        ratio = number, 1
        above, below = scaling.integer_scale
    if ratio is None:
        return None
    below *= ratio[1]
    return ratio[0] * above + scaling.offset * below, below


def encode_time(utc_ms: int) -> bytes:
    return struct.pack("<Q", utc_ms)[:6]


def single_object(group: int, variation: int, data: bytes) -> bytes:
    """An object that has no index, with its header."""
    return bytes((group, variation, codes.COUNT_8, 1)) + data
