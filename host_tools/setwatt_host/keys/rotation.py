"""A gateway's new signing key. This runs on the gateway too, which has no numpy."""

import os
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError
from setwatt_host.keys.folder import PublicKey, is_gateway_id, read_public_keys, write_public_keys
from setwatt_host.keys.gateway_keys import private_pem


def rotate_key(folder: Path, gateway: str) -> PublicKey:
    """Replace a gateway's signing key in its own keys folder. The gateway signs the handover."""
    path = folder / f"{gateway}.key"
    if not is_gateway_id(gateway) or not path.is_file():
        raise InputError(f"{path} does not exist. Name the gateway's own keys folder, and its id.")
    owner = path.stat()
    key = ec.generate_private_key(ec.SECP256R1())
    public = PublicKey.of(key.public_key())
    # The old public keys stay listed, since history is checked with them.
    public_path = path.with_suffix(".pub")
    write_public_keys(public_path, [public, *_public_half(path), *read_public_keys(public_path)])
    write_private(path, private_pem(key))
    if path.stat().st_uid != owner.st_uid:  # run as root, for a gateway that has its own user
        os.chown(path, owner.st_uid, owner.st_gid)
    return public


def _public_half(path: Path) -> list[PublicKey]:
    """None of a key that is damaged, which is one reason to replace it."""
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
        return [PublicKey.of(key.public_key())]
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return []
