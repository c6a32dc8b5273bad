"""The application layer's conversation over one connection: fragments in, fragments out.

- A request that repeats the last one, byte for byte, gets the same answer and is not acted on.
  A READ counts as a repeat only while its response is unconfirmed: masters reuse its number.
- A response that holds events, or has more to follow, waits for its confirmation. A time-out or
  a new request ends the wait, and the events are reported again.
- While an unsolicited response awaits its confirmation, a READ is put off until that is settled,
  so that events arrive in order. Any other request is answered at once: a setpoint never waits.
- A broadcast is never answered, and never commands a unit.
"""

from setwatt.dnp3 import codes
from setwatt.dnp3.link import BROADCAST_TO_CONFIRM
from setwatt.dnp3.request import RequestError
from setwatt.dnp3.writer import Writer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.device import Device
    from setwatt.link_status import LinkStatus
    from setwatt.settings import MasterSettings

_UNANSWERED = (
    codes.DIRECT_OPERATE_NO_ACK,
    codes.FREEZE_NO_ACK,
    codes.FREEZE_CLEAR_NO_ACK,
    codes.FREEZE_AT_TIME_NO_ACK,
    codes.AUTHENTICATE_NO_ACK,
)
_ENDING_UNSOLICITED = (codes.DISABLE_UNSOLICITED, codes.COLD_RESTART, codes.WARM_RESTART)


