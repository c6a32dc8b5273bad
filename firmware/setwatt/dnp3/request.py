"""Parses a request's object headers. All of a request is parsed before any of it is acted on."""

from setwatt.dnp3 import codes

MAX_HEADERS = 64

# For each qualifier: the bytes in one of its numbers, and how many numbers follow it.
_QUALIFIERS = {
    codes.RANGE_8: (1, 2),
    codes.RANGE_16: (2, 2),
    codes.ALL: (0, 0),
    codes.COUNT_8: (1, 1),
    codes.COUNT_16: (2, 1),
    codes.INDEXED_8: (1, 1),
    codes.INDEXED_16: (2, 1),
}
# The objects that a master may send with a value, by group and variation. Indications are packed
# bits, but only one may be written, which takes a byte.
_OBJECT_BYTES = {
    (codes.BINARY_COMMAND, 1): 11,
    (codes.ANALOG_COMMAND, 1): 5,
    (codes.ANALOG_COMMAND, 2): 3,
    (codes.ANALOG_COMMAND, 3): 5,
    (codes.ANALOG_COMMAND, 4): 9,
    (codes.TIME, 1): 6,
    (codes.TIME, 3): 6,
    (codes.INDICATIONS, 1): 1,
}


class RequestError(Exception):
    """Refuses a whole request. The arguments are the indication to answer with, and the reason."""


class Header:
    """`indices` is None for "all", and 0 to count - 1 for a plain count.

    The value for `indices[n]` is the `object_bytes` bytes at `offsets[n]` in the request.
    """

    def __init__(self, group: int, variation: int, qualifier: int) -> None:
        self.group = group
        self.variation = variation
        self.qualifier = qualifier
        self.indexed = qualifier >= codes.INDEXED_8
        self.indices: "range | list[int] | None" = None
        self.offsets = range(0)
        self.object_bytes = 0

    def unknown(self) -> RequestError:
        reason = "g%dv%d is not supported in this request" % (self.group, self.variation)
        return RequestError(codes.OBJECT_UNKNOWN, reason)

    def malformed(self, fault: str = "has a qualifier or range that is not valid") -> RequestError:
        reason = "g%dv%d %s" % (self.group, self.variation, fault)
        return RequestError(codes.PARAMETER_ERROR, reason)


def parse_headers(request: bytes) -> "list[Header]":
    """Raises RequestError."""
    has_values = codes.WRITE <= request[1] <= codes.DIRECT_OPERATE_NO_ACK
    headers: "list[Header]" = []
    offset = 2
    while offset < len(request):
        if len(headers) == MAX_HEADERS:
            raise RequestError(codes.PARAMETER_ERROR, "over %d object headers" % MAX_HEADERS)
        if offset + 3 > len(request):
            raise RequestError(codes.PARAMETER_ERROR, "an object header is cut short")
        header = Header(request[offset], request[offset + 1], request[offset + 2])
        if has_values:
            header.object_bytes = _OBJECT_BYTES.get((header.group, header.variation), 0)
            if not header.object_bytes:
                raise header.unknown()
        offset = _parse_objects(header, request, offset + 3)
        headers.append(header)
    return headers


def _parse_objects(header: Header, request: bytes, offset: int) -> int:
    """Fill in the header's indices and offsets, and return where its objects end."""
    if header.qualifier not in _QUALIFIERS:
        raise header.malformed()
    width, numbers = _QUALIFIERS[header.qualifier]
    if not numbers:
        return offset
    start = offset + width * numbers
    if start > len(request):
        raise header.malformed("is cut short")
    last = int.from_bytes(request[start - width : start], "little")
    if numbers == 2:
        indices = range(int.from_bytes(request[offset : offset + width], "little"), last + 1)
    else:
        indices = range(last)
    if not len(indices):
        raise header.malformed()
    prefix = width if header.indexed else 0
    stride = prefix + header.object_bytes
    end = start + stride * len(indices)
    if end > len(request):
        raise header.malformed("is cut short")
    header.indices = indices
    if stride:
        header.offsets = range(start + prefix, end + prefix, stride)
    if prefix:
        header.indices = [
            int.from_bytes(request[at - prefix : at], "little") for at in header.offsets
        ]
    return end
