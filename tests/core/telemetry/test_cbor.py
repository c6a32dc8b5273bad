import binascii

from setwatt.codec import cbor
from setwatt.telemetry import columns
from setwatt.telemetry.record import Record
from support.portable import Rng, cases, raises
from support.portable.telemetry import unpack

# From RFC 8949, appendix A.
EXAMPLES = (
    (0, "00"),
    (23, "17"),
    (24, "1818"),
    (1000, "1903e8"),
    (1000000, "1a000f4240"),
    (18446744073709551615, "1bffffffffffffffff"),
    (-18446744073709551616, "3bffffffffffffffff"),
    (-1000, "3903e7"),
    (False, "f4"),
    (None, "f6"),
    (b"\x01\x02\x03\x04", "4401020304"),
    ("水", "63e6b0b4"),
    ([1, [2, 3], [4, 5]], "8301820203820405"),
    ({"a": 1, "b": [2, 3]}, "a26161016162820203"),
)


def random_value(rng, depth):
    kind = rng.between(0, 5 if depth else 3)
    if kind == 0:
        return (rng.next() << 32 | rng.next()) >> rng.between(0, 63) ^ -rng.between(0, 1)
    if kind == 1:
        return rng.choice((None, True, False))
    if kind == 2:
        return rng.bytes(rng.between(0, 30))
    if kind == 3:
        return "".join(rng.choice("aé水\U0001f50c") for _ in range(rng.between(0, 9)))
    items = [random_value(rng, depth - 1) for _ in range(rng.between(0, 4))]
    return items if kind == 4 else {rng.choice((n, str(n))): item for n, item in enumerate(items)}


def test_the_examples_of_the_standard_encode_and_decode():
    for value, encoded in EXAMPLES:
        assert cbor.encode(value) == binascii.unhexlify(encoded)
        assert cbor.decode(binascii.unhexlify(encoded)) == value


def test_map_keys_are_sorted_by_their_encoding():
    assert cbor.encode({"a": 0, -1: 0, 100: 0, 10: 0}) == b"\xa4\x0a\0\x18\x64\0\x20\0\x61a\0"


def test_what_has_no_encoding_is_refused_not_truncated():
    for value in (1 << 64, -(1 << 64) - 1, 1.5, {1, 2}):
        with raises(ValueError):
            cbor.encode(value)


def test_each_limit_and_each_malformation_is_named():
    for data, words in (
        (bytes(cbor.MAX_BYTES + 1), "over 32768 bytes"),
        (b"\x81" * 9 + b"\0", "nested more than 8 deep"),
        (b"\x99\x20\x00" + bytes(8192), "too many items"),
        (b"", "cut short"),
        (b"\x9b" + b"\xff" * 8, "cut short"),
        (b"\x5b" + b"\xff" * 8, "cut short"),
        (b"\0\0", "bytes follow"),
        (b"\xf9\x3c\0", "not supported"),
        (b"\xc1\0", "not supported"),
        (b"\x9f\xff", "not supported"),
        (b"\x62\xc3\x28", "not UTF-8"),
        (b"\x63\xed\xa0\x80", "not UTF-8"),
        (b"\x62\xc0\x80", "not UTF-8"),
        (b"\x64\xf4\x90\x80\x80", "not UTF-8"),
        (b"\xa2\1\0\1\0", "key is repeated"),
        (b"\xa1\x80\0", "neither an integer nor text"),
        (b"\xa1\xf5\0", "neither an integer nor text"),
    ):
        with raises(ValueError, words):
            cbor.decode(data)
    assert cbor.decode(b"\x81" * 8 + b"\0")


def test_property_what_is_encoded_decodes_and_no_part_of_it_does():
    rng = Rng(1)
    for _ in range(cases(200)):
        value = random_value(rng, 3)
        data = cbor.encode(value)
        assert cbor.decode(data) == value
        with raises(ValueError):
            cbor.decode(data[: rng.between(0, len(data) - 1)])


def test_property_any_bytes_give_a_value_no_larger_than_they_are_or_a_value_error():
    rng = Rng(2)
    decoded = 0
    for _ in range(cases(600)):
        data = bytearray(cbor.encode(random_value(rng, 3)))
        for _ in range(rng.between(1, 3)):
            data[rng.between(0, len(data) - 1)] = rng.next() & 0xFF
        try:
            value = cbor.decode(data)
        except ValueError:
            continue
        decoded += 1
        assert len(cbor.encode(value)) <= len(data)
    assert decoded


def test_property_packed_records_unpack_within_their_stated_size():
    rng = Rng(3)
    for _ in range(cases(40)):
        bits = [rng.choice((0, 0, 7, 20, 47)) for _ in range(columns.FIELDS)]
        records = [
            Record(*[(rng.next() << 16) % (1 << each) * rng.choice((1, -1)) for each in bits])
            for _ in range(rng.between(1, 20))
        ]
        varying, packed = columns.pack(records)
        assert unpack(len(records), varying, packed) == records
        assert len(packed) <= columns.MAX_RECORD_BYTES * len(records)
