"""A unit that is only slow, quiet or full is not taken for a faulty one, nor the reverse."""

from setwatt.control.states import AGC_OFF
from support.portable.control import Bench

STORE = {"low_kw": -20_000, "high_kw": 20_000, "safe_kw": 0, "regulation_kw_per_min": 10**7}
STORE["fastest_kw_per_min"] = 10**7


def is_told(bench):
    return bench.controller.health.believes("actual", bench.measured["actual"])


def test_a_long_dead_time_behind_a_quiet_meter_is_no_frozen_meter():
    bench = Bench(obedient=False, regulation_kw_per_min=60_000)
    on_the_way = [100_000] * 90
    for second in range(900):
        on_the_way.append(bench.send(setpoint=105_000 if second % 400 < 200 else 100_000))
        bench.scan(actual=on_the_way.pop(0))
        assert is_told(bench) and not bench.alarms, second


def test_control_does_not_start_again_from_a_reading_that_has_not_answered():
    bench = Bench(obedient=False, regulation_kw_per_min=60_000)
    bench.run(45, setpoint=120_000)
    bench.scan(actual=None)
    bench.scan(actual=100_000)
    assert bench.run(2, setpoint=120_000) is None and "meter_frozen" in bench.alarms


def test_a_dead_store_is_recorded_at_0_unless_its_charge_shows_that_the_meter_is_wrong():
    for is_dead in (True, False):
        bench = Bench(False, {"actual": 0, "state_of_charge": 500}, **STORE)
        for second in range(320):
            bench.send(setpoint=10_000)
            bench.scan(state_of_charge=500 if is_dead else 500 - second // 10)
        assert is_told(bench) == is_dead and ("meter_frozen" in bench.alarms) != is_dead
        assert "not_following" in bench.alarms


def test_a_store_that_echoes_a_short_rest_has_not_tripped():
    bench = Bench(False, {"actual": 15_000}, **STORE)
    on_the_way = [15_000] * 10
    for second in range(300):
        on_the_way.append(bench.send(setpoint=0 if second % 60 > 51 else 15_000))
        assert bench.scan(actual=on_the_way.pop(0)) is not None, second


def test_a_store_that_its_own_controller_stopped_when_full_may_discharge():
    bench = Bench(True, {"actual": -18_000}, **STORE)
    bench.run(20, setpoint=-18_000)
    bench.obedient = False
    bench.scan(actual=0)
    assert bench.run(60, setpoint=-18_000) is None
    bench.obedient = True
    assert bench.run(5, setpoint=10_000) == 10_000 and not bench.alarms


def test_a_controller_in_local_gets_the_heartbeat_that_it_needs_to_go_to_remote():
    for keys, actual_kw, register_kw in (
        ({}, 100_000, 100_000),
        ({"heartbeat_needs_command": True}, 100_000, 100_000),
        (STORE, 5000, 0),
    ):
        bench = Bench(False, {"actual": actual_kw, "remote": 0}, **keys)
        controller = bench.controller
        controller.note_wiring(True, 0)
        bench.scan()
        assert (controller.register_kw, controller.safe_state.may_beat) == (register_kw, True)


def test_a_controller_that_was_to_take_over_gets_no_heartbeat_while_agc_is_off():
    bench = Bench(measured={"remote": 1}, heartbeat_needs_command=True)
    bench.run(5, setpoint=100_000)
    bench.send(agc_state=AGC_OFF)
    bench.scan(remote=0)
    assert not bench.controller.safe_state.may_beat


def test_a_signal_that_swings_into_agreement_does_not_stand_in_for_the_isos_basepoint():
    for basepoint_comes in (True, False):
        bench = Bench(measured={"actual": 110_000}, basepoint_kw=100_000)
        bench.controller.dispatch.basepoint.forget(lost=False)  # as an update from release 1 does
        bench.run(10, regulation=0)
        assert bench.run(290, regulation=5000) is None
        if basepoint_comes:
            bench.send(basepoint=110_000)
        assert bench.run(120, regulation=5000) == (115_000 if basepoint_comes else 105_000)
