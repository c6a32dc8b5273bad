"""The spool's unit of storage: one CBOR item behind a mark, its length and its CRC-32."""

import binascii
import struct

from setwatt.codec import cbor
from setwatt.platform import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BLOCK_BYTES = 4096
_MARK = 0xF7  # never part of UTF-8, so no text in an event can pose as a frame
_HEADER = ">BHI"
_HEADER_BYTES = 7
_READ_BYTES = 1024


def encode(item: "list[Any]") -> bytes:
    body = cbor.encode(item)
    return struct.pack(_HEADER, _MARK, len(body), binascii.crc32(body)) + body


def _claimed_end(data: bytes) -> int:
    if len(data) < _HEADER_BYTES or data[0] != _MARK:
        return 0
    length: int = struct.unpack_from(_HEADER, data)[1]
    return _HEADER_BYTES + length if length <= cbor.MAX_BYTES else 0


def read(path: str, offset: int) -> "tuple[list[Any] | None, int]":
    """The item at `offset`, and where to read next: `offset` itself at the end of the file.

    After torn or damaged bytes the item is None, and the offset is where a frame might begin.
    Raises OSError only for a read that may pass later.
    """
    try:
        data = files.read(path, offset, _READ_BYTES)
        if _claimed_end(data) > len(data):
            data = files.read(path, offset, _claimed_end(data))
    except OSError as error:
        if not files.is_damage(error):
            raise
        return None, _next_block(path, offset)
    end = _claimed_end(data)
    body = data[_HEADER_BYTES:end]
    if body and end <= len(data) and binascii.crc32(body) == struct.unpack_from(_HEADER, data)[2]:
        return cbor.decode(body), offset + end
    skipped = data.find(bytes((_MARK,)), 1)
    return None, offset + (len(data) if skipped < 0 else skipped)


def _next_block(path: str, offset: int) -> int:
    try:
        return max(offset, min(files.size(path), offset - offset % BLOCK_BYTES + BLOCK_BYTES))
    except OSError:
        return offset
