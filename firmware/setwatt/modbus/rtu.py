"""Modbus RTU framing (Modbus over Serial Line V1.02, section 2.5.1).

A reply is found by its address, shape and CRC, not by the silence around it: USB adapters cut
frames into pieces, and a driver that switches on can put a stray byte in front.

An RTU reply does not say which request it answers, so one that comes after its time-out could pass
for the next. But a device answers in order. The framer keeps the requests that each device still
owes, and credits a reply to the oldest that it fits; those before that one are lost for good.
A request may go at once unless its reply would look like one that is owed. Then a *fence* goes
first: a read whose data is thrown away, and whose reply shows that no older one can still come.

The best fence has a size that nothing owed has, and is a read that the device has answered before.
Failing that, one is made up. A device may ignore that, so the next fence is the request itself. Its
reply is credited to the older request, and leaves the framer *in doubt*, which only silence ends.
"""

from array import array

from setwatt.modbus import pdu

MAX_FRAME_BYTES = 256
# A request is taken as lost once this many later ones to its device have gone unanswered.
MAX_OWED = 8


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = array("H", (_crc_of_byte(byte) for byte in range(256)))


def crc16(data: bytes) -> int:
    """It is 0 over a whole frame that is sound."""
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def with_crc(body: bytes) -> bytes:
    return body + crc16(body).to_bytes(2, "little")


class _Owed:
    """A request that has had no reply, and the two forms that its reply can take."""

    def __init__(self, device: int, request: bytes) -> None:
        self.request = request
        self.frame = with_crc(bytes((device,)) + request)
        self.shape = pdu.reply_start(request)
        self.forms = (
            (bytes((device,)) + self.shape, pdu.reply_length(request) + 3),
            (bytes((device, request[0] | pdu.EXCEPTION)), 5),
        )
        self.is_made_up = False

    def reply_ending(self, buffer: bytes, end: int) -> "bytes | None":
        for start, length in self.forms:
            at = end - length
            if at >= 0 and buffer.startswith(start, at) and not crc16(buffer[at:end]):
                return buffer[at + 1 : end - 2]
        return None


_NOTHING: "list[_Owed]" = []


class RtuFramer:
    """Serves one bus, and one request at a time."""

    def __init__(self) -> None:
        self.late_replies = 0
        self.is_in_doubt = False
        self._owed_by: "dict[int, list[_Owed]]" = {}
        self._owed = _NOTHING  # by the device last asked, while its reply is awaited
        # By device, the reads that it has answered. They are framed only once.
        self._reads_by: "dict[int, dict[bytes, _Owed]]" = {}
        self._made_up: "bytes | None" = None
        self._has_late_reply = False
        self._buffer = b""
        self._echo = b""
        self._line_echoes = False

    def fence(self, device: int, request: bytes) -> "bytes | None":
        """A request that must be answered before `request` is safe to send, if there is one."""
        owed = self._owed_by.get(device)
        return self._choose_fence(device, request, owed) if owed else None

    def _choose_fence(self, device: int, request: bytes, owed: "list[_Owed]") -> "bytes | None":
        taken = [each.shape for each in owed]
        if pdu.reply_start(request) not in taken:
            return None
        reads = self._reads_by[device]
        for read in reads.values():
            if read.shape not in taken:
                return read.request
        if owed[-1].is_made_up and (request[0] <= pdu.READ_INPUT or reads):
            return request if request[0] <= pdu.READ_INPUT else next(iter(reads))
        table = pdu.TABLES[request[0]]
        stride = 8 if table in ("coil", "discrete") else 1
        count = 1
        while True:
            address = min(request[1] << 8 | request[2], 0x10000 - count)
            self._made_up = pdu.read_request(table, address, count)
            if pdu.reply_start(self._made_up) not in taken:
                return self._made_up
            count += stride

    def frame(self, device: int, request: bytes) -> bytes:
        """The bytes to send."""
        if device not in self._owed_by:
            self._owed_by[device], self._reads_by[device] = [], {}
        self._owed = self._owed_by[device]
        if len(self._owed) > MAX_OWED:
            del self._owed[0]
        sent = self._reads_by[device].get(request) or _Owed(device, request)
        sent.is_made_up = request is self._made_up
        self._owed.append(sent)
        self._buffer, frame = b"", sent.frame
        self.is_in_doubt = self._has_late_reply = False
        # Some RS-485 adapters hear what they send. The reply to a single write is a copy of the
        # request, so it is the other functions that show whether this one does.
        is_copied = request[0] in (pdu.WRITE_COIL, pdu.WRITE_REGISTER)
        self._echo = frame if self._line_echoes or not is_copied else b""
        return frame

    def feed(self, data: bytes) -> "bytes | None":
        """The awaited reply, once it is whole. Any other bytes are passed over."""
        buffer = self._buffer + data if self._buffer else data
        end = len(self._buffer)
        while end < len(buffer) and self._owed:
            end += 1
            echo_at = end - len(self._echo)
            if self._echo and echo_at >= 0 and buffer.startswith(self._echo, echo_at):
                self._line_echoes, self._echo = True, b""
            else:
                awaited = self._owed[-1]
                reply = self._credit(buffer, end)
                if reply is None:
                    continue
                # An exception fits any request of its function, so it may be this one's.
                if not self._owed or reply[0] == awaited.request[0] | pdu.EXCEPTION:
                    if reply[0] <= pdu.READ_INPUT and not awaited.is_made_up:
                        self._reads_by[awaited.frame[0]][awaited.request] = awaited
                    self._owed, awaited.is_made_up = _NOTHING, False
                    return reply
                self.late_replies += 1
                self._has_late_reply = True
                self.is_in_doubt = self.is_in_doubt or reply.startswith(awaited.shape)
            buffer, end = buffer[end:], 0
        self._buffer = buffer[-MAX_FRAME_BYTES:]
        return None

    def why_no_reply(self) -> str:
        """Bytes came, but not the reply. Empty if they were only the adapter's echo."""
        if self._buffer:
            words = "%d bytes but no valid reply; check baud, parity, termination and timeout_ms"
            return words % len(self._buffer)
        return "only replies to earlier requests; raise timeout_ms" * self._has_late_reply

    def end_doubt(self) -> None:
        """The device has answered once and then kept silent, so the rest is lost."""
        self._owed.clear()
        self.is_in_doubt = False

    def _credit(self, buffer: bytes, end: int) -> "bytes | None":
        for owed in self._owed:
            reply = owed.reply_ending(buffer, end)
            if reply:
                while self._owed.pop(0) is not owed:
                    pass
                return reply
        return None
