"""A stream that we open ourselves, and open again for ever: a serial port, TCP or TLS."""

import asyncio

from setwatt.dnp3.link import Link
from setwatt.links.backoff import Backoff
from setwatt.platform import streams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import Journal
    from setwatt.links.dnp3.channel import Channel
    from setwatt.settings import MasterSettings

_LONGEST_WAIT_MS = 10_000  # a unit is off the ISO's signal meanwhile
_GREETING_TIMEOUT_MS = 20_000


class Dialler:
    def __init__(self, channel: "Channel", settings: "MasterSettings", journal: "Journal") -> None:
        self._channel = channel
        self._settings = settings
        self._journal = journal
        self._alarm = settings["name"].replace("-", "_") + "_down"
        self._backoff = Backoff(longest_ms=_LONGEST_WAIT_MS)
        channel.on_up = self._recover

    async def run(self) -> None:
        status = self._channel.status
        while True:
            try:
                stream = await self._open()
                status.count("connections")
                await self._channel.converse(stream)
            except OSError as error:
                reason = streams.describe(error)
                status.error("connection_errors", reason)
                check = "the cable and the port" if self._settings["serial"] else "the master"
                detail = "%s: %s; check %s" % (status.address, reason, check)
                self._journal.alarm(self._alarm, "", detail)
            await asyncio.sleep(self._backoff.next_ms() / 1000)

    async def _open(self) -> streams.Stream:
        settings = self._settings
        if settings["serial"]:
            return streams.open_serial(settings["serial"])
        assert settings["connect"]
        host, port = settings["connect"]
        stream = await streams.connect(host, port, settings["tls"])
        try:
            # We speak first: a master that many outstations call learns our address from this
            # frame, and MicroPython begins its TLS handshake only with a write.
            greeting = Link(settings["address"], settings["master"]).keep_alive_frame()
            await stream.write(greeting, _GREETING_TIMEOUT_MS)
        except BaseException:
            stream.close()
            raise
        return stream

    def _recover(self) -> None:
        self._backoff.reset()
        self._journal.clear(self._alarm)
