"""Counts, names, shares and times as messages, tables and pages put them."""

import math
from datetime import UTC, datetime
from typing import SupportsIndex

# The year 9999 begins. Dates near its end cannot be written in every time zone.
TIME_LIMIT_S = 253_370_764_800
_ACRONYMS = {"mw", "rmcp", "rmccp", "rmpcp", "pce", "nce", "aauce", "perfagc", "lbmp", "lmp", "rcp"}
_ACRONYMS |= {"asp", "atg", "aepfr", "gredp", "avr"}
_SPELLINGS = {word: word.upper() for word in _ACRONYMS} | {"mvar": "MVAr", "kv": "kV"}


def counted(count: SupportsIndex, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("ch") else "s")
    return f"{count:,} {noun if int(count) == 1 else plural}"


def heading(name: str) -> str:
    name = name.replace("_percent", "_%")
    text = " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))
    return text[0].upper() + text[1:]


def share_text(share: float) -> str:
    """Rounded down, so that 100 % means that nothing is missing."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}%"


def cell_text(value: str | int | float | None, missing: str) -> str:
    """Of a summary, in which a float is a share."""
    if isinstance(value, float):
        return share_text(value)
    return f"{value:,}" if isinstance(value, int) else value or missing


def when(time_s: int) -> str:
    """A gateway's clock can say anything, and a message about it must still be written."""
    if not 0 <= time_s < TIME_LIMIT_S:
        return f"Unix time {time_s}"
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def duration(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{round(seconds / size_s, 1):g} {unit}"
    return f"{seconds:.0f} s"
