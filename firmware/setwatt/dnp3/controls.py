"""Commands: g41 and g12, by direct operate or by select and operate.

Every command gets its own status. Those that pass go to each unit as one order, so that a new
basepoint and the regulation signal about it never act apart.
"""

from setwatt.codec.ieee754 import rounded
from setwatt.dnp3 import codes
from setwatt.dnp3.objects import decode_command
from setwatt.dnp3.request import RequestError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.dnp3.points import Point, Points
    from setwatt.dnp3.request import Header
    from setwatt.link_status import LinkStatus
    from setwatt.settings import MasterSettings

_SOURCE = "dnp3"
_LARGEST_ORDER = 0x7FFFFFFF
_OUTPUT_GROUPS = {
    codes.BINARY_COMMAND: codes.BINARY_OUTPUT,
    codes.ANALOG_COMMAND: codes.ANALOG_OUTPUT,
}
_REFUSAL_STATUSES = {
    "unknown": codes.NOT_SUPPORTED,
    "range": codes.OUT_OF_RANGE,
    "source": codes.NOT_AUTHORIZED,
    "local": codes.LOCAL,
}
# Latch on, latch off, close and trip.
_BINARY_STATES = {0x03: 1, 0x04: 0, 0x41: 1, 0x81: 0}
# A pickup ends by itself, so a bare pulse can start one. On any other point it would be a latch.
_PULSE_ON = 0x01
_PULSED = ("reserve_pickup", "max_gen_pickup")


class _Refusal(Exception):
    """Refuses one command. The arguments are its status and the reason."""


class Controls:
    def __init__(self, settings: "MasterSettings", points: "Points", status: "LinkStatus") -> None:
        self._read_only = settings["read_only"]
        self._select_timeout_ms = settings["select_timeout_ms"]
        self._max_request_bytes = settings["fragment_bytes"] - 2  # the echo adds indications
        self._max_commands = settings["max_commands"]
        self._points = points
        self._status = status
        self._selected_request = b""
        self._selected_at_ms = 0

    def deselect(self) -> None:
        self._selected_request = b""

    def execute(self, request: bytes, headers: "list[Header]", now_ms: int) -> "tuple[int, bytes]":
        """The indications and objects of the response. Raises RequestError."""
        refusal = self._refusal_of_all(request, self._count(request, headers), now_ms)
        self.deselect()
        echo = bytearray(request)
        passed: "list[tuple[Point, int]]" = []
        indications, refused = 0, False
        for header in headers:
            outputs = self._points.by_index[_OUTPUT_GROUPS[header.group]]
            for index, offset in zip(header.indices or (), header.offsets):
                end = offset + header.object_bytes
                try:
                    if refusal:
                        raise _Refusal(*refusal)
                    if index not in outputs:
                        indications = codes.PARAMETER_ERROR
                        raise _Refusal(codes.NOT_SUPPORTED, "no output has this index")
                    point = outputs[index]
                    passed.append((point, _order_value(point, header, request[offset:end])))
                except _Refusal as error:
                    echo[end - 1], reason = error.args
                    refused = True
                    where = "g%d index %d: " % (header.group, index)
                    self._status.error("commands_refused", where + reason)
        if request[1] != codes.SELECT:
            self._order(passed)
        elif not refused:
            self._selected_request, self._selected_at_ms = request, now_ms
        return indications, bytes(echo[2:])

    def _count(self, request: bytes, headers: "list[Header]") -> int:
        """How many commands there are, if the request holds nothing else and can be echoed."""
        count = 0
        for header in headers:
            if header.group not in _OUTPUT_GROUPS:
                raise header.unknown()
            if not header.indexed:
                raise header.malformed()
            count += len(header.offsets)
        if not count:
            raise RequestError(codes.PARAMETER_ERROR, "a control request holds no command")
        if len(request) > self._max_request_bytes:
            raise RequestError(codes.PARAMETER_ERROR, "the echo would exceed fragment_bytes")
        return count

    def _refusal_of_all(self, request: bytes, count: int, now_ms: int) -> "tuple[int, str] | None":
        if self._read_only:
            return codes.NOT_AUTHORIZED, "this master may only read"
        if count > self._max_commands:
            return codes.TOO_MANY_OPERATIONS, "over %d commands at once" % self._max_commands
        if request[1] != codes.OPERATE:
            return None
        selected = self._selected_request
        if selected[2:] != request[2:] or (request[0] - selected[0]) & codes.SEQUENCE_MASK != 1:
            return codes.NO_SELECT, "the request before this OPERATE was not its SELECT"
        if now_ms - self._selected_at_ms > self._select_timeout_ms:
            return codes.TIMEOUT, "the OPERATE came later than select_timeout_seconds"
        return None

    def _order(self, passed: "list[tuple[Point, int]]") -> None:
        by_unit: "dict[Any, dict[str, int]]" = {}
        for point, value in passed:
            by_unit.setdefault(point.unit, {})[point.name] = value
            self._points.ordered[point.unit.id, point.name] = value
        for unit, orders in by_unit.items():
            unit.order(_SOURCE, orders)
        self._status.count("commands", len(passed))


def _order_value(point: "Point", header: "Header", data: bytes) -> int:
    """What a command orders, if the unit would take it. Raises _Refusal."""
    if data[-1]:
        raise _Refusal(codes.FORMAT_ERROR, "the command came with a status")
    if header.group == codes.BINARY_COMMAND:
        value = _binary_value(point, data[0], data[1])
    else:
        value = _analog_value(point, header.variation, data)
    refusal = point.unit.refusal(_SOURCE, point.name, value)
    if refusal:
        raise _Refusal(_REFUSAL_STATUSES[refusal[0]], refusal[1])
    return value


def _binary_value(point: "Point", code: int, count: int) -> int:
    if count != 1:
        raise _Refusal(codes.NOT_SUPPORTED, "the count is %d; send 1" % count)
    if code == _PULSE_ON and point.name in _PULSED:
        return 1
    if code not in _BINARY_STATES:
        raise _Refusal(codes.NOT_SUPPORTED, "code 0x%02X is not a latch, close or trip" % code)
    return _BINARY_STATES[code]


def _analog_value(point: "Point", variation: int, data: bytes) -> int:
    ratio = decode_command(variation, point.scaling, data)
    if ratio is None:
        raise _Refusal(codes.OUT_OF_RANGE, "the value is NaN or infinite")
    value = rounded(*ratio)
    if abs(value) > _LARGEST_ORDER:
        raise _Refusal(codes.OUT_OF_RANGE, "the value is beyond any unit; check the scale")
    if point.name == "agc_state" and ratio[0] % ratio[1]:
        raise _Refusal(codes.OUT_OF_RANGE, "an AGC state is a whole number")
    return value
