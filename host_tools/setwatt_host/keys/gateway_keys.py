"""A gateway's key files.

`<id>.key` is a P-256 private key and `<id>.pub` its public half, both PEM. `<id>.secret` is the
32 bytes, in hex, that authenticate commands and receipts.
"""

import secrets
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError

SECRET_BYTES = 32
KEY_SUFFIXES = (".key", ".pub", ".secret")


def generate_keys(folder: Path, gateway_id: str) -> None:
    """Never replaces a key: what it signed could no longer be verified."""
    key_path, public_path, secret_path = (folder / (gateway_id + end) for end in KEY_SUFFIXES)
    for path in (key_path, public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} already exists. Keep it, or move it away to make new keys.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    key = ec.generate_private_key(ec.SECP256R1())
    write_private(key_path, private_pem(key))
    write_private(secret_path, secrets.token_hex(SECRET_BYTES).encode() + b"\n")
    public_path.write_bytes(public_pem(key.public_key()))


def private_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def public_pem(key: ec.EllipticCurvePublicKey) -> bytes:
    return key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def read_secret(folder: Path, gateway_id: str) -> bytes:
    path = folder / f"{gateway_id}.secret"
    mend = "Copy it from the gateway's keys folder."
    try:
        secret = bytes.fromhex(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {mend}") from error
    except ValueError:
        secret = b""
    if len(secret) != SECRET_BYTES:
        raise InputError(f"{path} is not {2 * SECRET_BYTES} hex digits. {mend}")
    return secret
