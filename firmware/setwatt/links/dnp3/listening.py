"""Masters that call us, over TCP or TLS.

A master that restarts calls again while its old socket may still look open, so a new caller
replaces the old. But it must first pass TLS and send a sound frame with the right addresses: a
port scan or a wrong certificate never costs the working master its connection.
"""

import asyncio

from setwatt.dnp3.frames import MAX_FRAME_BYTES, FrameReader
from setwatt.dnp3.link import Link
from setwatt.errors import StartupError
from setwatt.platform import streams
from setwatt.platform.clock import wire_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.links.dnp3.channel import Channel
    from setwatt.settings import MasterSettings

MAX_WAITING_CALLERS = 3  # each may hold 35 kB of TLS state; one more pushes out the oldest
_PROOF_TIMEOUT_MS = 30_000
_MAX_PROOF_BYTES = 2 * MAX_FRAME_BYTES
_VACANCY_CHECK_MS = 250


class Switchboard:
    def __init__(self, channel: "Channel", settings: "MasterSettings") -> None:
        self._channel = channel
        self._settings = settings
        self._waiting: "list[asyncio.Task[None]]" = []
        # The caller to serve next, with the bytes that it has sent so far.
        self._admitted: "tuple[streams.Stream, bytes] | None" = None
        self._admission = asyncio.Event()
        assert settings["listen"]
        host, port = settings["listen"]
        try:
            self._listener = streams.listen(host, port)
        except OSError as error:
            raise StartupError(
                "%s cannot listen on %s:%d: %s. Stop what holds that port, or set listen to a free "
                "port on one of this machine's addresses."
                % (settings["name"], host, port, streams.describe(error))
            )

    async def answer_forever(self) -> None:
        try:
            while True:
                self._answer(await self._listener.accept())
                await asyncio.sleep(0)  # once started, a caller's task closes its own stream
        except asyncio.CancelledError:
            self._listener.close()
            for task in self._waiting:
                task.cancel()
            raise

    async def serve_forever(self) -> None:
        while True:
            await self._admission.wait()
            self._admission.clear()
            admitted, self._admitted = self._admitted, None
            if admitted:
                try:
                    await self._channel.converse(*admitted)
                except OSError as error:
                    self._note("connection_errors", admitted[0], streams.describe(error))

    def _answer(self, stream: streams.Stream) -> None:
        allowed = self._settings["allow_from"]
        if allowed and stream.peer.replace("::ffff:", "") not in allowed:
            self._note("callers_refused", stream, "its address is not in allow_from")
            stream.close()
            return
        self._waiting = [task for task in self._waiting if not task.done()]
        if len(self._waiting) == MAX_WAITING_CALLERS:
            self._waiting.pop(0).cancel()
        self._waiting.append(asyncio.create_task(self._vet(stream)))

    async def _vet(self, stream: streams.Stream) -> None:
        try:
            if self._settings["tls"]:
                await stream.secure(self._settings["tls"])
            self._admit(stream, await self._await_proof(stream))
        except OSError as error:
            self._note("callers_refused", stream, streams.describe(error))
            stream.close()
        except BaseException:
            stream.close()
            raise

    async def _await_proof(self, stream: streams.Stream) -> bytes:
        """The caller's first bytes. None are needed while nobody else is being served."""
        link = Link(self._settings["address"], self._settings["master"])
        reader = FrameReader()
        received = b""
        deadline_ms = wire_ms() + _PROOF_TIMEOUT_MS
        while self._channel.stream or self._admitted:
            if wire_ms() > deadline_ms or len(received) > _MAX_PROOF_BYTES:
                raise OSError("it sent no frame from master %d to %d" % (link.master, link.address))
            data = await stream.read(MAX_FRAME_BYTES, _VACANCY_CHECK_MS)
            received += data
            if any(link.is_ours(frame) for frame in reader.feed(data)):
                break
        return received

    def _admit(self, stream: streams.Stream, received: bytes) -> None:
        if self._admitted:
            self._admitted[0].close()
        self._admitted = stream, received
        self._channel.status.count("connections")
        self._channel.hang_up()
        self._admission.set()

    def _note(self, counter: str, stream: streams.Stream, reason: str) -> None:
        self._channel.status.error(counter, "%s: %s" % (stream.peer, reason))
