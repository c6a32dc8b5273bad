"""One person at the console of a running gateway."""

from setwatt import VERSION
from setwatt.console.commands import COMMANDS
from setwatt.console.shell import Shell
from setwatt.console.text import Refusal
from setwatt.platform.clock import wire_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.console.access import Access
    from setwatt.gateway import Gateway
    from setwatt.platform.streams import Stream
    from setwatt.unit import Unit

PASSWORD_PROMPT = "Password: "
CONFIRM_PROMPT = "Type yes to go ahead: "
_ANSWER_WITHIN_MS = 30_000


class Session(Shell):
    def __init__(
        self, stream: "Stream", gateway: "Gateway", access: "Callable[[], Access]"
    ) -> None:
        banner = "setwatt %s, gateway %s. Type status, or help." % (VERSION, gateway.id)
        super().__init__(stream, COMMANDS, banner)
        self.gateway = gateway
        self._access = access
        self._place = "on the local socket" if stream.peer == "local" else "on " + stream.peer
        self._active_ms = 0

    async def run(self, typed: bytes = b"") -> None:
        try:
            await super().run(typed)
        finally:
            self.log_out("the terminal was lost")

    async def log_in(self) -> None:
        self._access().check_open(wire_ms())
        password = await self._ask(PASSWORD_PROMPT, secret=True)
        await self._access().verify(wire_ms(), password, self._place)
        self.logged_in = True
        self.note_command()
        self.gateway.journal.event("login", "", self._place)

    def log_out(self, why: str) -> None:
        if self.logged_in:
            self.logged_in = False
            self.gateway.journal.event("logout", "", "%s: %s" % (self._place, why))

    def note_command(self) -> None:
        # Keys do not count, or line noise would keep a login alive.
        self._active_ms = wire_ms()

    def expire_login(self) -> bool:
        idle_ms = wire_ms() - self._active_ms
        if not self.logged_in or idle_ms < self.gateway.config["console"]["idle_logout_ms"]:
            return False
        self.log_out("idle")
        return True

    async def confirm(self, question: str) -> None:
        await self.terminal.say(question)
        if (await self._ask(CONFIRM_PROMPT)).strip().lower() not in ("y", "yes"):
            raise Refusal("not confirmed, so nothing was changed")

    def record(self, unit_id: str, action: str) -> None:
        """Put an action into the signed telemetry."""
        self.gateway.journal.event("console_action", unit_id, "%s, %s" % (action, self._place))

    def units(self, words: "list[str]") -> "list[Unit]":
        """The unit that the only word names, or without one all of them."""
        return [self.take_unit(words, must_name=True)] if words else self.gateway.units

    def take_unit(self, words: "list[str]", must_name: bool = False) -> "Unit":
        """Remove a unit's id from the front of `words`. An only unit or plant need not be named."""
        units = self.gateway.units_and_members
        for unit in units:
            if words and words[0] == unit.id:
                del words[0]
                return unit
        if len(self.gateway.units) == 1 and not (must_name and words):
            return units[0]
        raise Refusal("name a unit after the command: " + ", ".join(unit.id for unit in units))

    async def _ask(self, prompt: str, secret: bool = False) -> str:
        await self.terminal.prompt(prompt, secret, recall=False)
        answer = await self.terminal.read_line(_ANSWER_WITHIN_MS)
        if answer is None:
            await self.terminal.say()
            raise Refusal("no answer in 30 s, so nothing was changed")
        return answer
