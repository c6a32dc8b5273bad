"""Stands in for `time`, with a board's tick counter of 30 bits, at any uptime."""

import time as _time

PERIOD = 1 << 30
# On a board, a count from here on is a heap integer. This port's are small for far longer.
_HEAP_INTEGER = 1 << 62
_state = {}

gmtime, sleep, sleep_ms, time_ns = _time.gmtime, _time.sleep, _time.sleep_ms, _time.time_ns


def start_at(uptime_ms):
    """The next reading is the whole uptime, so that a count which begins there is as old."""
    _state["offset"] = uptime_ms - _time.ticks_ms()
    _state["first"] = uptime_ms + (_HEAP_INTEGER if uptime_ms >= PERIOD else 0)


def ticks_ms():
    return _state.pop("first", None) or (_time.ticks_ms() + _state["offset"]) % PERIOD


def ticks_us():
    return _time.ticks_us() % PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + PERIOD // 2) % PERIOD - PERIOD // 2
