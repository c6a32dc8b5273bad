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
_COUNTS = {1: _INT32, 2: _INT16, 5: _INT32, 6: _INT16}

# For each group, the number in each variation. A binary's state is among its flags.
NUMBERS = {
    codes.BINARY_INPUT: {1: "", 2: ""},
    codes.BINARY_EVENT: {1: "", 2: "", 3: ""},
    codes.BINARY_OUTPUT: {1: "", 2: ""},
    codes.COUNTER: _COUNTS,
    codes.FROZEN_COUNTER: {1: _INT32, 2: _INT16, 5: _INT32, 6: _INT16, 9: _INT32, 10: _INT16},
    codes.COUNTER_EVENT: _COUNTS,
    codes.FROZEN_EVENT: _COUNTS,
    codes.ANALOG_INPUT: dict(enumerate((_INT32, _INT16) + _OUTPUT_NUMBERS, 1)),
    codes.ANALOG_EVENT: dict(
        enumerate((_INT32, _INT16) + _OUTPUT_NUMBERS + (_FLOAT32, _FLOAT64), 1)
    ),
    codes.ANALOG_OUTPUT: dict(enumerate(_OUTPUT_NUMBERS, 1)),
}
WITH_TIME = {
    codes.BINARY_EVENT: (2,),
    codes.FROZEN_COUNTER: (5, 6),
    codes.COUNTER_EVENT: (5, 6),
    codes.FROZEN_EVENT: (5, 6),
    codes.ANALOG_EVENT: (3, 4, 7, 8),
}
# The variations without flags. Those with flags are 1 and 2, in the same order.
FLAGLESS = {codes.COUNTER: (5, 6), codes.FROZEN_COUNTER: (9, 10), codes.ANALOG_INPUT: (3, 4)}
NUMBER_BYTES = {"": 0, _INT32: 4, _INT16: 2, _FLOAT32: 4, _FLOAT64: 8}


def to_number(kind: str, scaling: Scaling, value: int) -> int:
    """An analog's value in the master's scale; of a float, its bits."""
    above, below = scaling.float_scale if kind in _FLOAT_WIDTHS else scaling.integer_scale
    value = (value - scaling.offset) * below
    if kind in _FLOAT_WIDTHS:
        return ratio_to_float(value, above, _FLOAT_WIDTHS[kind])
    return rounded(value, above)


def held_within(kind: str, number: int) -> int:
    """The nearest to an analog's number that fits."""
    return max(-_LARGEST[kind] - 1, min(number, _LARGEST[kind])) if kind in _LARGEST else number


def decode_command(
    variation: int, scaling: Scaling, data: bytes, offset: int
) -> "tuple[int, int] | None":
    """A g41 command's exact value in the gateway's units, as a ratio; None if it is no number."""
    kind = _OUTPUT_NUMBERS[variation - 1]
    number = struct.unpack_from(kind, data, offset)[0]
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
