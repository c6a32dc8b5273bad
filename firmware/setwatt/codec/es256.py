"""ES256 with the nonces of RFC 6979, in pure Python and in short steps.

Multiples of the generator come from combs: a scalar is cut into rows of `_SPAN` bits, `_TEETH` rows
to a comb, and one addition from a comb's table serves a whole column of its rows.
"""

from setwatt.codec import p256
from setwatt.codec.hashes import hmac_sha256
from setwatt.codec.p256 import ORDER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from setwatt.codec.p256 import Point

_COMBS, _TEETH, _SPAN = 2, 6, 22
# A comb's entry i is the sum of 2 ** (_SPAN * row) times the generator, over those of its rows
# whose bit is set in i. The tables lie end to end.
# They are kept as bytes, which take a third of the room of MicroPython's long integers.
_comb = bytearray()
_ENTRY_BYTES = 65


def deriving(scalar: int) -> "Iterator[bytes | None]":
    """Yields None between steps, and at last the public key, as an uncompressed point."""
    point = yield from _times_generator(scalar)
    yield p256.encode_point(p256.to_affine(point))


def signing(scalar: int, digest: bytes) -> "Iterator[bytes | None]":
    """Yields None between steps, and at last the signature: r then s."""
    number = int.from_bytes(digest, "big") % ORDER
    for nonce in _nonces(scalar, number):
        point = yield from _times_generator(nonce)
        r = p256.to_affine(point)[0] % ORDER
        yield None
        s = p256.inverse(nonce, ORDER) * (number + r * scalar) % ORDER
        if r and s:
            yield r.to_bytes(32, "big") + s.to_bytes(32, "big")
            return


def _nonces(scalar: int, number: int) -> "Iterator[int]":
    """RFC 6979, section 3.2."""
    seed = scalar.to_bytes(32, "big") + number.to_bytes(32, "big")
    key, value = bytes(32), b"\x01" * 32
    for separator in (b"\x00", b"\x01"):
        key = hmac_sha256(key, value + separator + seed)
        value = hmac_sha256(key, value)
    while True:
        value = hmac_sha256(key, value)
        nonce = int.from_bytes(value, "big")
        if 0 < nonce < ORDER:
            yield nonce
        key = hmac_sha256(key, value + b"\x00")
        value = hmac_sha256(key, value)


def _times_generator(scalar: int) -> "Generator[None, None, Point]":
    if not _comb:
        yield from _build_comb()
    total = p256.INFINITY
    octets = scalar.to_bytes(33, "little")  # each shift of the scalar itself would allocate
    for column in range(_SPAN - 1, -1, -1):
        if column % 2 == 0:
            yield None
        total = p256.double(total)
        for which in range(_COMBS):
            index = 0
            for row in range(_TEETH):
                bit = (which * _TEETH + row) * _SPAN + column
                index |= (octets[bit >> 3] >> (bit & 7) & 1) << row
            if index:
                total = p256.add(total, _entry(_comb, which << _TEETH | index))
    yield None
    return total


def _build_comb() -> "Generator[None, None, None]":
    global _comb
    comb = bytearray(_COMBS * _ENTRY_BYTES << _TEETH)
    tooth = p256.GENERATOR
    for row in range(_COMBS * _TEETH):
        for count in range(_SPAN if row else 0):
            tooth = p256.double(tooth)
            if count % 8 == 0:
                yield None
        tooth = p256.to_affine(tooth)
        first, bit = row // _TEETH << _TEETH, 1 << row % _TEETH
        for index in range(first, first + bit):
            yield None
            point = p256.to_affine(p256.add(_entry(comb, index), tooth)) if index > first else tooth
            start = (index + bit) * _ENTRY_BYTES
            comb[start : start + _ENTRY_BYTES] = p256.encode_point(point)
    _comb = comb


def _entry(comb: bytearray, index: int) -> "Point":
    x, y = index * _ENTRY_BYTES + 1, index * _ENTRY_BYTES + 33
    return int.from_bytes(comb[x:y], "big"), int.from_bytes(comb[y : y + 32], "big"), 1
