"""Frames in words, for the console's `trace`. It is imported only then."""

import struct

from setwatt.dnp3 import codes, link
from setwatt.dnp3.frames import FrameReader
from setwatt.dnp3.objects import FLAGLESS, NUMBERS, WITH_TIME
from setwatt.dnp3.transport import Transport

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from setwatt.dnp3.frames import Frame

MAX_WORDS = 40

_LINK_FUNCTIONS = {
    link.PRIMARY | link.RESET_LINK: "reset link",
    link.PRIMARY | link.TEST_LINK: "test link",
    link.PRIMARY | link.REQUEST_STATUS: "request link status",
    link.ACK: "ack",
    link.LINK_STATUS: "link status",
}
_FUNCTIONS = {
    codes.CONFIRM: "CONFIRM",
    codes.READ: "READ",
    codes.WRITE: "WRITE",
    codes.SELECT: "SELECT",
    codes.OPERATE: "OPERATE",
    codes.DIRECT_OPERATE: "DIRECT_OPERATE",
    codes.DIRECT_OPERATE_NO_ACK: "DIRECT_OPERATE_NO_ACK",
    codes.FREEZE: "FREEZE",
    codes.FREEZE_CLEAR: "FREEZE_CLEAR",
    codes.COLD_RESTART: "COLD_RESTART",
    codes.WARM_RESTART: "WARM_RESTART",
    codes.ENABLE_UNSOLICITED: "ENABLE_UNSOLICITED",
    codes.DISABLE_UNSOLICITED: "DISABLE_UNSOLICITED",
    codes.DELAY_MEASURE: "DELAY_MEASURE",
    codes.RECORD_CURRENT_TIME: "RECORD_CURRENT_TIME",
    codes.RESPONSE: "RESPONSE",
    codes.UNSOLICITED_RESPONSE: "UNSOLICITED",
}
_INDICATIONS = (
    "broadcast", "class-1", "class-2", "class-3", "need-time", "local", "trouble", "restart",
    "bad-function", "bad-object", "bad-parameter", "overflow", "executing", "bad-configuration",
)  # fmt: skip
_STATUSES = {
    codes.TIMEOUT: "timeout",
    codes.NO_SELECT: "no-select",
    codes.FORMAT_ERROR: "format-error",
    codes.NOT_SUPPORTED: "not-supported",
    codes.LOCAL: "local",
    codes.TOO_MANY_OPERATIONS: "too-many",
    codes.NOT_AUTHORIZED: "not-authorized",
    codes.OUT_OF_RANGE: "out-of-range",
    codes.BLOCKED_OTHER_MASTER: "other-master",
}
_FLAGS = (
    (codes.RESTART, "restart"),
    (codes.COMMUNICATION_LOST, "comm-lost"),
    (codes.OVER_RANGE, "over-range"),
    (codes.DISCONTINUITY, "discontinuity"),
)
_CONTROL_CODES = {1: "pulse-on", 3: "latch-on", 4: "latch-off", 0x41: "close", 0x81: "trip"}
_FLOAT_FORMATS = {"<I": "<f", "<Q": "<d"}


class Decoder:
    """Follows one direction of a stream."""

    def __init__(self) -> None:
        self._reader = FrameReader()
        self._transport = Transport()

    def feed(self, data: bytes) -> "list[str]":
        damaged = self._reader.damaged_frames
        lines = [self._describe(frame) for frame in self._reader.feed(data)]
        return ["a frame with a bad CRC"] * (self._reader.damaged_frames - damaged) + lines

    def _describe(self, frame: "Frame") -> str:
        control, destination, source, payload = frame
        function = control & (link.PRIMARY | link.FUNCTION_MASK)
        if payload:
            fragment = self._transport.join(payload, destination)
            words = _fragment_in_words(fragment) if len(fragment) > 1 else "part of a fragment"
        else:
            words = _LINK_FUNCTIONS.get(function, "link function 0x%02X" % function)
        return "%d to %d: %s" % (source, destination, words)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def take(self, count: int) -> bytes:
        if count > len(self.data):
            raise ValueError
        taken, self.data = self.data[:count], self.data[count:]
        return taken

    def number(self, count: int) -> int:
        return int.from_bytes(self.take(count), "little")


