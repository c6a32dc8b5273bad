"""A caller must prove itself when its seat is taken, or when it could have either of two."""

from setwatt.dnp3.frames import MAX_FRAME_BYTES, FrameReader, build_frame
from setwatt.dnp3.link import FUNCTION_MASK, REQUEST_STATUS
from setwatt.links.dnp3.listening import Seat
from setwatt.platform import streams
from setwatt.platform.clock import ms_since, ticks_ms

_PROOF_TIMEOUT_MS = 30_000
_MAX_PROOF_BYTES = 2 * MAX_FRAME_BYTES
_VACANCY_CHECK_MS = 250


async def await_proof(stream: streams.Stream, seats: "list[Seat]") -> None:
    """Seat the caller, or raise OSError."""
    reader, received, began = FrameReader(), b"", ticks_ms()
    while len(seats) > 1 or not seats[0].is_vacant():
        if ms_since(began) > _PROOF_TIMEOUT_MS or len(received) > _MAX_PROOF_BYTES:
            masters = " or ".join(str(seat.link.master) for seat in seats)
            raise OSError(
                "it sent no frame from master %s to %d" % (masters, seats[0].link.address)
            )
        data = await stream.read(MAX_FRAME_BYTES, _VACANCY_CHECK_MS)
        received += data
        for frame in reader.feed(data):
            for seat in seats:
                if not seat.link.is_ours(frame):
                    continue
                if seat.is_vacant() or frame[0] & FUNCTION_MASK != REQUEST_STATUS:
                    seat.admit(stream, received)
                    return
                await stream.write(seat.link.receive(frame)[0])
                seats, began = [seat], ticks_ms()
                received = received.replace(build_frame(*frame), b"", 1)
    seats[0].admit(stream, received)
