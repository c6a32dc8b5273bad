"""Reads a bundle a piece at a time. docs/guides/updates.md specifies the format.

    MAGIC, the manifest's length (2 bytes), the manifest (JSON), its signature (64 bytes), the body

The signature covers all before it, and the manifest holds the body's hash. The body is a run of
files: the path's length (1 byte), the path, the content's length (4 bytes), the content.
"""

import asyncio
import binascii
import hashlib
import json

from setwatt.codec.es256_verify import verify
from setwatt.codec.hashes import hmac_sha256, sha256
from setwatt.platform import files, imports, runtime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.settings import Config

MAGIC = b"setwatt\x01"
MAX_BUNDLE_BYTES = {"board": 512 * 1024, "linux": 8 * 1024 * 1024}
MAX_FILES = 512
MAX_DEPTH = 6
PIECE_BYTES = 4096

_SIGNATURE_BYTES = 64
_MAX_HEAD_BYTES = len(MAGIC) + 2 + 1024 + _SIGNATURE_BYTES
_NAME_CHARACTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-."
_BLOCK_BYTES = 32


class RefusedError(Exception):
    """The bundle is not taken. The message names the cause and the mend."""


def target_of(config: "Config") -> str:
    return "board" if config.get("board") else "linux"


def is_safe_name(name: str) -> bool:
    """Whether it is one level of a path, and neither hidden nor a way up."""
    return 0 < len(name) <= 64 and name[0] != "." and not name.strip(_NAME_CHARACTERS)


def part_of(path: str) -> "str | None":
    """The part of a bundle that `path` belongs to; None if no bundle may hold it."""
    names = path.split("/")
    if len(names) > MAX_DEPTH or not all(is_safe_name(name) for name in names):
        return None
    if len(names) == 1:
        return "config" if path == "config.json" else None
    if names[0] in imports.PACKAGES:
        return "code"
    return names[0] if len(names) == 2 and names[0] in ("certificates", "keys") else None


class Bundle:
    """Nothing in the file is believed, or even parsed, before `open` has checked its signature."""

    def __init__(self, path: str, manifest: "dict[str, Any]", body_at: int, secret: bytes) -> None:
        self.manifest = manifest
        self._path = path
        self._body_at = body_at
        self._end = body_at + manifest["body_bytes"]
        self._secret = secret

    @classmethod
    async def open(cls, path: str, public_key: bytes, secret: bytes) -> "Bundle":
        head = await runtime.off_loop(files.read, path, 0, _MAX_HEAD_BYTES)
        if head[: len(MAGIC) - 1] != MAGIC[:-1]:
            raise RefusedError("it is not a bundle; make one with `setwatt bundle`")
        if head[: len(MAGIC)] != MAGIC:
            raise RefusedError("its format is newer than this gateway; update in smaller steps")
        manifest_at = len(MAGIC) + 2
        signature_at = manifest_at + int.from_bytes(head[len(MAGIC) : manifest_at], "big")
        body_at = signature_at + _SIGNATURE_BYTES
        if not await verify(public_key, sha256(head[:signature_at]), head[signature_at:body_at]):
            raise RefusedError("it is not signed with this gateway's update key")
        return cls(path, json.loads(head[manifest_at:signature_at]), body_at, secret)

    async def check_body(self) -> None:
        if files.size(self._path) != self._end:
            raise RefusedError("it is cut short, or has bytes added; send it again")
        digest = hashlib.sha256()
        for at in range(self._body_at, self._end, PIECE_BYTES):
            digest.update(await runtime.off_loop(files.read, self._path, at, PIECE_BYTES))
        if binascii.hexlify(digest.digest()).decode() != self.manifest["body_sha256"]:
            raise RefusedError("its content is not what was signed; send it again")

    async def entries(self) -> "list[tuple[str, int, int]]":
        """Each file's path, and the offset and length of its content."""
        found: "list[tuple[str, int, int]]" = []
        at = self._body_at
        while at < self._end:
            head = await runtime.off_loop(files.read, self._path, at, 1 + 255 + 4)
            length_at = 1 + head[0]
            path = "".join(chr(byte) for byte in head[1:length_at])
            length = int.from_bytes(head[length_at : length_at + 4], "big")
            at += length_at + 4 + length
            if at > self._end or len(found) == MAX_FILES:
                raise RefusedError("it is malformed, or has over %d files" % MAX_FILES)
            if part_of(path) not in self.manifest["parts"]:
                raise RefusedError("it holds a path that is not allowed: %r" % path[:60])
            found.append((path, at - length, length))
        return found

    async def piece(self, entry: "tuple[str, int, int]", offset: int) -> bytes:
        """Up to PIECE_BYTES of a file, from an `offset` that is a multiple of that."""
        path, at, length = entry
        count = min(PIECE_BYTES, length - offset)
        data = await runtime.off_loop(files.read, self._path, at + offset, count)
        if part_of(path) == "code":
            return data
        # All but the code is encrypted: it holds passwords and keys, and passes through a broker.
        label = (self.manifest["nonce"] + path).encode()
        plain = bytearray()
        for start in range(0, len(data), _BLOCK_BYTES):
            counter = ((offset + start) // _BLOCK_BYTES).to_bytes(4, "big")
            pad = hmac_sha256(self._secret, counter + label)
            plain.extend(bytes(a ^ b for a, b in zip(data[start : start + _BLOCK_BYTES], pad)))
            await asyncio.sleep(0)
        return bytes(plain)
