"""What each request does. `outstation` decides when it is done, and how the answer travels."""

import struct

from setwatt.dnp3 import codes
from setwatt.dnp3.controls import Controls
from setwatt.dnp3.events import EventBuffer
from setwatt.dnp3.objects import single_object
from setwatt.dnp3.points import Points
from setwatt.dnp3.reads import Selection
from setwatt.dnp3.request import RequestError, parse_headers
from setwatt.dnp3.timekeeping import Timekeeper
from setwatt.dnp3.unsolicited import Unsolicited

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from setwatt.dnp3.points import Ordered, Unit
    from setwatt.dnp3.request import Header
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
        self.controls = Controls(settings, self.points, status)
        self.timekeeper = Timekeeper(settings["time_sync"], set_utc)
        self.unsolicited = Unsolicited(settings["unsolicited"], settings["confirm_timeout_ms"])
        # Set from outside, while the gateway runs on other settings than it was last given.
        self.configuration_rejected = False
        self._variations: "dict[int, int]" = {pair[0]: pair[1] for pair in settings["variations"]}
        self._restarted = True
        self._restarting_until_ms = 0

    def indications(self, now_ms: int, utc_ms: int) -> int:
        indications = self.events.indications() | self.points.indications
        if self._restarted:
            indications |= codes.DEVICE_RESTART
        if self.timekeeper.needs_time(now_ms, utc_ms):
            indications |= codes.NEED_TIME
        if self.configuration_rejected:
            indications |= codes.CONFIGURATION_CORRUPT
        return indications

    def new_selection(self) -> Selection:
        return Selection(self.points, self.events, self._variations)

    def read(self, request: bytes, utc_ms: int) -> Selection:
        """Raises RequestError."""
        headers = _some_headers(request)
        self.points.scan(utc_ms)
        self.points.freeze()
        selection = self.new_selection()
        for header in headers:
            selection.add(header)
        return selection

    def execute(self, request: bytes, now_ms: int, utc_ms: int) -> "tuple[int, bytes]":
        """The indications and objects that answer anything but a READ. Raises RequestError."""
        function = request[1]
        if codes.SELECT <= function <= codes.DIRECT_OPERATE_NO_ACK:
            return self.controls.execute(request, _some_headers(request), now_ms)
        if function in _WITHOUT_OBJECTS:
            if len(request) > 2:
                raise RequestError(codes.PARAMETER_ERROR, "function %d takes no objects" % function)
            return self._execute_bare(function, now_ms)
        if function == codes.WRITE:
            self._write(request, now_ms, utc_ms)
        elif codes.FREEZE <= function <= codes.FREEZE_CLEAR_NO_ACK:
            for header in _some_headers(request):  # Level 2 asks for it; we have no counters
                if header.group != codes.COUNTER:
                    raise header.unknown()
        elif self.unsolicited.mode == "off" or function not in (
            codes.ENABLE_UNSOLICITED,
            codes.DISABLE_UNSOLICITED,
        ):
            raise RequestError(codes.FUNCTION_UNKNOWN, "function %d is not supported" % function)
        elif function == codes.ENABLE_UNSOLICITED:
            self.unsolicited.enabled_classes |= _class_bits(request)
        else:
            self.unsolicited.enabled_classes &= ~_class_bits(request)
        return 0, b""

    def _execute_bare(self, function: int, now_ms: int) -> "tuple[int, bytes]":
        if function == codes.RECORD_CURRENT_TIME:
            self.timekeeper.record(now_ms)
            return 0, b""
        if function == codes.DELAY_MEASURE:
            return 0, _delay(0)
        if now_ms < self._restarting_until_ms:
            return codes.ALREADY_EXECUTING, _delay(self._restarting_until_ms - now_ms)
        # Only this master's DNP3 state starts over. The units go on, and no event is lost.
        self._restarting_until_ms = now_ms + _RESTART_DELAY_MS
        self._restarted = True
        self.unsolicited.restart()
        return 0, _delay(_RESTART_DELAY_MS)

    def _write(self, request: bytes, now_ms: int, utc_ms: int) -> None:
        headers = _some_headers(request)
        times = [header for header in headers if not _clears_restart(header, request)]
        for header in times:
            if header.group != codes.TIME:
                raise header.unknown()
            if len(times) > 1 or header.indexed or len(header.offsets) != 1:
                raise header.malformed("must be one time, with qualifier 07")
        for header in times:
            offset = header.offsets[0]
            master_ms = int.from_bytes(request[offset : offset + header.object_bytes], "little")
            self.timekeeper.write(header.variation, master_ms, now_ms, utc_ms)
        if len(times) < len(headers):
            self._restarted = False


def _some_headers(request: bytes) -> "list[Header]":
    if len(request) == 2:
        raise RequestError(codes.PARAMETER_ERROR, "function %d names no object" % request[1])
    return parse_headers(request)


def _clears_restart(header: "Header", request: bytes) -> bool:
    if header.group != codes.INDICATIONS:
        return False
    if list(header.indices or ()) != [_RESTART_INDEX] or request[header.offsets[0]] & 1:
        raise header.malformed("may only clear index 7, the restart indication")
    return True


def _class_bits(request: bytes) -> int:
    bits = 0
    for header in _some_headers(request):
        if header.group != codes.CLASS or not 2 <= header.variation <= 4:
            raise header.unknown()
        if header.qualifier != codes.ALL:
            raise header.malformed()
        bits |= 1 << (header.variation - 1)
    return bits


def _delay(delay_ms: int) -> bytes:
    return single_object(codes.TIME_DELAY, 2, struct.pack("<H", delay_ms))
