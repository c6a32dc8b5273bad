"""The console of a board that could not start its gateway."""

from setwatt.console.shell import HELP, SHOW_VERSION, Command, Shell
from setwatt.console.text import labelled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.platform.streams import Stream


def safe_mode_shell(stream: "Stream", reason: str, reboot: "Callable[[], object]") -> Shell:
    async def show_status(shell: Shell, words: "list[str]") -> None:
        await shell.terminal.say("SAFE MODE: no unit is driven, and nothing is recorded.")
        await shell.terminal.show(labelled("Why", reason))
        mend = "Run setwatt check on the site file, fix it, and flash the board again."
        await shell.terminal.show(labelled("Check", mend))

    async def restart(shell: Shell, words: "list[str]") -> None:
        await shell.terminal.say("Rebooting.")
        shell.is_open = False
        reboot()

    # There may be no password to check, and a reboot disturbs nothing: so it needs no login.
    commands = (
        Command("status", "why the gateway did not start", show_status, False),
        Command("reboot", "try to start again", restart, False),
        SHOW_VERSION,
        HELP,
    )
    return Shell(stream, commands, "setwatt is in SAFE MODE. Type status, or help.")
