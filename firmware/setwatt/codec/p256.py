"""The curve P-256 in pure Python (FIPS 186-5), and the DER forms of its keys.

Points are Jacobian (x, y, z), with z = 0 for infinity. Nothing here takes constant time.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    Point = tuple[int, int, int]

PRIME = 0xFFFFFFFF00000001000000000000000000000000FFFFFFFFFFFFFFFFFFFFFFFF
ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
_B = 0x5AC635D8AA3A93E7B3EBBD55769886BC651D06B0CC53B0F63BCE3C3E27D2604B
GENERATOR = (
    0x6B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296,
    0x4FE342E2FE1A7F9B8EE7EB4A7C0F9E162BCE33576B315ECECBB6406837BF51F5,
    1,
)
INFINITY = (0, 1, 0)
_LEADING_BITS = 28  # which a board holds as a small integer

_CURVE_OID = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07"
_PRIVATE_KEY_START = b"\x02\x01\x01\x04\x20"  # RFC 5915: version 1, then 32 octets


def double(point: "Point") -> "Point":
    x, y, z = point
    zz, y2 = z * z, y + y
    yy2 = y * y2 % PRIME
    yy4 = yy2 + yy2
    slope = 3 * (x - zz) * (x + zz) % PRIME
    xyy = x * yy4
    new_x = (slope * slope - xyy - xyy) % PRIME
    return new_x, (slope * (xyy - new_x) - yy2 * yy4) % PRIME, y2 * z % PRIME


def add(point: "Point", affine: "Point") -> "Point":
    """`affine` has z = 1."""
    x, y, z = point
    if not z:
        return affine
    zz = z * z % PRIME
    run = (affine[0] * zz - x) % PRIME
    rise = (affine[1] * z * zz - y) % PRIME
    if not run:
        return INFINITY if rise else double(point)
    run2 = run * run % PRIME
    run3 = run * run2
    shifted = x * run2
    new_x = (rise * rise - run3 - 2 * shifted) % PRIME
    return new_x, (rise * (shifted - new_x) - y * run3) % PRIME, z * run % PRIME


def inverse(value: int, modulus: int) -> int:
    """By Euclid's algorithm, for MicroPython's pow(value, -1, modulus) is wrong. Each operation on
    a long integer allocates, so a run of steps is first worked out on the leading bits (Lehmer)."""
    larger, smaller, larger_factor, smaller_factor = modulus, value % modulus, 0, 1
    shift = 256 - _LEADING_BITS
    while smaller:
        leading = larger >> shift | 1
        while shift and leading < 1 << (_LEADING_BITS - 1):
            leading, shift = leading << 1, shift - 1
        a, b, c, d = _sure_steps(larger >> shift, smaller >> shift)
        if not b:
            a, b, c, d = 0, 1, 1, -(larger // smaller)
        larger, smaller = a * larger + b * smaller, c * larger + d * smaller
        larger_factor, smaller_factor = (
            a * larger_factor + b * smaller_factor,
            c * larger_factor + d * smaller_factor,
        )
    return larger_factor % modulus


def _sure_steps(larger: int, smaller: int) -> "tuple[int, int, int, int]":
    """The matrix of those steps whose quotients the bits that were cut off cannot change."""
    a, b, c, d = 1, 0, 0, 1
    while smaller + c and smaller + d:
        quotient = (larger + a) // (smaller + c)
        if quotient != (larger + b) // (smaller + d):
            break
        a, c = c, a - quotient * c
        b, d = d, b - quotient * d
        larger, smaller = smaller, larger - quotient * smaller
    return a, b, c, d


def to_affine(point: "Point") -> "Point":
    x, y, z = point
    scale = inverse(z, PRIME)
    squared = scale * scale % PRIME
    return x * squared % PRIME, y * squared * scale % PRIME, 1


def encode_point(affine: "Point") -> bytes:
    return b"\x04" + affine[0].to_bytes(32, "big") + affine[1].to_bytes(32, "big")


def decode_point(key: bytes) -> "Point":
    """From an uncompressed point, or the SubjectPublicKeyInfo that ends in one."""
    point = key[-65:]
    x, y = int.from_bytes(point[1:33], "big"), int.from_bytes(point[33:], "big")
    well_formed = len(point) == 65 and point[0] == 4 and (len(key) == 65 or _CURVE_OID in key)
    if not well_formed or max(x, y) >= PRIME or (y * y - x * x * x + 3 * x - _B) % PRIME:
        raise ValueError("it is not a P-256 public key")
    return x, y, 1


def decode_private_key(der: bytes) -> int:
    """From PKCS #8 or SEC 1. Both hold RFC 5915's structure, and name the curve."""
    start = der.find(_PRIVATE_KEY_START) + len(_PRIVATE_KEY_START)
    octets = der[start : start + 32]
    scalar = int.from_bytes(octets, "big")
    found = start > len(_PRIVATE_KEY_START) and len(octets) == 32 and _CURVE_OID in der
    if not found or not 0 < scalar < ORDER:
        raise ValueError("it is not an unencrypted P-256 private key")
    return scalar
