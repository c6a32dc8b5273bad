"""The prompt: reads a line, finds its command and runs it. Safe mode needs no more than this."""

import asyncio
from collections import namedtuple

from setwatt import VERSION
from setwatt.console.terminal import Interrupted, Terminal
from setwatt.console.text import Refusal, pad
from setwatt.platform import MICROPYTHON
from setwatt.platform.borrowing import borrow
from setwatt.platform.streams import Stream

PROMPT, LOGGED_IN_PROMPT = "setwatt> ", "setwatt# "
ERROR = "Error: "
_TICK_MS = 1000
_PAUSE_AFTER_NONSENSE_S = 0.05  # noise, or a cable that echoes, must not keep a core busy
_USAGE_WIDTH = 26

# `usage` is the name and its arguments. `run(shell, words)` is given the words after the name;
# `run` may also be the "module.function" of one in this package.
Command = namedtuple("Command", ("usage", "summary", "run", "needs_login"))


class Shell:
    def __init__(self, stream: Stream, commands: "tuple[Command, ...]", banner: str) -> None:
        self.terminal = Terminal(stream)
        self.is_open = True
        self.logged_in = False
        self._commands = commands
        self._banner = banner

    async def run(self, typed: bytes = b"") -> None:
        """Until `is_open` is cleared. Raises OSError when the terminal has gone."""
        self.terminal.take(typed)
        await self.terminal.write("\r\n%s\r\n" % self._banner)
        notice = ""
        while self.is_open:
            try:
                if notice:
                    await self.terminal.say(notice)
                    notice = ""
                await self._execute(await self._next_line())
            except Interrupted:
                await self.terminal.write("^C\r\n")
                notice = ""
            except Refusal as refusal:
                notice = ERROR + str(refusal).rstrip(".") + "."

    def note_command(self) -> None:
        """A known command is about to run."""

    def expire_login(self) -> bool:
        """Called about once a second. True if that has ended a login."""
        return False

    async def _next_line(self) -> str:
        await self.terminal.prompt(LOGGED_IN_PROMPT if self.logged_in else PROMPT)
        while True:
            line = await self.terminal.read_line(_TICK_MS)
            has_expired = self.expire_login()
            if line is not None:
                return line
            if has_expired:
                await self.terminal.write("\r\nLogged out: idle for too long.\r\n")
                return ""

    async def _execute(self, line: str) -> None:
        words = line.split()
        if not words:
            await asyncio.sleep(0)
            return
        try:
            command = self._find(words[0])
        except Refusal:
            await asyncio.sleep(_PAUSE_AFTER_NONSENSE_S)
            raise
        if len(words) > len(command.usage.split()):
            if words[0].lower() == "login":
                self.terminal.editor.forget_last()  # it may hold the password
            raise Refusal("too many words; the form is: " + command.usage)
        if command.needs_login and not self.logged_in:
            raise Refusal("%s needs a login; type login first" % words[0])
        self.note_command()
        run = command.run
        if isinstance(run, str):
            module, function = run.split(".")
            run = getattr(borrow("setwatt.console." + module), function)
            await asyncio.sleep(0)  # loading was a step of its own
        await run(self, words[1:])

    def _find(self, word: str) -> Command:
        name = "help" if word == "?" else word.lower()
        for command in self._commands:
            if command.usage.split()[0] == name:
                return command
        raise Refusal("there is no command %s; type help for the list" % word[:20])


async def _help(shell: Shell, words: "list[str]") -> None:
    commands = (shell._find(words[0]),) if words else shell._commands
    for command in commands:
        mark = "* " if command.needs_login else "  "
        await shell.terminal.say(pad(command.usage, _USAGE_WIDTH) + mark + command.summary)
    if any(command.needs_login for command in commands):
        await shell.terminal.say("* after login. Up recalls a command; Ctrl-C ends one.")


async def _version(shell: Shell, words: "list[str]") -> None:
    runtime = "MicroPython" if MICROPYTHON else "CPython"
    await shell.terminal.say("setwatt %s on %s" % (VERSION, runtime))


HELP = Command("help [COMMAND]", "this list", _help, False)
SHOW_VERSION = Command("version", "the firmware and its runtime", _version, False)
