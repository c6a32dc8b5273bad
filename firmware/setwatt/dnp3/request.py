"""Parses a request's object headers. All of a request is parsed before any of it is acted on."""

from setwatt.dnp3 import codes

MAX_HEADERS = 64
_LONGEST_REMEMBERED = 32

# For each qualifier but ALL: the bytes in one of its numbers, and how many numbers follow it.
_QUALIFIERS = {
    codes.RANGE_8: (1, 2),
    codes.RANGE_16: (2, 2),
    codes.COUNT_8: (1, 1),
    codes.COUNT_16: (2, 1),
    codes.INDEXED_8: (1, 1),
    codes.INDEXED_16: (2, 1),
}
# The objects that a master may send with a value, by group and variation. Indications are packed
# bits, but only one may be written, which takes a byte.
_OBJECT_BYTES = {
    codes.BINARY_COMMAND << 8 | 1: 11,
    codes.ANALOG_COMMAND << 8 | 1: 5,
    codes.ANALOG_COMMAND << 8 | 2: 3,
    codes.ANALOG_COMMAND << 8 | 3: 5,
    codes.ANALOG_COMMAND << 8 | 4: 9,
    codes.TIME << 8 | 1: 6,
    codes.TIME << 8 | 3: 6,
    codes.INDICATIONS << 8 | 1: 1,
}


class RequestError(Exception):
    """Refuses a whole request. The arguments are the indication to answer with, and the reason."""


class Header:
    """`indices` is None for "all", and 0 to count - 1 for a plain count.

    The value for `indices[n]` is the `object_bytes` bytes at `offsets[n]` in the request.
    """

    # A header that has none of its own costs a board less.
    indices: "range | list[int] | None" = None
    offsets = range(0)

    def __init__(self, group: int, variation: int, qualifier: int) -> None:
        self.group = group
        self.variation = variation
        self.qualifier = qualifier

    @property
    def indexed(self) -> bool:
        return self.qualifier >= codes.INDEXED_8

    @property
    def object_bytes(self) -> int:
        return _OBJECT_BYTES.get(self.group << 8 | self.variation, 0)

    def unknown(self) -> RequestError:
        reason = "g%dv%d is not supported in this request" % (self.group, self.variation)
        return RequestError(codes.OBJECT_UNKNOWN, reason)

    def malformed(self, fault: str = "has a qualifier or range that is not valid") -> RequestError:
        reason = "g%dv%d %s" % (self.group, self.variation, fault)
        return RequestError(codes.PARAMETER_ERROR, reason)


class Parser:
    """A master sends the same few requests over and over, so each function's last is remembered."""

    def __init__(self) -> None:
        # The request from its function to its last value; its length; and its headers.
        self._known: "dict[int, tuple[bytes, int, list[Header]]]" = {}

    def headers(self, request: bytes) -> "list[Header]":
        """Raises RequestError."""
        known = self._known.get(request[1])
        if known and len(request) == known[1] and request.startswith(known[0], 1):
            return known[2]
        headers = parse_headers(request)
        if len(request) <= _LONGEST_REMEMBERED:
            self._known[request[1]] = (
                _without_last_value(request, headers[-1]),
                len(request),
                headers,
            )
        return headers


def _without_last_value(request: bytes, last: Header) -> bytes:
    return request[1 : last.offsets[-1] if last.offsets else len(request)]


def parse_headers(request: bytes) -> "list[Header]":
    """Raises RequestError."""
    if len(request) == 2:
        raise RequestError(codes.PARAMETER_ERROR, "function %d names no object" % request[1])
    headers: "list[Header]" = []
    offset = 2
    while offset < len(request):
        if len(headers) == MAX_HEADERS:
            raise RequestError(codes.PARAMETER_ERROR, "over %d object headers" % MAX_HEADERS)
        if offset + 3 > len(request):
            raise RequestError(codes.PARAMETER_ERROR, "an object header is cut short")
        header = Header(request[offset], request[offset + 1], request[offset + 2])
        headers.append(header)
        offset += 3
        if _has_values(request) and not header.object_bytes:
            raise header.unknown()
        if header.qualifier != codes.ALL:
            offset = _parse_objects(header, request, offset)
    return headers


def _has_values(request: bytes) -> bool:
    return codes.WRITE <= request[1] <= codes.DIRECT_OPERATE_NO_ACK


def _parse_objects(header: Header, request: bytes, offset: int) -> int:
    """Fill in the header's indices and offsets, and return where its objects end."""
    if header.qualifier not in _QUALIFIERS:
        raise header.malformed()
    width, numbers = _QUALIFIERS[header.qualifier]
    start = offset + width * numbers
    if start > len(request):
        raise header.malformed("is cut short")
    first = _number(request, offset, width) if numbers == 2 else 0
    count = _number(request, start - width, width) + numbers - 1 - first
    if count <= 0:
        raise header.malformed()
    prefix = width if header.indexed else 0
    stride = prefix + (header.object_bytes if _has_values(request) else 0)
    end = start + stride * count
    if end > len(request):
        raise header.malformed("is cut short")
    if stride:
        header.offsets = range(start + prefix, end + prefix, stride)
    header.indices = (
        _prefixes(request, header.offsets, width) if prefix else range(first, first + count)
    )
    return end


def _prefixes(request: bytes, offsets: range, width: int) -> "list[int]":
    indices = []
    for offset in offsets:
        indices.append(_number(request, offset - width, width))
    return indices


def _number(request: bytes, offset: int, width: int) -> int:
    return request[offset] | request[offset + 1] << 8 if width == 2 else request[offset]
