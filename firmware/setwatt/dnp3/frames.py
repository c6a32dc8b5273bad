"""Link frames: a 10-byte header, then up to 250 bytes of payload with a CRC after every 16."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    # Control, destination, source and payload.
    Frame = tuple[int, int, int, bytes]

HEADER_BYTES = 10
MAX_PAYLOAD_BYTES = 250
MAX_FRAME_BYTES = 292

_START = b"\x05\x64"
_COUNTED_HEADER_BYTES = 5  # the length field counts the control byte and the two addresses
_BLOCK_BYTES = 16


def _table_entry(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA6BC if value & 1 else 0)
    return value


# The table's two halves, as bytes: a quarter of the memory that a tuple would take.
_CRC_LOW = bytes(_table_entry(byte) & 0xFF for byte in range(256))
_CRC_HIGH = bytes(_table_entry(byte) >> 8 for byte in range(256))
# What the CRC of a block comes to when it is run on over the block's own two CRC bytes.
_CRC_OF_SOUND_BLOCK = 0x993A


def crc(data: "bytes | bytearray", start: int, end: int) -> int:
    low = high = 0
    while start < end:
        entry = low ^ data[start]
        low = high ^ _CRC_LOW[entry]
        high = _CRC_HIGH[entry]
        start += 1
    return (high << 8 | low) ^ 0xFFFF


def build_frame(control: int, destination: int, source: int, payload: bytes = b"") -> bytes:
    frame = bytearray(_frame_bytes(len(payload)))
    frame[0], frame[1] = _START
    frame[2] = _COUNTED_HEADER_BYTES + len(payload)
    frame[3] = control
    _put(frame, 4, destination)
    _put(frame, 6, source)
    _fill(frame, payload)
    return bytes(frame)


def _fill(frame: bytearray, payload: bytes) -> None:
    """Each block, the header among them, is followed by its CRC."""
    start, end, index = 0, HEADER_BYTES - 2, 0
    while True:
        _seal(frame, start, end)
        if index == len(payload):
            return
        start = end = end + 2
        while end - start < _BLOCK_BYTES and index < len(payload):
            frame[end] = payload[index]
            end, index = end + 1, index + 1


def _seal(frame: bytearray, start: int, end: int) -> None:
    _put(frame, end, crc(frame, start, end))


def _put(frame: bytearray, at: int, number: int) -> None:
    frame[at], frame[at + 1] = number & 0xFF, number >> 8


def is_bare(frame: bytes) -> bool:
    """Whether it is a header alone, as the link layer's own frames are."""
    return frame[2] == _COUNTED_HEADER_BYTES


def _frame_bytes(payload_bytes: int) -> int:
    return HEADER_BYTES + payload_bytes + 2 * -(-payload_bytes // _BLOCK_BYTES)


class FrameReader:
    """Finds frames in a stream of bytes, holding less than one frame between calls.

    Each block is checked as it arrives, and after a bad one the search starts again just behind
    the start bytes. So a frame that was cut short does not take the next one with it.
    """

    def __init__(self) -> None:
        self.damaged_frames = 0
        self._buffer = b""
        self._checked_bytes = 0
        self._payload = b""

    def feed(self, data: bytes) -> "list[Frame]":
        self._buffer = self._buffer + data if self._buffer else data
        frames = []
        while self._checked_bytes or self._find_header():
            frame = self._read_blocks()
            if frame:
                frames.append(frame)
            elif self._checked_bytes:
                break
        return frames

    def _find_header(self) -> bool:
        while len(self._buffer) >= HEADER_BYTES:
            buffer = self._buffer
            start = buffer.find(_START)
            if start:
                self._buffer = buffer[start:]  # if there is none, the last byte may begin one
            elif (
                crc(buffer, 0, HEADER_BYTES) == _CRC_OF_SOUND_BLOCK
                and buffer[2] >= _COUNTED_HEADER_BYTES
            ):
                self._checked_bytes = HEADER_BYTES
                self._payload = b""
                return True
            else:
                self._skip_damaged_frame()
        return False

    def _read_blocks(self) -> "Frame | None":
        buffer = self._buffer
        size = _frame_bytes(buffer[2] - _COUNTED_HEADER_BYTES)
        while self._checked_bytes < size:
            end = min(size, self._checked_bytes + _BLOCK_BYTES + 2)
            if end > len(buffer):
                return None
            if crc(buffer, self._checked_bytes, end) != _CRC_OF_SOUND_BLOCK:
                self._skip_damaged_frame()
                return None
            block = buffer[self._checked_bytes : end - 2]
            self._payload = self._payload + block if self._payload else block
            self._checked_bytes = end
        self._buffer = buffer[size:] if size < len(buffer) else b""
        self._checked_bytes = 0
        return buffer[3], buffer[4] | buffer[5] << 8, buffer[6] | buffer[7] << 8, self._payload

    def _skip_damaged_frame(self) -> None:
        self.damaged_frames += 1
        self._buffer = self._buffer[len(_START) :]
        self._checked_bytes = 0
