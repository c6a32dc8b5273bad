"""A stream that we open ourselves, and open again for ever: a serial port, TCP or TLS."""

import asyncio

from setwatt.dnp3.link import Link
from setwatt.links.backoff import Backoff
from setwatt.links.dnp3.channel import Channel, is_about_tls
from setwatt.platform import streams

_LONGEST_WAIT_MS = 10_000  # a unit is off the ISO's signal meanwhile
_GREETING_TIMEOUT_MS = 20_000
_UNHEARD = "it is open, but the master is not heard; check that it polls, and the way to it"


class Dialler:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._settings = channel.settings

    async def run(self) -> None:
        channel, backoff = self._channel, Backoff(longest_ms=_LONGEST_WAIT_MS)
        while True:
            stream, channel.was_heard = None, False
            try:
                stream = await self._open()
                channel.status.count("connections")
                if channel.trouble:
                    channel.trouble = _UNHEARD
                await channel.converse(stream)
            except OSError as error:
                reason = streams.describe(error)
                channel.status.error("connection_errors", reason)
                if stream is None or channel.trouble in ("", _UNHEARD):
                    channel.trouble = "%s; check %s" % (reason, self._suspect(reason, stream))
                channel.raise_alarm()
            if channel.was_heard:
                backoff.reset()
            await asyncio.sleep(backoff.next_ms() / 1000)

    def _suspect(self, reason: str, stream: "streams.Stream | None") -> str:
        if self._settings["serial"]:
            if "permission" in reason:
                return "that the gateway's user is in the dialout group"
            return "baud and parity" if "baud" in reason else "the cable and the port"
        if self._channel.was_heard:
            return "the master and the network"
        if "DNS" in reason:
            return "the host in connect, and DNS"
        if is_about_tls(reason):
            return "ca, cert, key, server_name, the clock, and that the master speaks TLS"
        if stream or "closed" in reason or "reset" in reason:
            tls = "trusts our cert" if self._settings["tls"] else "expects no TLS"
            return "address, master, and that the master " + tls
        if "refused" in reason:
            return "that the master listens on the port in connect"
        return "the host in connect, the network and its firewalls"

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
