"""Floats on a wire, to and from exact ratios, so that a board's own precision changes nothing."""

# Bits of exponent and of fraction.
SINGLE = (8, 23)
DOUBLE = (11, 52)


def rounded(numerator: int, denominator: int) -> int:
    """The nearest integer, with halves away from zero. `denominator` is positive."""
    magnitude = (2 * abs(numerator) + denominator) // (2 * denominator)
    return -magnitude if numerator < 0 else magnitude


def float_to_ratio(bits: int, width: "tuple[int, int]" = SINGLE) -> "tuple[int, int] | None":
    """A numerator and a positive denominator; None for NaN or an infinity."""
    exponent_bits, fraction_bits = width
    all_ones = (1 << exponent_bits) - 1
    exponent = bits >> fraction_bits & all_ones
    if exponent == all_ones:
        return None
    significand = bits & ((1 << fraction_bits) - 1)
    if exponent:
        significand |= 1 << fraction_bits
    if bits >> (exponent_bits + fraction_bits):
        significand = -significand
    shift = (exponent or 1) - (all_ones >> 1) - fraction_bits
    return (significand << shift, 1) if shift >= 0 else (significand, 1 << -shift)


def ratio_to_float(numerator: int, denominator: int, width: "tuple[int, int]" = SINGLE) -> int:
    """The bits of the nearest float. The ratio is zero, or within the range of normal floats."""
    if not numerator:
        return 0
    exponent_bits, fraction_bits = width
    sign = int(numerator < 0) << (exponent_bits + fraction_bits)
    numerator = abs(numerator)
    exponent = 0
    while numerator >= 2 * denominator:  # MicroPython has no bit_length
        denominator <<= 1
        exponent += 1
    while numerator < denominator:
        numerator <<= 1
        exponent -= 1
    numerator <<= fraction_bits
    significand = numerator // denominator
    if 2 * (numerator % denominator) + (significand & 1) > denominator:  # ties go to even
        significand += 1
    # The significand's leading one, and any carry from rounding, add themselves to the exponent.
    biased = exponent + (1 << (exponent_bits - 1)) - 2
    return sign | ((biased << fraction_bits) + significand)
