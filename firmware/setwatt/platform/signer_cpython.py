"""ES256 from the `cryptography` package, which is fast and takes constant time."""

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256

from setwatt.codec.p256 import encode_point


class NativeKey:
    def __init__(self, scalar: int) -> None:
        self._algorithm = ec.ECDSA(utils.Prehashed(SHA256()), deterministic_signing=True)
        self._key = ec.derive_private_key(scalar, ec.SECP256R1())
        point = self._key.public_key().public_numbers()
        self.public_key = encode_point((point.x, point.y, 1))

    def sign(self, digest: bytes) -> bytes:
        r, s = utils.decode_dss_signature(self._key.sign(digest, self._algorithm))
        return r.to_bytes(32, "big") + s.to_bytes(32, "big")


def native_key(scalar: int) -> NativeKey | None:
    """None where `cryptography` was built on an OpenSSL before 3.2, which lacks RFC 6979."""
    try:
        return NativeKey(scalar)
    except UnsupportedAlgorithm:
        return None
