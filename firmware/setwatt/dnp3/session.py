"""One connection to a master, through all three layers: bytes in, bytes out."""

from setwatt.dnp3.frames import FrameReader
from setwatt.dnp3.link import FIRST_BROADCAST, FROM_MASTER, Link
from setwatt.dnp3.outstation import Outstation
from setwatt.dnp3.transport import Transport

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
        self._keepalive_sent = False
        self._silence_ends_ms = now_ms + self._silence_ms

    def receive(self, data: bytes, now_ms: int, utc_ms: int) -> bytes:
        """The bytes to answer with, if any."""
        if now_ms - self._last_bytes_ms > self._reply_timeout_ms:
            self._reader = FrameReader()  # a command that was held up part-way is stale by now
        self._last_bytes_ms = now_ms
        answer = b""
        for frame in self._reader.feed(data):
            if self._link.is_ours(frame):
                answer += self._receive_frame(frame, now_ms, utc_ms)
            else:
                self._note_stranger(frame)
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

    def _receive_frame(self, frame: "Frame", now_ms: int, utc_ms: int) -> bytes:
        self.up, self.timed_out, self._keepalive_sent = True, False, False
        self.complaint = ""
        self._silence_ends_ms = now_ms + self._silence_ms
        reply, segment = self._link.receive(frame)
        if not segment:
            return reply
        destination = frame[1]
        fragment = self._transport.join(segment, destination)
        if fragment:
            broadcast = destination if destination >= FIRST_BROADCAST else 0
            reply += self._frames(self._outstation.receive(fragment, broadcast, now_ms, utc_ms))
        elif self._transport.dropped_segments:
            self._status.error("dropped_segments", "a request was out of order, or too long")
            self._transport.dropped_segments = 0
        return reply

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
        for segment in self._transport.split(fragment) if fragment else ():
            output += self._link.data_frame(segment)
        return output
