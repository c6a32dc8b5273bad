"""The owner's update key, and what a gateway is given of it.

The private key stays with the owner. A gateway's `<id>.update` holds the public key, and a secret
derived for that gateway alone, with which it decrypts the private files of its bundles.
"""

import json
from pathlib import Path

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import private_pem
from setwatt_host.site.model import Site

ENROLMENT_VERSION = 1
_MAX_KEY_BYTES = 4096


class UpdateKey:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path, or make it with --enrol.")
        with path.open("rb") as file:
            pem = file.read(_MAX_KEY_BYTES)
        try:
            key = serialization.load_pem_private_key(pem, None)
        except (ValueError, TypeError):
            key = None
        if not (isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name == "secp256r1"):
            raise InputError(f"{path} is not an update key. Give an unencrypted P-256 key in PEM.")
        self.path = path
        self._key = key

    def sign(self, message: bytes) -> bytes:
        r, s = decode_dss_signature(self._key.sign(message, ec.ECDSA(hashes.SHA256())))
        return r.to_bytes(32) + s.to_bytes(32)

    def secret_for(self, gateway_id: str) -> bytes:
        derivation = HKDF(hashes.SHA256(), 32, None, f"setwatt bundle 1 {gateway_id}".encode())
        return derivation.derive(self._key.private_numbers().private_value.to_bytes(32))

    def enrolment_for(self, gateway_id: str) -> dict[str, object]:
        point = self._key.public_key().public_bytes(
            serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        )
        secret = self.secret_for(gateway_id)
        return {"version": ENROLMENT_VERSION, "public_key": point.hex(), "secret": secret.hex()}

    def check_enrolled(self, site: Site) -> None:
        path = enrolment_path(site)
        if not path.exists():
            raise InputError(
                f"{path} does not exist, so the gateway trusts no update key. Run this command "
                "with --enrol, then flash the board or copy that file to the gateway."
            )
        try:
            enrolled = json.loads(path.read_bytes())
        except ValueError:
            enrolled = None
        if enrolled != self.enrolment_for(site.gateway.id):
            raise InputError(
                f"{path} is not for the key {self.path}. Give the key that the gateway trusts; "
                "to change keys, remove that file, enrol again, and put the new one on the gateway."
            )


def enrolment_path(site: Site) -> Path:
    return site.gateway.keys / f"{site.gateway.id}.update"


def enrol(site: Site, key_path: Path) -> list[Path]:
    """Have the site trust the key, which is made if need be. Returns the new files."""
    if key_path.resolve().is_relative_to(site.gateway.keys.resolve()):
        raise InputError(
            f"{key_path} is in the gateway's keys folder, which goes onto the gateway. "
            "Keep the update key elsewhere."
        )
    path, created = enrolment_path(site), []
    if not key_path.exists() and not path.exists():
        write_private(key_path, private_pem(ec.generate_private_key(ec.SECP256R1())))
        created.append(key_path)
    key = UpdateKey(key_path)
    if not path.exists():
        write_private(path, json.dumps(key.enrolment_for(site.gateway.id)).encode() + b"\n")
        created.append(path)
    key.check_enrolled(site)
    return created
