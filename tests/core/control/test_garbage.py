"""MicroPython allocates the frame of a call that needs over 11 words, so a step makes none such."""

import gc

from support.portable.control import Bench

READINGS = {"frequency": 60_040, "online": 1, "high_limit": 150_000, "raise_inhibit": 0}


def test_a_following_step_allocates_nothing():
    bench = Bench(measured=READINGS, basepoint_kw=100_000)
    bench.send(setpoint=101_000)
    controller, measured = bench.controller, bench.measured
    bench.scan(500)
    # A locked heap would not show frames, which then go on the stack.
    used_bytes = getattr(gc, "mem_alloc", int)  # only the unix port counts them
    for now_ms in range(1000, 15_000, 500):
        measured["actual"] = controller.command_kw
        before = used_bytes()
        controller.step(now_ms, measured)
        assert used_bytes() == before
    assert controller.command_kw == 101_000
