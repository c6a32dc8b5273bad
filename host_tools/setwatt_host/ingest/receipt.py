"""Receipts (docs/reference/formats.md, "Receipt"): what lets a gateway forget its batches."""

import hmac
from typing import NamedTuple

import cbor2

_VERSION = 1
_LIFE_S = 3600
_MAC0_TAG = 17
_HMAC_SHA256_HEADER = cbor2.dumps({1: 5})


class Receipt(NamedTuple):
    gateway: str
    chain: str
    through: int | None
    hash: bytes | None
    resend_from: int | None
    gateway_time_s: int

    @property
    def topic(self) -> str:
        return f"setwatt/{self.gateway}/receipt"

    def seal(self, secret: bytes, now_ms: int) -> bytes:
        fields = {
            "version": _VERSION,
            "counter": now_ms,
            "expires_s": max(now_ms // 1000, self.gateway_time_s) + _LIFE_S,
            "chain": bytes.fromhex(self.chain),
            "through": self.through,
            "hash": self.hash,
        }
        if self.resend_from is not None:
            fields["resend_from"] = self.resend_from
        payload = cbor2.dumps(fields)
        covered = cbor2.dumps(["MAC0", _HMAC_SHA256_HEADER, self.topic.encode(), payload])
        tag = hmac.digest(secret, covered, "sha256")
        return cbor2.dumps(cbor2.CBORTag(_MAC0_TAG, [_HMAC_SHA256_HEADER, {}, payload, tag]))
