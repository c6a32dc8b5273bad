"""A primary and a standby master: which of the two is in command.

The primary may always command. The standby may once the primary's link is down, or it has sent no
command for a while: a control centre that swaps its servers often leaves the old one polling.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.link_status import LinkStatus


class Pair:
    def __init__(
        self,
        primary: "LinkStatus",
        standby: "LinkStatus",
        takeover_ms: int,
        on_change: "Callable[[bool], None]",
    ) -> None:
        """`on_change` is told whether it is the standby that has taken command."""
        self._primary = self._commander = primary
        self._standby = standby
        self._takeover_ms = takeover_ms
        self._on_change = on_change
        self._commanded_ms: "int | None" = None

    def leader(self) -> "LinkStatus":
        """The master in command, unless only the other is there."""
        if self._commander.up:
            return self._commander
        return self._standby if self._standby.up else self._primary

    def blocks(self, master: "LinkStatus", now_ms: int) -> bool:
        return (
            master is self._standby
            and self._commander is self._primary
            and self._primary.up
            and self._commanded_ms is not None
            and now_ms - self._commanded_ms < self._takeover_ms
        )

    def note_command(self, master: "LinkStatus", now_ms: int) -> None:
        self._commanded_ms = now_ms
        if master is not self._commander:
            self._commander = master
            self._on_change(master is self._standby)
