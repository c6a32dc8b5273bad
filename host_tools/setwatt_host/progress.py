"""A line of progress on standard error, for work that turns out to be long."""

import sys
import time
from typing import Self

_QUIET_S = 0.7
_REDRAW_S = 0.2


class Progress:
    """Draws only on a terminal, and leaves nothing behind."""

    def __init__(self, label: str) -> None:
        self._label = "".join(filter(str.isprintable, label))[:60]
        self._due_s = time.monotonic() + _QUIET_S
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._draw(" " * self._width + "\r")

    def update(self, done: float, total: float | None = None) -> None:
        """Shows a percentage, or the count where the total is unknown."""
        if time.monotonic() < self._due_s or not sys.stderr.isatty():
            return
        self._due_s = time.monotonic() + _REDRAW_S
        line = f"{self._label}: " + (f"{done / total:.0%}" if total else f"{done:,.0f}")
        self._width = max(self._width, len(line))
        self._draw(line)

    def _draw(self, text: str) -> None:
        print(f"\r{text}", end="", file=sys.stderr, flush=True)
