"""Signs with ES256 and RFC 6979: the same bytes from OpenSSL on CPython as from pure Python."""

import asyncio

from setwatt.codec import es256, p256
from setwatt.platform import MICROPYTHON, vitals
from setwatt.platform.clock import ms_since, ticks_ms
from setwatt.platform.pem import read_der

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable


def read_private_key(path: str) -> int:
    """From PEM or DER. Raises OSError or ValueError."""
    sections = read_der(path)
    return p256.decode_private_key(sections[0] if sections else b"")


class Signer:
    def __init__(self, scalar: int) -> None:
        self.scalar = scalar
        self._native = None
        if not MICROPYTHON:
            from setwatt.platform.signer_cpython import native_key

            self._native = native_key(scalar)
        self._public_key = self._native.public_key if self._native else b""

    @property
    def public_key(self) -> bytes:
        """The uncompressed point."""
        self._public_key = self._public_key or _at_once(es256.deriving(self.scalar))
        return self._public_key

    async def prepare(self) -> None:
        """Work out `public_key` while other tasks go on."""
        self._public_key = self._public_key or await _yielding(es256.deriving(self.scalar))

    def sign(self, digest: bytes) -> bytes:
        """r then s, 32 bytes each."""
        return _at_once(self._signing(digest))

    async def sign_yielding(self, digest: bytes) -> bytes:
        began = ticks_ms()
        signature = await _yielding(self._signing(digest))
        vitals.signatures.note(1000 * ms_since(began))
        return signature

    def _signing(self, digest: bytes) -> "Iterable[bytes | None]":
        return [self._native.sign(digest)] if self._native else es256.signing(self.scalar, digest)


def _at_once(steps: "Iterable[bytes | None]") -> bytes:
    return b"".join(result for result in steps if result)


async def _yielding(steps: "Iterable[bytes | None]") -> bytes:
    for result in steps:
        if result:
            return result
        await asyncio.sleep(0)
    return b""
