"""The board's clock, under MicroPython with a tick counter of 30 bits."""

from support.micropython import run_micropython

DAYS_GO_BY = """
import asyncio, sys, micropython
from support.portable.esp32 import clock as time
ticks = [0]
time.ticks_ms = lambda: ticks[0]
class machine:
    RTC = type("RTC", (), {"datetime": lambda *_: None})
sys.modules.update(time=time, machine=machine)
from setwatt.platform import runtime
from setwatt.platform.clock import ms_since
runtime._elapsed_ms = 1 << 62  # a heap integer here, as any count past 12.4 days is on a board
from setwatt_board.clock import BoardClock
clock, utc_ms = BoardClock(), 1_800_000_000_123
clock.set_utc(utc_ms)
grid_ms = elapsed_ms = 0
for _ in range(40_000):
    before, step_ms = ticks[0], 864_007
    ticks[0], utc_ms = (before + step_ms) % time.PERIOD, utc_ms + step_ms
    assert (clock.utc_ms(), clock.grid_ms()) == (utc_ms, utc_ms % 86_400_000)
    micropython.heap_lock()
    grid_ms, elapsed_ms = clock.grid_ms(), ms_since(before)
    micropython.heap_unlock()
    assert elapsed_ms == step_ms
print((utc_ms - 1_800_000_000_123) // 86_400_000)
"""


def test_the_time_of_day_and_short_waits_stay_right_and_allocate_nothing_for_400_days():
    result = run_micropython("-c", DAYS_GO_BY)
    assert result.stdout == "400\n", result.stdout + result.stderr
