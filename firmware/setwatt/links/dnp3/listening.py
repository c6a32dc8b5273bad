"""Masters that call us, over TCP or TLS. A primary and its standby may share a port.

A master that restarts calls again while its old socket may still look open, so a new caller
replaces the old. But it must first pass TLS and send a sound frame with the right addresses, and
more than a link check: a port scan, a wrong certificate or a standby that only looks whether we are
there never costs the working master its connection.
"""

import asyncio

from setwatt.dnp3.link import Link
from setwatt.errors import StartupError
from setwatt.links.dnp3.channel import Channel, is_about_tls
from setwatt.platform import streams

MAX_WAITING_CALLERS = 3  # each may hold 35 kB of TLS state; one more pushes out the oldest


class Seat:
    """One master's place, which one caller has at a time."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.link = Link(channel.settings["address"], channel.settings["master"])
        # The caller to serve next, with the bytes that it has sent so far.
        self._admitted: "tuple[streams.Stream, bytes] | None" = None
        self._admission = asyncio.Event()

    def allows(self, stream: streams.Stream) -> bool:
        allowed = self.channel.settings["allow_from"]
        return not allowed or stream.peer.replace("::ffff:", "") in allowed

    def is_vacant(self) -> bool:
        return not (self.channel.stream or self._admitted)

    def admit(self, stream: streams.Stream, received: bytes) -> None:
        if self._admitted:
            self._admitted[0].close()
        self._admitted = stream, received
        self.channel.status.count("connections")
        self.channel.hang_up()
        self._admission.set()

    async def serve_forever(self) -> None:
        while True:
            await self._admission.wait()
            self._admission.clear()
            admitted, self._admitted = self._admitted, None
            if admitted:
                try:
                    await self.channel.converse(*admitted)
                except OSError as error:
                    self.note("connection_errors", admitted[0], streams.describe(error))

    def note(self, counter: str, stream: streams.Stream, reason: str) -> None:
        words = "%s: %s" % (stream.peer, reason)
        self.channel.status.error(counter, words)
        if is_about_tls(reason):
            words += "; check ca, cert, key, the clock, and that the master speaks TLS"
        elif counter == "connection_errors":
            return  # a master may hang up between its polls
        if not self.channel.status.up:
            self.channel.trouble = words


class Switchboard:
    def __init__(self, seat: Seat) -> None:
        self.seats = [seat]
        self._settings = settings = seat.channel.settings
        self._waiting: "list[asyncio.Task[None]]" = []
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

    def _answer(self, stream: streams.Stream) -> None:
        seats = [seat for seat in self.seats if seat.allows(stream)]
        if not seats:
            _refuse(
                stream, self.seats, "its address is not in allow_from; add it if it is the master's"
            )
            return
        self._waiting = [task for task in self._waiting if not task.done()]
        if len(self._waiting) == MAX_WAITING_CALLERS:
            self._waiting.pop(0).cancel()
        self._waiting.append(asyncio.create_task(self._vet(stream, seats)))

    async def _vet(self, stream: streams.Stream, seats: "list[Seat]") -> None:
        try:
            if self._settings["tls"]:
                await stream.secure(self._settings["tls"])
            if len(seats) == 1 and seats[0].is_vacant():
                seats[0].admit(stream, b"")
            else:
                from setwatt.links.dnp3.vetting import await_proof

                await await_proof(stream, seats)
        except OSError as error:
            _refuse(stream, seats, streams.describe(error))
        except BaseException:
            stream.close()
            raise


def _refuse(stream: streams.Stream, seats: "list[Seat]", reason: str) -> None:
    for seat in seats:
        seat.note("callers_refused", stream, reason)
    stream.close()
