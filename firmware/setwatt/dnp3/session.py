"""One connection to a master, through all three layers: bytes in, bytes out."""

from setwatt.dnp3.frames import FrameReader
from setwatt.dnp3.link import FIRST_BROADCAST, FROM_MASTER, Link
from setwatt.dnp3.outstation import Outstation
from setwatt.dnp3.transport import SEGMENT_DATA_BYTES, Transport

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.device import Device
    from setwatt.dnp3.frames import Frame
    from setwatt.link_status import LinkStatus
    from setwatt.settings import MasterSettings

# With keep-alives off, a master that is silent this long is taken to be gone.
_SILENCE_MS = 300_000


class Session:
    """`now_ms` is the wire's monotonic time. `utc_ms` only stamps events and judges the clock."""

    def __init__(
        self, settings: "MasterSettings", device: "Device", status: "LinkStatus", now_ms: int
    ) -> None:
        # Whether the master has been heard, and has not fallen silent since.
        self.up = False
        # Set when a keep-alive goes unanswered. A socket is then of no more use.
        self.timed_out = False
        # What has been heard in place of the master, with what to check.
        self.complaint = ""
        self._keepalive_ms = settings["keepalive_ms"]
        self._silence_ms = self._keepalive_ms or _SILENCE_MS
        self._reply_timeout_ms = settings["confirm_timeout_ms"]
        self._status = status
        self._reader = FrameReader()
        self._link = Link(settings["address"], settings["master"])
        self._transport = Transport()
        self._outstation = Outstation(settings, device, status)
        self._last_bytes_ms = now_ms
        self._utc_ms = 0  # when they came
        self._keepalive_sent = False
        self._silence_ends_ms = now_ms + self._silence_ms

    def receive(self, data: bytes, now_ms: int, utc_ms: int) -> bytes:
        """The bytes to answer with, if any."""
        if now_ms - self._last_bytes_ms > self._reply_timeout_ms:
            self._reader = FrameReader()  # a command that was held up part-way is stale by now
        self._last_bytes_ms = now_ms
        self._utc_ms = utc_ms
        answer = self._receive_frames(self._reader.feed(data))
        if self._reader.damaged_frames:
            self._status.count("damaged_frames", self._reader.damaged_frames)
            self._complain("a frame failed its CRC; check baud, parity and wiring")
            self._reader.damaged_frames = 0
        return answer

    def due_ms(self) -> int:
        """When to call `tick`. Ask again after every `receive`, `tick` and scan."""
        due_ms = self._outstation.due_ms()
        return self._silence_ends_ms if due_ms is None else min(due_ms, self._silence_ends_ms)

    def tick(self, now_ms: int, utc_ms: int) -> bytes:
        """The bytes to send unasked, if any."""
        output = self._frames(self._outstation.tick(now_ms, utc_ms))
        if now_ms < self._silence_ends_ms:
            return output
        if self._keepalive_ms and not self._keepalive_sent:
            self._keepalive_sent = True
            self._silence_ends_ms = now_ms + self._reply_timeout_ms
            return output + self._link.keep_alive_frame()
        self.up, self.timed_out, self._keepalive_sent = False, self._keepalive_sent, False
        self._silence_ends_ms = now_ms + self._silence_ms
        return output

    def _receive_frames(self, frames: "list[Frame]") -> bytes:
        answer = b""
        while frames:
            answer += self._receive_frame(frames.pop(0))
        return answer

    def _receive_frame(self, frame: "Frame") -> bytes:
        if not self._link.is_ours(frame):
            self._note_stranger(frame)
            return b""
        self.up, self.timed_out, self._keepalive_sent = True, False, False
        self.complaint = ""
        self._silence_ends_ms = self._last_bytes_ms + self._silence_ms
        return self._pass_up(frame)

    def _pass_up(self, frame: "Frame") -> bytes:
        reply, segment = self._link.receive(frame)
        if not segment:
            return reply
        response = self._receive_segment(segment, frame[1])
        return reply + self._frames(response)

    def _receive_segment(self, segment: bytes, destination: int) -> bytes:
        fragment = self._transport.join(segment, destination)
        if not fragment:
            if self._transport.dropped_segments:
                self._status.error("dropped_segments", "a request was out of order, or too long")
                self._transport.dropped_segments = 0
            return b""
        broadcast = destination if destination >= FIRST_BROADCAST else 0
        return self._outstation.receive(fragment, broadcast, self._last_bytes_ms, self._utc_ms)

    def _note_stranger(self, frame: "Frame") -> None:
        control, destination, source, _ = frame
        self._status.count("frames_for_others")
        if control & FROM_MASTER and not self.up:
            self._complain(
                "master %d called address %d, but the site file has master = %d and address = %d"
                % (source, destination, self._link.master, self._link.address)
            )

    def _complain(self, words: str) -> None:
        self._status.last_error = words
        if not self.up:
            self.complaint = words

    def _frames(self, fragment: bytes) -> bytes:
        output = b""
        start = 0
        while start < len(fragment):
            output += self._link.data_frame(self._transport.segment(fragment, start))
            start += SEGMENT_DATA_BYTES
        return output
