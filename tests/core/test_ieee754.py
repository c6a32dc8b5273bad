import struct

from setwatt.codec.ieee754 import DOUBLE, SINGLE, float_to_ratio, ratio_to_float, rounded
from support.portable import Rng, cases

FORMATS = ((SINGLE, "<f", "<I"), (DOUBLE, "<d", "<Q"))


def bits_of(value, float_format, integer_format):
    return struct.unpack(integer_format, struct.pack(float_format, value))[0]


def test_halves_round_away_from_zero():
    assert [rounded(tenths, 10) for tenths in (-25, -14, 0, 5, 14, 25)] == [-3, -1, 0, 1, 1, 3]


def test_nan_and_the_infinities_have_no_ratio():
    for width, *formats in FORMATS:
        for text in ("nan", "inf", "-inf"):
            assert float_to_ratio(bits_of(float(text), *formats), width) is None


def test_ties_go_to_the_even_float_and_may_carry_into_the_exponent():
    for whole in (2**24 + 1, 2**24 + 3, 2**25 - 1, 0):
        assert ratio_to_float(whole, 1) == bits_of(float(whole), "<f", "<I")


def test_the_smallest_float_is_read_exactly():
    assert float_to_ratio(1) == (1, 2**149)


def test_property_a_ratio_becomes_the_float_that_the_machine_makes_and_comes_back():
    rng = Rng(754)
    for _ in range(cases(500)):
        numerator = rng.between(-(2**30), 2**30) >> rng.between(0, 30)
        denominator = rng.choice((1, 3, 1000, 1_000_000))
        for width, *formats in FORMATS:
            bits = ratio_to_float(numerator, denominator, width)
            assert bits == bits_of(numerator / denominator, *formats)
            assert ratio_to_float(*float_to_ratio(bits, width), width) == bits
