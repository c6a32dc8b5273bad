"""The transport function: a fragment travels as segments, each behind a one-byte header."""

from setwatt.dnp3.frames import MAX_PAYLOAD_BYTES

MAX_FRAGMENT_BYTES = 2048
SEGMENT_DATA_BYTES = MAX_PAYLOAD_BYTES - 1

_FINAL = 0x80
_FIRST = 0x40
_SEQUENCE_MASK = 0x3F


class Transport:
    def __init__(self) -> None:
        self.dropped_segments = 0
        self._send_sequence = 0
        self._fragment = b""
        self._destination = 0
        # Empty unless a fragment is part-way in.
        self._last_segment = b""

    def segment(self, fragment: bytes, start: int) -> bytes:
        """The next to send, of the fragment's bytes from `start`."""
        header = self._send_sequence | (0 if start else _FIRST)
        self._send_sequence = (self._send_sequence + 1) & _SEQUENCE_MASK
        if start + SEGMENT_DATA_BYTES >= len(fragment):
            header |= _FINAL
        if len(fragment) > SEGMENT_DATA_BYTES:
            fragment = fragment[start : start + SEGMENT_DATA_BYTES]
        return header.to_bytes(1, "big") + fragment

    def join(self, segment: bytes, destination: int) -> bytes:
        """The fragment that this segment completes; empty if there is none yet."""
        header = segment[0]
        if header & _FIRST:
            self._fragment = b""
            self._destination = destination
        elif segment == self._last_segment:
            return b""
        elif not self._continues(segment, destination):
            self.dropped_segments += 1
            self._fragment = self._last_segment = b""
            return b""
        fragment = self._fragment + segment[1:] if self._fragment else segment[1:]
        if header & _FINAL:
            self._fragment = self._last_segment = b""
            return fragment
        self._fragment, self._last_segment = fragment, segment
        return b""

    def _continues(self, segment: bytes, destination: int) -> bool:
        return (
            bool(self._last_segment)
            and (segment[0] - self._last_segment[0]) & _SEQUENCE_MASK == 1
            and destination == self._destination
            and len(self._fragment) + len(segment) - 1 <= MAX_FRAGMENT_BYTES
        )
