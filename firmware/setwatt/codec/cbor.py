"""The part of CBOR (RFC 8949) that the gateway needs.

Integers of up to 64 bits, bytes, text, arrays, maps keyed by integers or text, booleans and null.
There are no floats, tags or indefinite lengths; `cose` handles the one tag that leads a message.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_BYTES = 32768
MAX_DEPTH = 8
MAX_ITEMS = 8192

_UNSIGNED, _NEGATIVE, _BYTES, _TEXT, _ARRAY, _MAP, _TAG, _SIMPLE = range(8)
_STRINGS, _ARRAYS = (str, bytes), (list, tuple)
_SIMPLE_VALUES = {0xF4: False, 0xF5: True, 0xF6: None}


class Encoded:
    """An item that is CBOR already, so that a large message can be encoded a piece at a time."""

    def __init__(self, data: bytes) -> None:
        self.data = data


def encode(value: "Any") -> bytes:
    """A map's keys are sorted, because MicroPython's dictionaries keep no order."""
    output = bytearray()
    _write(output, value)
    return bytes(output)


def _write(output: bytearray, value: "Any") -> None:
    # These functions are small because MicroPython puts the frame of a larger one on the heap.
    if value is None or value is True or value is False:
        output.append(0xF6 if value is None else 0xF5 if value else 0xF4)
    elif isinstance(value, int):
        if value < 0:
            _write_head(output, _NEGATIVE, -1 - value)
        else:
            _write_head(output, _UNSIGNED, value)
    elif isinstance(value, _STRINGS):
        data = value.encode() if isinstance(value, str) else value
        _write_head(output, _TEXT if isinstance(value, str) else _BYTES, len(data))
        output.extend(data)
    elif isinstance(value, _ARRAYS):
        _write_array(output, value)
    elif isinstance(value, dict):
        _write_map(output, value)
    elif isinstance(value, Encoded):
        output.extend(value.data)
    else:
        raise ValueError("a %s cannot be encoded" % type(value).__name__)


def _write_array(output: bytearray, items: "Any") -> None:
    _write_head(output, _ARRAY, len(items))
    for item in items:
        _write(output, item)


def _write_map(output: bytearray, entries: "dict[Any, Any]") -> None:
    _write_head(output, _MAP, len(entries))
    for encoded_key, key in sorted([(encode(key), key) for key in entries]):
        output.extend(encoded_key)
        _write(output, entries[key])


def _write_head(output: bytearray, major: int, number: int) -> None:
    if number < 24:
        output.append(major << 5 | number)
        return
    if number >= 0x10000000000000000:
        raise ValueError("an integer needs more than 64 bits")
    size = 0 if number < 0x100 else 1 if number < 0x10000 else 2 if number < 0x100000000 else 3
    output.append(major << 5 | 24 + size)
    shift = 8 << size
    while shift:
        shift -= 8
        output.append(number >> shift & 0xFF)


def decode(data: bytes, max_items: int = MAX_ITEMS) -> "Any":
    """The one item that `data` holds. Raises ValueError, and nothing else, if it holds none."""
    if len(data) > MAX_BYTES:
        raise ValueError("the CBOR is over %d bytes long" % MAX_BYTES)
    reader = _Reader(bytes(data), max_items)
    value = reader.item(MAX_DEPTH)
    if reader.position != len(data):
        raise ValueError("bytes follow the end of the CBOR")
    return value


class _Reader:
    def __init__(self, data: bytes, max_items: int) -> None:
        self._data = data
        self._items_left = max_items
        self.position = 0

    def item(self, depth_left: int) -> "Any":
        self._items_left -= 1
        if self._items_left < 0:
            raise ValueError("the CBOR has too many items")
        initial = self._number(1)
        if initial in _SIMPLE_VALUES:
            return _SIMPLE_VALUES[initial]
        major, number = initial >> 5, initial & 31
        if major >= _TAG or number > 27:
            raise ValueError("CBOR floats, tags and indefinite lengths are not supported")
        if number >= 24:
            number = self._number(1 << number - 24)
        if major <= _NEGATIVE:
            return -1 - number if major else number
        if major <= _TEXT:
            return _text(self._take(number)) if major == _TEXT else self._take(number)
        if not depth_left:
            raise ValueError("the CBOR is nested more than %d deep" % MAX_DEPTH)
        if number > len(self._data) - self.position:
            raise ValueError("the CBOR is cut short")
        return (self._array if major == _ARRAY else self._map)(number, depth_left - 1)

    def _number(self, size: int) -> int:
        if size == 1 and self.position < len(self._data):
            self.position += 1
            return self._data[self.position - 1]
        return int.from_bytes(self._take(size), "big")

    def _array(self, count: int, depth_left: int) -> "list[Any]":
        return [self.item(depth_left) for _ in range(count)]

    def _map(self, count: int, depth_left: int) -> "dict[int | str, Any]":
        entries: "dict[int | str, Any]" = {}
        for _ in range(count):
            key = self.item(depth_left)
            if type(key) not in (int, str) or key in entries:
                raise ValueError("a CBOR map key is repeated, or neither an integer nor text")
            entries[key] = self.item(depth_left)
        return entries

    def _take(self, count: int) -> bytes:
        start = self.position
        self.position += count
        if self.position > len(self._data):
            raise ValueError("the CBOR is cut short")
        return self._data[start : self.position]


def _text(data: bytes) -> str:
    try:
        text = data.decode()
        # MicroPython lets overlong forms and surrogates through.
        if len(text) == len(data) or well_formed(text).encode() == data:
            return text
    except UnicodeError:
        pass
    raise ValueError("CBOR text is not UTF-8")


def well_formed(text: str) -> str:
    """With "?" for each code point that UTF-8 forbids."""
    codes = (ord(character) for character in text)
    return "".join(
        "?" if 0xD800 <= code < 0xE000 or code > 0x10FFFF else chr(code) for code in codes
    )
