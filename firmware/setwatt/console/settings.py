"""`config`: the settings as the firmware has them, without any password or secret."""

import re

from setwatt.console.text import WIDTH, Refusal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping
    from typing import Any

    from setwatt.console.session import Session

_HIDDEN = re.compile("password|passphrase|secret|token")
_MAX_ROWS = 8


async def config(session: "Session", words: "list[str]") -> None:
    whole: "Mapping[str, Any]" = session.gateway.config
    parts = [(name, part) for name, part in sorted(whole.items()) if isinstance(part, dict)]
    parts += [(unit["id"], unit) for unit in whole["units"]]
    chosen = [(name, part) for name, part in parts if not words or words[0] == name]
    if not chosen:
        raise Refusal("name a part: " + ", ".join(name for name, _ in parts))
    for name, part in chosen:
        await session.terminal.show(_table(name, part))


def _table(name: str, table: "dict[str, Any]") -> "Iterator[str]":
    """One paragraph of key=value, and then the tables that this one holds."""
    heading = row = "[%s]" % name
    inner = []
    for key in sorted(table):
        value = table[key]
        if _HIDDEN.search(key):
            value = value and "(hidden)"
        if isinstance(value, dict):
            inner.append((key, value))
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            inner += [
                ("%s.%s" % (key, each.get("name", at)), each) for at, each in enumerate(value)
            ]
        elif value not in (None, "", []):
            pair = " %s=%s" % (key, _text(value))
            if len(row) + len(pair) > WIDTH:
                yield row
                row = " "
            row += pair
    if row != heading:
        yield row
    for key, value in inner:
        yield from _table(name + "." + key, value)


def _text(value: "Any") -> str:
    if not isinstance(value, list):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if value and isinstance(value[0], list):
        return ";".join(map(_text, value)) if len(value) <= _MAX_ROWS else "(%d rows)" % len(value)
    return ",".join(map(_text, value))
