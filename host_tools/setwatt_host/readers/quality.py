"""A historian's verdict on its readings."""

import re

import numpy as np

from setwatt_host.readers.columns import Table
from setwatt_host.readers.header import key
from setwatt_host.trace import Flags

_GOOD = re.compile(r"|good.*|ok|valid|normal")
_BAD = re.compile(
    r"(bad|uncertain|questionable|suspect|invalid|stale|substituted|error|fail|commfail"
    r"|iotimeout|timeout|nodata|notconnected).*"
)
# OPC DA's quality byte has both top bits set for a good value.
_OPC_GOOD = range(192, 256)


def bad_quality(table: Table, name: str, good: str | None) -> Flags:
    """The rows that a quality column does not vouch for."""
    if good is not None:
        return ~table.matches(name, good)
    values = set(table.distinct(name))
    good_values = [value for value in values if _is_good(value)]
    # Whether 0 or 1, true or false means good differs from one historian to the next.
    if not any(good_values) and not any(_BAD.fullmatch(key(value)) for value in values):
        if values == {""}:
            return np.zeros(len(table), dtype=np.bool_)
        row = int(table.filled(name).argmax())
        problem = "is not a known quality. Say which value is good: --good-quality VALUE"
        raise table.error(row, name, problem)
    return ~table.matches(name, *good_values)


def bad_status(table: Table, name: str) -> Flags:
    """A column headed `status` may be about anything, so it must show that it is quality."""
    values = set(table.distinct(name))
    if {"good", str(_OPC_GOOD[0])} & set(map(key, values)):
        return bad_quality(table, name, None)
    return table.matches(name, *(value for value in values if _BAD.fullmatch(key(value))))


def _is_good(value: str) -> bool:
    if code := re.fullmatch(r"(\d{3})(?:[.,]0+)?", value):
        return int(code[1]) in _OPC_GOOD
    return bool(_GOOD.fullmatch(key(value)))
