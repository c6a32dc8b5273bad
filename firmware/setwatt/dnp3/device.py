"""What each request does. `outstation` decides when it is done, and how the answer travels."""

import struct

from setwatt.dnp3 import codes
from setwatt.dnp3.controls import Controls
from setwatt.dnp3.events import EventBuffer
from setwatt.dnp3.points import Points
from setwatt.dnp3.reads import Selection
from setwatt.dnp3.request import Header, Parser, RequestError, parse_headers
from setwatt.dnp3.timekeeping import Timekeeper
from setwatt.dnp3.unsolicited import Unsolicited

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from setwatt.dnp3.counters import Counters
    from setwatt.dnp3.points import Ordered, Unit
    from setwatt.link_status import LinkStatus
    from setwatt.settings import MasterSettings

_RESTART_DELAY_MS = 1000
_RESTART_INDEX = 7
_WITHOUT_OBJECTS = (
    codes.COLD_RESTART,
    codes.WARM_RESTART,
    codes.DELAY_MEASURE,
    codes.RECORD_CURRENT_TIME,
)


class Device:
    """The outstation as one master sees it. This outlives the master's connections."""

    def __init__(
        self,
        settings: "MasterSettings",
        units: "Sequence[Unit]",
        ordered: "Ordered",
        set_utc: "Callable[[int], None]",
        status: "LinkStatus",
    ) -> None:
        self.events = EventBuffer(settings["event_buffer"])
        self.points = Points(settings["points"], units, ordered, self.events)
        variations = {pair[0]: pair[1] for pair in settings["variations"]}
        self.selection = Selection(self.points, self.events, variations)
        self.controls = Controls(settings, self.points, self.selection, status)
        self.timekeeper = Timekeeper(settings["time_sync"], set_utc)
        self.unsolicited = Unsolicited(settings["unsolicited"], settings["confirm_timeout_ms"])
        # Set from outside, while the gateway runs on other settings than it was last given.
        self.configuration_rejected = False
        self.counters: "Counters | None" = None
        self._select = self.selection.add
        self._parser = Parser()
        self._status = status
        self._recorded_at_ms: "int | None" = None  # when RECORD_CURRENT_TIME arrived
        self._restarted = True
        self._restarting_until_ms = 0

    def indications(self, now_ms: int, utc_ms: int) -> int:
        indications = self.events.indications() | self.points.indications()
        if self._restarted:
            indications |= codes.DEVICE_RESTART
        if self.controls.leads() and self.timekeeper.needs_time(now_ms, utc_ms):
            indications |= codes.NEED_TIME
        if self.configuration_rejected:
            indications |= codes.CONFIGURATION_CORRUPT
        return indications

    def reconnect(self) -> None:
        """Whatever an earlier connection left open is void."""
        self.events.release()
        self.unsolicited.end()
        self.controls.deselect()
        self._recorded_at_ms = None

    def execute(self, request: bytes, now_ms: int, utc_ms: int) -> None:
        """Act on a request, and leave its answer in `selection`. Raises RequestError."""
        if request[1] == codes.READ and self.points.scan():
            self.points.report(utc_ms)
        if self.counters:
            self.counters.review(utc_ms)
        self.selection.begin()
        if request[1] == codes.READ:
            self._each(self._parser.headers(request), self._select)
        elif codes.SELECT <= request[1] <= codes.DIRECT_OPERATE_NO_ACK:
            self.controls.execute(request, self._parser.headers(request), now_ms)
        elif request[1] in _WITHOUT_OBJECTS:
            self.selection.objects = self._execute_bare(request, now_ms)
        else:
            self._execute_each(request, now_ms, utc_ms)

    def refuse(self, error: RequestError) -> None:
        self._status.error("requests_refused", error.args[1])
        self.selection.indications |= error.args[0]

    def _each(self, headers: "list[Header]", serve: "Callable[[Header], None]") -> None:
        """A header that is refused costs its indication, and the others are served all the same."""
        for header in headers:
            try:
                serve(header)
            except RequestError as error:
                self.refuse(error)

    def _execute_each(self, request: bytes, now_ms: int, utc_ms: int) -> None:
        function = request[1]
        is_enable = function == codes.ENABLE_UNSOLICITED
        if function == codes.WRITE:
            headers = parse_headers(request)
            if len([header for header in headers if header.group == codes.TIME]) > 1:
                raise RequestError(codes.PARAMETER_ERROR, "a request may write only one time")
            self._each(headers, lambda each: self._write(each, request, now_ms, utc_ms))
        elif codes.FREEZE <= function <= codes.FREEZE_CLEAR_NO_ACK:
            clear = function >= codes.FREEZE_CLEAR
            self._each(parse_headers(request), lambda each: self._freeze(each, clear, utc_ms))
        elif self.unsolicited.mode != "off" and (
            is_enable or function == codes.DISABLE_UNSOLICITED
        ):
            self._each(parse_headers(request), lambda each: self._enable(each, is_enable))
        else:
            raise RequestError(codes.FUNCTION_UNKNOWN, "function %d is not supported" % function)

    def _execute_bare(self, request: bytes, now_ms: int) -> bytes:
        function = request[1]
        if len(request) > 2:
            raise RequestError(codes.PARAMETER_ERROR, "function %d takes no objects" % function)
        if function == codes.RECORD_CURRENT_TIME:
            self._recorded_at_ms = now_ms
            return b""
        if function == codes.DELAY_MEASURE:
            return _delay(0)
        if now_ms < self._restarting_until_ms:
            self.selection.indications = codes.ALREADY_EXECUTING
            return _delay(self._restarting_until_ms - now_ms)
        # Only this master's DNP3 state starts over. The units go on, and no event is lost.
        self._restarting_until_ms = now_ms + _RESTART_DELAY_MS
        self._restarted = True
        self.unsolicited.restart()
        return _delay(_RESTART_DELAY_MS)

    def _write(self, header: Header, request: bytes, now_ms: int, utc_ms: int) -> None:
        if header.group == codes.INDICATIONS:
            if list(header.indices or ()) != [_RESTART_INDEX] or request[header.offsets[0]] & 1:
                raise header.malformed("may only clear index 7, the restart indication")
            self._restarted = False
            return
        if header.group != codes.TIME:
            raise header.unknown()
        if header.indexed or len(header.offsets) != 1:
            raise header.malformed("must be one time, with qualifier 07")
        offset = header.offsets[0]
        master_ms = int.from_bytes(request[offset : offset + header.object_bytes], "little")
        recorded_at_ms, self._recorded_at_ms = self._recorded_at_ms, None
        if header.variation == 3:  # the master's time when it sent RECORD_CURRENT_TIME
            if recorded_at_ms is None:
                raise header.malformed("came without RECORD_CURRENT_TIME")
            master_ms += now_ms - recorded_at_ms
        self.timekeeper.write(master_ms, now_ms, utc_ms, self.controls.leads())

    def _freeze(self, header: Header, clear: bool, utc_ms: int) -> None:
        if header.group != codes.COUNTER:
            raise header.unknown()
        if not self.counters:
            return  # Level 2 has a master freeze all counters, even if there are none
        if not self.controls.leads():
            raise header.malformed("may be frozen only by the master that is in command")
        self.counters.freeze(self.points, header, clear, utc_ms)

    def _enable(self, header: Header, enable: bool) -> None:
        if header.group != codes.CLASS or not 2 <= header.variation <= 4:
            raise header.unknown()
        if header.qualifier != codes.ALL:
            raise header.malformed()
        bit = 1 << (header.variation - 1)
        self.unsolicited.enabled_classes &= ~bit
        self.unsolicited.enabled_classes |= bit if enable else 0


def _delay(delay_ms: int) -> bytes:
    return struct.pack("<4BH", codes.TIME_DELAY, 2, codes.COUNT_8, 1, delay_ms)
