"""The COSE_Sign1 around a batch (docs/reference/formats.md, "Batch")."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import cbor2
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

MAX_BATCH_BYTES = 32_768
_MAX_DEPTH = 8
_MAX_HEADER_BYTES = 256
_SIGN1_OF_FOUR = b"\xd2\x84"
_EMPTY_MAP = 0xA0
_SIGNATURE_HEAD = b"\x58\x40"
_TAIL_BYTES = len(_SIGNATURE_HEAD) + 64
_ALGORITHM, _KEY_ID, _ES256 = 1, 4, -7
_ECDSA = ec.ECDSA(hashes.SHA256())


class MalformedBatch(ValueError):
    """The message is no batch of a version that we know. Says what is wrong with it."""


class Envelope(NamedTuple):
    gateway: str
    message: bytes
    header_end: int
    payload: bytes

    @property
    def hash(self) -> bytes:
        return hashlib.sha256(self.payload).digest()

    @property
    def signed_bytes(self) -> bytes:
        header, rest = self.message[2 : self.header_end], self.message[self.header_end + 1 :]
        return b"\x84\x6aSignature1%b\x40%b" % (header, rest[:-_TAIL_BYTES])

    @property
    def signature(self) -> bytes:
        """In DER."""
        r, s = self.message[-64:-32], self.message[-32:]
        return encode_dss_signature(int.from_bytes(r), int.from_bytes(s))

    def is_signed_by(self, key: ec.EllipticCurvePublicKey) -> bool:
        try:
            key.verify(self.signature, self.signed_bytes, _ECDSA)
        except InvalidSignature:
            return False
        return True


def open_envelope(message: bytes) -> Envelope:
    """Takes the one encoding that the format allows, so no byte lies outside the check."""
    if len(message) > MAX_BATCH_BYTES:
        raise MalformedBatch(f"it is over {MAX_BATCH_BYTES:,} bytes")
    if not message.startswith(_SIGN1_OF_FOUR):
        raise MalformedBatch("it is not a COSE_Sign1 message")
    header, header_end = _byte_string(message, 2)
    payload, payload_end = _byte_string(message, header_end + 1)
    if (
        message[header_end] != _EMPTY_MAP
        or len(header) > _MAX_HEADER_BYTES
        or len(message) != payload_end + _TAIL_BYTES
        or not message.startswith(_SIGNATURE_HEAD, payload_end)
    ):
        raise MalformedBatch("its COSE envelope is damaged")
    return Envelope(_gateway_of(header), message, header_end, payload)


def _byte_string(message: bytes, start: int) -> tuple[bytes, int]:
    """The CBOR byte string at `start`, and where it ends."""
    length = message[start] - 0x40 if start < len(message) else -1
    if not 0 <= length <= 25:
        raise MalformedBatch("its COSE envelope is damaged")
    first = start + 1
    if length > 23:
        first += length - 23
        length = int.from_bytes(message[start + 1 : first])
    return message[first : first + length], first + length


@functools.lru_cache(maxsize=4096)
def _gateway_of(header: bytes) -> str:
    fields = decode_map(header)
    if fields.get(_ALGORITHM) != _ES256 or type(fields.get(_KEY_ID)) is not bytes:
        raise MalformedBatch("its header does not name ES256 and a gateway")
    return str(fields[_KEY_ID], errors="replace")


def _refuse_tag(*_: object) -> NoReturn:
    raise ValueError


class _NoTags(dict[int, Callable[..., Any]]):
    """Tags would have cbor2 compile patterns and reduce fractions for whoever can publish."""

    def __missing__(self, tag: int) -> Callable[..., Any]:
        return _refuse_tag


_NO_TAGS = _NoTags()


def decode_map(encoded: bytes) -> dict[Any, Any]:
    try:
        fields = cbor2.loads(
            encoded,
            semantic_decoders=_NO_TAGS,
            max_depth=_MAX_DEPTH,
            allow_indefinite=False,
            allow_duplicate_keys=False,
        )
    except cbor2.CBORDecodeError:
        raise MalformedBatch("its CBOR cannot be read") from None
    if not isinstance(fields, dict):
        raise MalformedBatch("its CBOR is not a map")
    return fields
