"""The public keys that a folder lists for a gateway.

`<id>.pub` holds PEM public keys, the newest first. `<id>.revoked` is JSON.
"""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel, ValidationError, field_validator

from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import public_pem
from setwatt_host.names import check_name

_MAX_FILE_BYTES = 1 << 20
_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----")


@dataclass(frozen=True)
class PublicKey:
    """A P-256 key, as its uncompressed point."""

    point: bytes

    @classmethod
    def of(cls, key: object) -> "PublicKey":
        """Raises ValueError for a key of any other kind."""
        if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
            raise ValueError
        form = serialization.PublicFormat.UncompressedPoint
        return cls(key.public_bytes(serialization.Encoding.X962, form))

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        """For another process, without the library's object, which cannot be pickled."""
        return PublicKey, (self.point,)

    @cached_property
    def key(self) -> ec.EllipticCurvePublicKey:
        return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self.point)

    @cached_property
    def fingerprint(self) -> str:
        """Begins with the `signer` of the key's batches."""
        return hashlib.sha256(self.point).hexdigest()[:16]


class KeptRun(BaseModel):
    """The batches of one chain that a key had signed before it was revoked."""

    chain: str
    through: int
    # SHA-256 over their hashes in order, so that none can be added or swapped later.
    digest: str


class Revocation(BaseModel):
    point: str
    revoked: str
    reason: str = ""
    kept: list[KeptRun] = []

    @field_validator("point")
    @classmethod
    def _is_on_the_curve(cls, point: str) -> str:
        return PublicKey.of(PublicKey(bytes.fromhex(point)).key).point.hex()

    @property
    def key(self) -> PublicKey:
        return PublicKey(bytes.fromhex(self.point))

    def __str__(self) -> str:
        reason = f" ({self.reason})" if self.reason else ""
        return f"key {self.key.fingerprint}, revoked at {self.revoked}{reason}"


class _RevokedFile(BaseModel):
    version: Literal[1]
    keys: list[Revocation]


def is_gateway_id(name: str) -> bool:
    try:
        check_name(name)
    except ValueError:
        return False
    return True


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds the <id>.pub files.")


def listed_gateways(folder: Path) -> list[str]:
    names = {path.stem for path in folder.iterdir() if path.suffix in (".pub", ".revoked")}
    return sorted(filter(is_gateway_id, names))


def read_public_keys(path: Path) -> list[PublicKey]:
    """None if there is no such file."""
    text = _read_text(path)
    if text is None:
        return []
    try:
        keys = [_public_key(body) for body in _PEM.findall(text)]
    except (ValueError, UnsupportedAlgorithm):
        keys = []
    if not keys:
        raise InputError(
            f"{path} is not a P-256 public key in PEM. Copy <id>.pub from the gateway's keys."
        )
    return keys


def _public_key(body: str) -> PublicKey:
    pem = f"-----BEGIN PUBLIC KEY-----\n{''.join(body.split())}\n-----END PUBLIC KEY-----\n"
    return PublicKey.of(serialization.load_pem_public_key(pem.encode()))


def write_public_keys(path: Path, keys: list[PublicKey]) -> None:
    _write_public(path, b"".join(public_pem(key.key) for key in dict.fromkeys(keys)))


def read_revocations(path: Path) -> list[Revocation]:
    text = _read_text(path)
    try:
        return [] if text is None else _RevokedFile.model_validate_json(text).keys
    except ValidationError:
        raise InputError(
            f"{path} is not a list of revoked keys, so no key of this gateway is trusted. "
            "Restore it, or remove it and run `setwatt keys revoke` again."
        ) from None


def write_revocations(path: Path, revocations: list[Revocation]) -> None:
    text = _RevokedFile(version=1, keys=revocations).model_dump_json(indent=2)
    _write_public(path, text.encode() + b"\n")


def _write_public(path: Path, content: bytes) -> None:
    write_private(path, content)
    path.chmod(0o644)


def _read_text(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its owner.") from error
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{path} is over 1 MiB, which no key file is. Check the path.")
    is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
