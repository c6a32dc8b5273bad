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
    from setwatt.dnp3.reads import Selection
    from setwatt.dnp3.redundancy import Pair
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
    def __init__(
        self,
        settings: "MasterSettings",
        points: "Points",
        answer: "Selection",
        status: "LinkStatus",
    ) -> None:
        self.pair: "Pair | None" = None  # where the site has a standby master
        self._read_only = settings["read_only"]
        self._select_timeout_ms = settings["select_timeout_ms"]
        self._max_request_bytes = settings["fragment_bytes"] - 2  # the echo adds indications
        self._max_commands = settings["max_commands"]
        self._points = points
        self._answer = answer
        self._status = status
        # Of the request in hand: its bytes, its time, why all of it is refused, and what passed.
        self._request, self._now_ms = b"", 0
        self._refusal: "tuple[int, str] | None" = None
        self._was_refused = False
        self._orders: "dict[Any, dict[str, int]]" = {}
        self._selected_request = b""
        self._selected_at_ms = 0

    def deselect(self) -> None:
        self._selected_request = b""

    def leads(self) -> bool:
        """Whether this master may set what it shares with the other: the clock and the counters."""
        return self.pair is None or self.pair.leader() is self._status

    def execute(self, request: bytes, headers: "list[Header]", now_ms: int) -> None:
        """The answer is the request's echo, with each command's status. Raises RequestError."""
        self._request, self._now_ms = request, now_ms
        self._refusal = self._refusal_of_all(self._count(headers))
        self.deselect()
        self._answer.objects = request[2:]
        if self._orders:
            self._orders.clear()  # a SELECT's
        self._check(headers)
        if request[1] != codes.SELECT:
            while self._orders:
                self._order(self._orders.popitem())
        elif not self._was_refused:
            self._selected_request, self._selected_at_ms = request, now_ms

    def _check(self, headers: "list[Header]") -> None:
        self._was_refused = False
        for header in headers:
            for place in range(len(header.offsets)):
                try:
                    self._take(header, (header.indices or ())[place], header.offsets[place])
                except _Refusal as refusal:
                    self._refuse(header, place, *refusal.args)

    def _take(self, header: "Header", index: int, offset: int) -> None:
        """Raises _Refusal."""
        point = self._output(header.group, index)
        value = _order_value(point, header, self._request, offset)
        self._pass(point, value)

    def _output(self, group: int, index: int) -> "Point":
        if self._refusal:
            raise _Refusal(*self._refusal)
        point = self._points.by_index[_OUTPUT_GROUPS[group]].get(index)
        if point is None:
            self._answer.indications = codes.PARAMETER_ERROR
            raise _Refusal(codes.NOT_SUPPORTED, "no output has this index")
        if self.pair and point.unit.id and self.pair.blocks(self._status, self._now_ms):
            raise _Refusal(codes.BLOCKED_OTHER_MASTER, "the primary is in command")
        return point

    def _pass(self, point: "Point", value: int) -> None:
        refusal = point.unit.refusal(_SOURCE, point.name, value)
        if refusal:
            raise _Refusal(_REFUSAL_STATUSES[refusal[0]], refusal[1])
        self._orders.setdefault(point.unit, {})[point.name] = value
        if self._request[1] != codes.SELECT:
            self._status.count("commands")

    def _refuse(self, header: "Header", place: int, status: int, reason: str) -> None:
        echo, end = self._answer.objects, header.offsets[place] + header.object_bytes - 2
        self._answer.objects = echo[: end - 1] + bytes((status,)) + echo[end:]
        self._was_refused = True
        where = "g%d index %d: " % (header.group, (header.indices or ())[place])
        self._status.error("commands_refused", where + reason)

    def _count(self, headers: "list[Header]") -> int:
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
        if len(self._request) > self._max_request_bytes:
            raise RequestError(codes.PARAMETER_ERROR, "the echo would exceed fragment_bytes")
        return count

    def _refusal_of_all(self, count: int) -> "tuple[int, str] | None":
        request = self._request
        if self._read_only:
            return codes.NOT_AUTHORIZED, "this master may only read"
        if count > self._max_commands:
            return codes.TOO_MANY_OPERATIONS, "over %d commands at once" % self._max_commands
        if request[1] != codes.OPERATE:
            return None
        selected = self._selected_request
        if selected[2:] != request[2:] or (request[0] - selected[0]) & codes.SEQUENCE_MASK != 1:
            return codes.NO_SELECT, "the request before this OPERATE was not its SELECT"
        if self._now_ms - self._selected_at_ms > self._select_timeout_ms:
            return codes.TIMEOUT, "the OPERATE came later than select_timeout_seconds"
        return None

    def _order(self, passed: "tuple[Any, dict[str, int]]") -> None:
        unit, orders = passed
        if self.pair and unit.id:  # a heartbeat is for no unit, and takes no command
            self.pair.note_command(self._status, self._now_ms)
        self._points.ordered[unit.id].update(orders)
        unit.order(_SOURCE, orders)


def _order_value(point: "Point", header: "Header", request: bytes, offset: int) -> int:
    """What a command orders. Raises _Refusal."""
    if request[offset + header.object_bytes - 1]:
        raise _Refusal(codes.FORMAT_ERROR, "the command came with a status")
    if header.group == codes.BINARY_COMMAND:
        return _binary_value(point, request[offset], request[offset + 1])
    return _analog_value(point, decode_command(header.variation, point.scaling, request, offset))


def _binary_value(point: "Point", code: int, count: int) -> int:
    if count != 1:
        raise _Refusal(codes.NOT_SUPPORTED, "the count is %d; send 1" % count)
    if code == _PULSE_ON and point.name in _PULSED:
        return 1
    if code not in _BINARY_STATES:
        raise _Refusal(codes.NOT_SUPPORTED, "code 0x%02X is not a latch, close or trip" % code)
    return _BINARY_STATES[code]


def _analog_value(point: "Point", ratio: "tuple[int, int] | None") -> int:
    if ratio is None:
        raise _Refusal(codes.OUT_OF_RANGE, "the value is NaN or infinite")
    value = rounded(ratio[0], ratio[1])
    if abs(value) > _LARGEST_ORDER:
        raise _Refusal(codes.OUT_OF_RANGE, "the value is beyond any unit; check the scale")
    if point.name == "agc_state" and ratio[0] % ratio[1]:
        raise _Refusal(codes.OUT_OF_RANGE, "an AGC state is a whole number")
    return value
