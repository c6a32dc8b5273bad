"""Plain JSON commands, such as {"setpoint_mw": 101.5}.

MicroPython's json forgives too much: it would take {"setpoint_mw": 101,5} for a setpoint. This
reads one flat object strictly, and turns its digits into kW without a float in between.
"""

import re

from setwatt.control.states import AGC_STATE_NAMES, POWERS, SWITCHES

_NUMBER = re.compile(r"(-?)(\d+)(\.(\d+))?([eE]([-+]?\d\d?))?$")
_LONGEST_NUMBER = 32


def read_json_command(payload: bytes) -> "tuple[str | None, dict[str, int]]":
    """The unit's id, if it is given, and the orders. Raises ValueError."""
    if any(byte > 126 or (byte < 32 and byte not in (9, 10, 13)) for byte in payload):
        raise ValueError("only ASCII text is allowed")
    text = payload.decode().strip()
    if text[:1] != "{" or text[-1:] != "}":
        raise ValueError("it is not one object")
    members = {}
    for member in text[1:-1].split(","):
        key, colon, value = member.partition(":")
        if not colon or _string(key) in members:
            raise ValueError('write each key once, as "key": value, and decimals with a point')
        members[_string(key)] = value.strip()

    unit_id = _string(members.pop("unit")) if "unit" in members else None
    if not members:
        raise ValueError("it holds no order")
    return unit_id, dict(_order(key, value) for key, value in members.items())


def _order(key: str, value: str) -> "tuple[str, int]":
    if key.endswith("_mw") and key[:-3] in POWERS:
        return key[:-3], _thousandths(key, value)
    if key in ("reactive_setpoint_mvar", "voltage_setpoint_kv"):
        return key.rpartition("_")[0], _thousandths(key, value)
    if key in SWITCHES:
        if value not in ("true", "false"):
            raise ValueError(key + " must be true or false")
        return key, int(value == "true")
    if key == "agc_state":
        if _string(value) not in AGC_STATE_NAMES:
            raise ValueError("agc_state must be one of " + ", ".join(AGC_STATE_NAMES))
        return key, AGC_STATE_NAMES.index(_string(value))
    raise ValueError("%r is not a known key" % key[:32])


def _string(token: str) -> str:
    token = token.strip()
    if len(token) < 2 or token[0] != '"' or token[-1] != '"' or '"' in token[1:-1]:
        raise ValueError("keys and names go in double quotes")
    return token[1:-1]


def _thousandths(key: str, token: str) -> int:
    number = _NUMBER.match(token) if len(token) <= _LONGEST_NUMBER else None
    if not number:
        raise ValueError(key + " must be a number")
    decimals = number.group(4) or ""
    digits = int(number.group(2) + decimals)
    exponent = int(number.group(6) or 0) + 3 - len(decimals)
    divisor: int = 10 ** max(0, -exponent)
    size: int = (digits * 10 ** max(0, exponent) + divisor // 2) // divisor
    return -size if number.group(1) else size
