"""The two COSE (RFC 9052) envelopes: Sign1 around batches, Mac0 around commands and receipts."""

from setwatt.codec import cbor
from setwatt.codec.hashes import hmac_sha256, same_digest, sha256

_MAC0_TAG = b"\xd1"
_SIGN1_TAG = b"\xd2"
_ALGORITHM, _CRITICAL, _KEY_ID = 1, 2, 4
_ES256, _HMAC_SHA256 = -7, 5
# An envelope is parsed before it is authenticated, so it gets little room to waste our time.
_MAX_ENVELOPE_ITEMS = 32


def sign1_digest(key_id: str, payload: bytes) -> bytes:
    """What the signature is made over (section 4.4)."""
    return sha256(cbor.encode(["Signature1", _sign1_header(key_id), b"", payload]))


def sign1(key_id: str, payload: bytes, signature: bytes) -> bytes:
    return _SIGN1_TAG + cbor.encode([_sign1_header(key_id), {}, payload, signature])


def _sign1_header(key_id: str) -> bytes:
    return cbor.encode({_ALGORITHM: _ES256, _KEY_ID: key_id.encode()})


def sign1_payload(message: bytes) -> bytes:
    """The payload of one of the gateway's own batches. The signature is not checked."""
    return _parts(message, _SIGN1_TAG, "COSE_Sign1")[1]


def seal_mac0(secret: bytes, payload: bytes, context: "str | bytes") -> bytes:
    protected = cbor.encode({_ALGORITHM: _HMAC_SHA256})
    tag = _mac0_tag(secret, protected, payload, context)
    return _MAC0_TAG + cbor.encode([protected, {}, payload, tag])


def open_mac0(secret: bytes, message: bytes, context: "str | bytes") -> bytes:
    """The payload, if `message` was made with `secret` for the topic `context`; else ValueError."""
    protected, payload, tag = _parts(message, _MAC0_TAG, "COSE_Mac0")
    if not same_digest(tag, _mac0_tag(secret, protected, payload, context)):
        raise ValueError("its tag is wrong: it is forged, or made with another secret or topic")
    header = cbor.decode(protected, _MAX_ENVELOPE_ITEMS)
    if not isinstance(header, dict) or header.get(_ALGORITHM) != _HMAC_SHA256:
        raise ValueError("its algorithm is not HMAC-SHA256")
    if _CRITICAL in header:
        raise ValueError("it has critical header parameters, which are not supported")
    return payload


def _mac0_tag(secret: bytes, protected: bytes, payload: bytes, context: "str | bytes") -> bytes:
    external = context.encode() if isinstance(context, str) else context
    return hmac_sha256(secret, cbor.encode(["MAC0", protected, external, payload]))


def _parts(message: bytes, tag: bytes, name: str) -> "tuple[bytes, bytes, bytes]":
    parts = cbor.decode(message[1:], _MAX_ENVELOPE_ITEMS) if message[:1] == tag else None
    if not isinstance(parts, list) or [type(part) for part in parts] != [bytes, dict, bytes, bytes]:
        raise ValueError("it is not a tagged " + name)
    return parts[0], parts[2], parts[3]
