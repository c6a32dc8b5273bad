"""Checks an ES256 signature in pure Python. Only updates need it, so it is a module of its own."""

import asyncio

from setwatt.codec import p256
from setwatt.codec.p256 import ORDER


async def verify(public_key: bytes, digest: bytes, signature: bytes) -> bool:
    """Whether `signature` (r then s, 32 bytes each) is that of the SHA-256 `digest`.

    `public_key` is DER or an uncompressed point; ValueError if it is not of P-256.
    """
    point = p256.decode_point(public_key)
    r, s = int.from_bytes(signature[:32], "big"), int.from_bytes(signature[32:], "big")
    if len(signature) != 64 or len(digest) != 32 or not (0 < r < ORDER and 0 < s < ORDER):
        return False
    scale = p256.inverse(s, ORDER)
    number = int.from_bytes(digest, "big")
    terms = ((number * scale % ORDER, p256.GENERATOR), (r * scale % ORDER, point))
    total = p256.INFINITY
    for bit in range(255, -1, -1):
        if bit % 4 == 3:
            await asyncio.sleep(0)
        total = p256.double(total)
        for scalar, base in terms:
            if scalar >> bit & 1:
                total = p256.add(total, base)
    return total[2] != 0 and p256.to_affine(total)[0] % ORDER == r
