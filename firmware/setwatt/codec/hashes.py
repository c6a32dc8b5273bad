"""SHA-256, and the HMAC (RFC 2104) that MicroPython lacks."""

import hashlib

_BLOCK_BYTES = 64
_ONES = int.from_bytes(b"\x01" * _BLOCK_BYTES, "big")


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def hmac_sha256(key: bytes, message: bytes) -> bytes:
    if len(key) > _BLOCK_BYTES:
        key = sha256(key)
    block = int.from_bytes(key + bytes(_BLOCK_BYTES - len(key)), "big")
    inner = sha256((block ^ 0x36 * _ONES).to_bytes(_BLOCK_BYTES, "big") + message)
    return sha256((block ^ 0x5C * _ONES).to_bytes(_BLOCK_BYTES, "big") + inner)


def same_digest(one: bytes, other: bytes) -> bool:
    """Takes as long wherever they differ, so that timing does not reveal a tag byte by byte."""
    difference = len(one) ^ len(other)
    for left, right in zip(one, other):
        difference |= left ^ right
    return difference == 0
