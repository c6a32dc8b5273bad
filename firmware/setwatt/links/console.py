"""Offers the console on a serial line and, on Linux, on a socket in the state folder.

A console that cannot open is an alarm: it never keeps a gateway from driving its units. Its code
is loaded at the first key or caller, so that it costs a board no memory until then.
"""

import asyncio

from setwatt.platform import streams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from setwatt.console.access import Access
    from setwatt.gateway import Gateway
    from setwatt.link_status import LinkStatus
    from setwatt.settings import Line

SOCKET_NAME = "console.sock"
MAX_SOCKET_SESSIONS = 4
_RETRY_S = 2
_INVITATION = b"\r\nsetwatt is running. Press Enter for its console.\r\n"
# Each after those that it imports, so that no step loads more than one.
_SESSION_MODULES = ("text", "editor", "terminal", "shell", "commands", "session")


def start(gateway: "Gateway") -> None:
    console = _Console(gateway)
    line = gateway.config["console"]["line"]
    if line:
        port = line["serial"]
        status = gateway.add_link("console", port if isinstance(port, str) else "UART %d" % port)
        gateway.spawn("console line", lambda: console.serve_line(line, status))
    if not line or isinstance(line["serial"], str):
        local = gateway.add_link("console", gateway.config["gateway"]["state"] + "/" + SOCKET_NAME)
        gateway.spawn("console socket", lambda: console.serve_socket(local))


async def serve_safe_mode(
    stream: streams.Stream, reason: str, reboot: "Callable[[], object]"
) -> None:
    """Serve a board that has no gateway. Returns once `reboot` has been called."""
    from setwatt.console.safe_mode import safe_mode_shell

    while True:
        try:
            await safe_mode_shell(stream, reason, reboot).run()
            return
        except OSError:
            await asyncio.sleep(_RETRY_S)


async def _first_key(stream: streams.Stream) -> bytes:
    await stream.write(_INVITATION)
    while True:
        if key := await stream.read(1, 60_000):
            return key


class _Console:
    def __init__(self, gateway: "Gateway") -> None:
        self._access: "Access | None" = None
        self._gateway = gateway
        self._free_slots = list(range(MAX_SOCKET_SESSIONS))
        self._closed: "set[str]" = set()

    async def serve_line(self, line: "Line", status: "LinkStatus") -> None:
        while True:
            stream = await self._open(status, lambda: streams.open_serial(line))
            try:
                # Closing a port whose output is stuck would block, so a stalled one is kept open.
                while await self._converse(stream, status):
                    await asyncio.sleep(0)
            finally:
                status.up = False
                stream.close()
            await asyncio.sleep(_RETRY_S)

    async def serve_socket(self, status: "LinkStatus") -> None:
        listener = await self._open(status, lambda: streams.listen_locally(status.address))
        try:
            while True:
                await self._admit(await listener.accept(), status)
        finally:
            listener.close()

    async def _admit(self, stream: streams.Stream, status: "LinkStatus") -> None:
        if not self._free_slots:
            status.error("refused", "%d sessions were open already" % MAX_SOCKET_SESSIONS)
            try:
                await stream.write(b"Error: too many console sessions are open; end one.\r\n", 100)
            except OSError:
                pass
            stream.close()
            return
        slot, waiting = self._free_slots.pop(), [stream]

        async def serve_caller() -> None:
            if not waiting:
                return  # restarted after a fault, but its caller has been hung up on
            try:
                await self._converse(waiting.pop(), status)
            finally:
                stream.close()
                self._free_slots.append(slot)

        self._gateway.spawn("console session %d" % slot, serve_caller)

    async def _converse(self, stream: streams.Stream, status: "LinkStatus") -> bool:
        """Serve one session. False if the stream is of no more use."""
        try:
            typed = b"" if stream.peer == "local" else await _first_key(stream)
            status.count("sessions")
            for name in _SESSION_MODULES:
                __import__("setwatt.console." + name)
                await asyncio.sleep(0)
            from setwatt.console.session import Session

            await Session(stream, self._gateway, self._shared_access).run(typed)
        except OSError as error:
            reason = streams.describe(error)
            if reason.startswith("timed out"):
                status.error("stalls", "the terminal stopped reading")
                return True
            if stream.peer != "local":
                status.error("port_errors", reason)
            return False
        return True

    def _shared_access(self) -> "Access":
        from setwatt.console.access import PASSWORD_SUFFIX, Access

        if self._access is None:
            gateway = self._gateway
            path = gateway.config["gateway"]["keys"] + "/" + gateway.id + PASSWORD_SUFFIX
            self._access = Access(path, gateway.config["console"]["lockout_ms"], gateway.journal)
        return self._access

    async def _open(self, status: "LinkStatus", opener: "Callable[[], Any]") -> "Any":
        journal = self._gateway.journal
        while True:
            try:
                opened = opener()
                break
            except OSError as error:
                status.error("port_errors", streams.describe(error))
                self._closed.add(status.address)
                detail = "%s (%s); check the path and its permissions"
                journal.alarm("console_down", "", detail % (status.last_error, status.address))
            await asyncio.sleep(_RETRY_S)
        status.up = True
        self._closed.discard(status.address)
        if not self._closed:
            journal.clear("console_down")
        return opened