class Outstation:
    def __init__(self, settings: "MasterSettings", device: "Device", status: "LinkStatus") -> None:
        self._writer = Writer(settings["fragment_bytes"])
        self._confirm_timeout_ms = settings["confirm_timeout_ms"]
        self._device = device
        self._status = status
        self._last_request = self._last_response = b""
        self._deferred_read = b""
        self._unreported_broadcast = 0  # the address that it came to
        self._confirm_by_ms: "int | None" = None  # while a response awaits its confirmation
        self._now_ms = self._utc_ms = 0  # as the present call gave them
        device.reconnect()

    def receive(self, fragment: bytes, broadcast: int, now_ms: int, utc_ms: int) -> bytes:
        """The fragment to answer with, if any. `broadcast` is the broadcast address used, or 0."""
        self._now_ms, self._utc_ms = now_ms, utc_ms
        if len(fragment) < 2 or fragment[0] & codes.WHOLE != codes.WHOLE:
            self._status.error("requests_refused", "a request must be one whole fragment")
            return b""
        if fragment[1] == codes.CONFIRM:
            return b"" if broadcast else self._take_confirmation(fragment[0])
        if fragment[0] & codes.UNSOLICITED or fragment[1] >= codes.RESPONSE:
            return b""
        return self._take_request(fragment, broadcast)

    def due_ms(self) -> "int | None":
        """When `tick` next has something to do."""
        if self._confirm_by_ms is not None:
            return self._confirm_by_ms
        return self._device.unsolicited.due_ms(self._device.events.indications())

    def tick(self, now_ms: int, utc_ms: int) -> bytes:
        """A fragment that is due through time or a new event, if any."""
        due_ms = self.due_ms()
        if due_ms is None or now_ms < due_ms:
            return b""
        self._now_ms, self._utc_ms = now_ms, utc_ms
        unsolicited = self._device.unsolicited
        if self._confirm_by_ms is not None:
            self._status.error("unconfirmed", "the master did not confirm a response")
            self._end_wait()
            return b""
        if not unsolicited.fragment:
            return self._report_unsolicited()
        if not self._deferred_read and unsolicited.retry(now_ms):
            return unsolicited.fragment
        self._status.error("unconfirmed", "the master did not confirm an unsolicited response")
        unsolicited.give_up(now_ms)
        self._device.events.release()
        return self._answer_deferred_read()

    def _take_request(self, fragment: bytes, broadcast: int) -> bytes:
        function = fragment[1]
        self._status.count("requests")
        if fragment == self._last_request and not broadcast and self._may_repeat():
            self._status.count("retries")
            return self._last_response
        self._end_wait()
        self._deferred_read = self._last_request = b""
        if function != codes.OPERATE or broadcast:
            self._device.controls.deselect()
        if broadcast:
            self._take_broadcast(fragment, broadcast)
        elif function != codes.READ:
            return self._answer(fragment)
        elif self._device.unsolicited.fragment:
            self._deferred_read = fragment
        else:
            return self._answer(fragment)
        return b""

    def _may_repeat(self) -> bool:
        if self._last_request[1] != codes.READ:
            return True
        unconfirmed = self._confirm_by_ms is not None and self._now_ms < self._confirm_by_ms
        return unconfirmed and bool(self._last_response[0] & codes.FIRST)

    def _end_wait(self) -> None:
        if self._confirm_by_ms is not None and not self._device.unsolicited.fragment:
            self._device.events.release()
        self._confirm_by_ms = None

    def _answer(self, request: bytes) -> bytes:
        self._last_request, self._last_response = request, b""
        self._serve(request)
        if request[1] in _UNANSWERED:
            return b""
        return self._respond(codes.FIRST | request[0] & codes.SEQUENCE_MASK)

    def _serve(self, request: bytes) -> None:
        """Leaves what is to be answered in the device's selection."""
        try:
            self._execute(request)
        except RequestError as error:
            self._device.controls.deselect()
            self._device.refuse(error)

    def _execute(self, request: bytes) -> None:
        self._device.execute(request, self._now_ms, self._utc_ms)
        unsolicited = self._device.unsolicited
        if request[1] in _ENDING_UNSOLICITED:
            unsolicited.end()
            self._device.events.release()
        elif request[1] == codes.ENABLE_UNSOLICITED and not unsolicited.fragment:
            unsolicited.end()

    def _take_broadcast(self, request: bytes, address: int) -> None:
        self._status.count("broadcasts")
        if self._unreported_broadcast != BROADCAST_TO_CONFIRM:
            self._unreported_broadcast = address
        if codes.SELECT <= request[1] <= codes.DIRECT_OPERATE_NO_ACK:
            self._status.error("commands_refused", "a broadcast may not command a unit")
        elif request[1] != codes.READ:
            self._serve(request)

    def _answer_deferred_read(self) -> bytes:
        request, self._deferred_read = self._deferred_read, b""
        return self._answer(request) if request else b""

    def _respond(self, control: int) -> bytes:
        """With the next fragment of the selection."""
        selection = self._device.selection
        self._writer.begin()
        if selection.write(self._writer, self._utc_ms):
            control |= codes.FINAL
        has_events = self._device.events.in_flight() and not self._device.unsolicited.fragment
        if has_events or not control & codes.FINAL:
            control |= codes.CONFIRM_WANTED
        return self._close(control, selection.indications)

    def _close(self, control: int, indications: int) -> bytes:
        indications |= self._device.indications(self._now_ms, self._utc_ms)
        if self._unreported_broadcast:
            indications |= codes.BROADCAST
            if self._unreported_broadcast == BROADCAST_TO_CONFIRM:
                control |= codes.CONFIRM_WANTED
            else:
                self._unreported_broadcast = 0
        if control & codes.CONFIRM_WANTED:
            self._confirm_by_ms = self._now_ms + self._confirm_timeout_ms
        self._last_response = self._writer.fragment(control, codes.RESPONSE, indications)
        return self._last_response

    def _report_unsolicited(self) -> bytes:
        unsolicited = self._device.unsolicited
        self._writer.begin()
        if not unsolicited.must_announce:
            self._device.selection.begin(unsolicited.enabled_classes)
            self._device.selection.write(self._writer, self._utc_ms)
        indications = self._device.indications(self._now_ms, self._utc_ms)
        control = unsolicited.next_control()
        fragment = self._writer.fragment(control, codes.UNSOLICITED_RESPONSE, indications)
        unsolicited.begin(fragment, self._now_ms)
        self._status.count("unsolicited")
        return unsolicited.fragment

    def _take_confirmation(self, control: int) -> bytes:
        sequence = control & codes.SEQUENCE_MASK
        if control & codes.UNSOLICITED:
            if not self._device.unsolicited.take_confirmation(sequence):
                return b""
            self._device.events.confirm()
            return self._answer_deferred_read()
        if self._confirm_by_ms is None or sequence != self._last_response[0] & codes.SEQUENCE_MASK:
            return b""
        self._confirm_by_ms = None
        self._unreported_broadcast = 0
        if not self._device.unsolicited.fragment:  # or else the events in flight are that one's
            self._device.events.confirm()
        if self._last_response[0] & codes.FINAL:
            return b""
        return self._respond((sequence + 1) & codes.SEQUENCE_MASK)