def _fragment_in_words(fragment: bytes) -> str:
    control, function = fragment[0], fragment[1]
    words = [_FUNCTIONS.get(function, "function %d" % function)]
    words.append("#%d" % (control & codes.SEQUENCE_MASK))
    if control & codes.CONFIRM_WANTED:
        words.append("confirm-wanted")
    if not control & codes.FINAL:
        words.append("more-follows")
    try:
        for word in _body_words(function, _Cursor(fragment[2:])):
            if len(words) == MAX_WORDS:
                words.append("...")
                break
            words.append(word)
    except ValueError:
        words.append("(the rest is not understood)")
    return " ".join(words)


def _body_words(function: int, cursor: _Cursor) -> "Iterator[str]":
    is_response = function >= codes.RESPONSE
    bits = cursor.number(2) if is_response else 0
    if bits:
        yield "[%s]" % " ".join(name for bit, name in enumerate(_INDICATIONS) if bits >> bit & 1)
    while cursor.data:
        group, variation, qualifier = cursor.take(3)
        is_class = group == codes.CLASS
        yield "class-%d" % (variation - 1) if is_class else "g%dv%d" % (group, variation)
        has_values = is_response or codes.WRITE <= function <= codes.DIRECT_OPERATE_NO_ACK
        yield from _object_words(group, variation, qualifier, has_values, cursor)


def _object_words(
    group: int, variation: int, qualifier: int, has_values: bool, cursor: _Cursor
) -> "Iterator[str]":
    if qualifier == codes.ALL:
        return
    width = 2 if qualifier in (codes.RANGE_16, codes.COUNT_16, codes.INDEXED_16) else 1
    indexed = qualifier in (codes.INDEXED_8, codes.INDEXED_16)
    if qualifier <= codes.RANGE_16:
        first = cursor.number(width)
        count = cursor.number(width) - first + 1
    elif indexed or qualifier in (codes.COUNT_8, codes.COUNT_16):
        first, count = 0, cursor.number(width)
    else:
        raise ValueError
    if not (has_values or indexed):
        yield "%d-%d" % (first, first + count - 1)
        return
    packed = variation == 1 and group in (
        codes.BINARY_INPUT,
        codes.BINARY_OUTPUT,
        codes.INDICATIONS,
    )
    bits = cursor.number(max(0, count + 7) // 8) if packed and has_values else 0
    for position in range(count):
        word = str(cursor.number(width) if indexed else first + position)
        if has_values:
            word += "=" + (
                str(bits >> position & 1) if packed else _value(group, variation, cursor)
            )
        yield word


def _value(group: int, variation: int, cursor: _Cursor) -> str:
    if group in (codes.TIME, codes.COMMON_TIME, codes.TIME_DELAY):
        return str(cursor.number(2 if group == codes.TIME_DELAY else 6))
    if group not in (codes.BINARY_COMMAND, codes.ANALOG_COMMAND):
        return _point_value(group, variation, cursor)
    if group == codes.BINARY_COMMAND:
        code = cursor.take(10)[0]
        value = _CONTROL_CODES.get(code, "0x%02X" % code)
    else:
        value = _number(_kind(codes.ANALOG_OUTPUT, variation), cursor)
    status = cursor.number(1)
    return "%s(%s)" % (value, _STATUSES.get(status, status)) if status else value


def _point_value(group: int, variation: int, cursor: _Cursor) -> str:
    kind = _kind(group, variation)
    is_count = codes.COUNTER <= group <= codes.FROZEN_EVENT
    flagless = variation in FLAGLESS.get(group, ())
    flags = codes.ONLINE if flagless else cursor.number(1)
    if is_count:
        value = str(cursor.number(struct.calcsize(kind)))
    else:
        value = _number(kind, cursor) if kind else str(flags >> 7)
    if variation in WITH_TIME.get(group, ()):
        cursor.take(6)
    elif (group, variation) == (codes.BINARY_EVENT, 3):
        cursor.take(2)
    faults = [name for bit, name in _FLAGS if flags & bit]
    if not (faults or flags & codes.ONLINE):
        faults = ["offline"]
    return "%s(%s)" % (value, ",".join(faults)) if faults else value


def _kind(group: int, variation: int) -> str:
    if variation not in NUMBERS.get(group, ()):
        raise ValueError
    return NUMBERS[group][variation]


def _number(kind: str, cursor: _Cursor) -> str:
    number = struct.unpack(_FLOAT_FORMATS.get(kind, kind), cursor.take(struct.calcsize(kind)))[0]
    return "%.7g" % number if kind in _FLOAT_FORMATS else str(number)
