"""The gateway never works against the plant: its governor, its meter, a runback or a stop."""

from setwatt.control.states import MODE_OFFLINE
from support.portable import Rng
from support.portable.control import Bench

TRIM = {"gain_permille": 1000, "limit_kw": 5000}


def swing(second, size_kw, period_s=120):
    """A triangle wave."""
    phase = (second + period_s // 4) % period_s
    return size_kw * (4 * min(phase, period_s - phase) - period_s) // period_s


def mean_lift_kw(frequency_mhz):
    """How much of 8.6 MW of governor response shows in the output of a trimmed unit."""
    measured = {} if frequency_mhz is None else {"frequency": 60_000}
    bench = Bench(obedient=False, measured=measured, trim=TRIM, regulation_kw_per_min=60_000)
    lifts_kw = []
    for second in range(900):
        setpoint_kw = 100_000 + swing(second, 1000)
        response_kw = 8600 if second >= 300 else 0
        if response_kw and frequency_mhz:
            bench.measured["frequency"] = frequency_mhz
        bench.scan(actual=bench.send(setpoint=setpoint_kw) + response_kw)
        lifts_kw.append(bench.measured["actual"] - setpoint_kw)
        if frequency_mhz is None and second == 540:
            break  # without a frequency, a response this long passes for not following
    return sum(lifts_kw[-240:]) // 240


def test_the_trim_takes_nothing_from_a_governors_response():
    assert mean_lift_kw(59_800) >= 8500
    assert mean_lift_kw(None) >= 8500


def test_no_initial_step_is_made_against_the_governor():
    step = {"margin_kw": 200, "small_kw": 10**6, "still_kw": 400, "hold_ms": 10_000}
    for frequency_mhz, steps in ((60_000, True), (59_900, False)):
        bench = Bench(measured={"frequency": frequency_mhz}, deadband_kw=1000, initial_step=step)
        bench.run(10, setpoint=100_000)
        assert (bench.send(setpoint=99_500) < 99_500) == steps


def test_the_governor_bias_works_on_a_50_hz_grid_and_keeps_to_that_grid():
    bench = Bench(measured={"frequency": 49_950}, governor_kw_per_hz=-40_000)
    assert (bench.run(30, setpoint=100_000), bench.alarms) == (102_000, {})
    bench.scan(frequency=58_000)
    assert bench.run(30, setpoint=100_000) == 100_000


def test_a_frozen_meter_stops_the_trim_with_an_alarm_until_it_moves():
    bench = Bench(obedient=False, trim=TRIM, regulation_kw_per_min=60_000)
    for second in range(280):
        setpoint_kw = 100_000 + swing(second, 2800)
        bench.send(setpoint=setpoint_kw)
        command_kw = bench.scan()
        assert second < 90 or command_kw == setpoint_kw
    assert list(bench.alarms) == ["meter_frozen"]
    bench.scan(actual=100_001)
    assert not bench.alarms


def test_a_steady_or_coarse_meter_is_not_taken_for_frozen():
    bench = Bench(obedient=False)
    bench.controller.note_wiring(True, 1000)
    for second in range(900):
        bench.run(1, setpoint=100_000 + swing(second, 1900))
    assert not bench.alarms


def test_a_dead_unit_of_any_size_is_found_and_a_live_one_is_not():
    for high_kw in (100, 2000, 160_000, 1_300_000):
        for is_dead in (True, False):
            rng, middle_kw = Rng(1), high_kw * 3 // 4
            asked_kw = max(5, high_kw * 3 // 130)
            bench = Bench(
                obedient=False,
                measured={"actual": middle_kw},
                low_kw=high_kw // 4,
                high_kw=high_kw,
                follow_tolerance_kw=high_kw * 3 // 80,
                regulation_kw_per_min=high_kw,
            )
            for second in range(1200):
                command_kw = bench.send(setpoint=middle_kw + swing(second, asked_kw))
                noise_kw = rng.between(-high_kw, high_kw) // 2000
                bench.scan(actual=(middle_kw if is_dead else command_kw) + noise_kw)
            assert ("not_following" in bench.alarms) == is_dead, high_kw


def test_a_unit_that_trips_is_off_control_within_seconds_with_no_status_point():
    for low_kw, from_kw in ((40_000, 150_000), (0, 150_000), (-160_000, -90_000)):
        bench = Bench(measured={"actual": from_kw}, low_kw=low_kw)
        bench.run(10, setpoint=from_kw)
        bench.obedient = False
        assert bench.scan(actual=0) == from_kw  # one odd reading is no trip
        assert bench.run(3, setpoint=from_kw) is None
        assert bench.run(600, setpoint=from_kw) is None
        assert bench.controller.unit_mode == MODE_OFFLINE
        assert bench.scan(actual=from_kw) == from_kw


def test_a_slow_store_that_passes_through_zero_has_not_tripped():
    bench = Bench(False, {"actual": 0}, low_kw=-20_000, high_kw=20_000, regulation_kw_per_min=10**7)
    actual_kw = 0
    for second in range(1200):
        bench.send(setpoint=15_000 if second % 400 < 200 else -15_000)
        actual_kw += 100 if bench.controller.command_kw > actual_kw else -100
        assert bench.scan(actual=actual_kw) is not None


def test_a_stopped_unit_is_left_alone():
    pumped = {"low_kw": -100_000, "forbidden_kw": [[-95_000, 40_000]]}
    for keys, setpoint_kw in ((pumped, 0), (pumped, 80_000), ({"low_kw": 8000}, 50_000)):
        bench = Bench(measured={"actual": -300}, **keys)
        assert bench.run(60, setpoint=setpoint_kw) is None
        assert (bench.controller.register_kw, list(bench.alarms)) == (None, ["unit_stopped"])
        assert bench.scan(actual=45_000) is not None


def test_a_basepoint_that_is_taken_back_ramps_from_where_it_had_got_to():
    bench = Bench()
    bench.run(5, basepoint=100_000, regulation=0)
    bench.run(2, basepoint=150_000, regulation=0)
    for _ in range(300):
        assert bench.run(1, basepoint=100_000, regulation=0) <= 100_400
        assert bench.controller.setpoint_kw <= 100_400


def test_a_blip_in_the_readings_does_not_shift_an_assumed_basepoint():
    bench = Bench(assigned_kw=0)
    bench.send(regulation=0)
    for _ in range(3):
        assert bench.run(120, regulation=9000) == 109_000
        bench.scan(actual=None)
        bench.scan(actual=109_000)


def test_a_signal_that_is_refused_is_not_said_to_have_stopped():
    for was_followed in (True, False):
        bench = Bench()
        if was_followed:
            bench.send(setpoint=100_000)
        for _ in range(40):
            assert bench.controller.refusal("dnp3", "setpoint", 1_000_000)
            bench.scan()
        why = "refused, since setpoint must be from 10 to 190 MW"
        assert why in bench.alarms["signal_lost"] and why in bench.controller.explain()[1]
        bench.run(2, setpoint=100_000)
        assert not bench.alarms


def test_an_inhibit_stops_the_command_one_way_at_the_output():
    for name, way in (("raise_inhibit", 1), ("lower_inhibit", -1)):
        bench = Bench(obedient=False, measured={name: 0})
        bench.run(10, setpoint=100_000 + way * 10_000)
        assert bench.scan(**{name: 1}) == 100_000
        bench.obedient = True
        assert bench.run(20, setpoint=100_000 + way * 10_000) == 100_000
        assert bench.run(40, setpoint=100_000 - way * 3000) == 100_000 - way * 3000
        assert bench.run(20, setpoint=100_000) == 100_000 - way * 3000
        assert bench.controller.on_control and "inhibits" in bench.controller.explain()[1]
        assert bench.scan(**{name: 0}) == 100_000 - way * 2900


def test_a_controller_whose_heartbeat_stands_still_is_not_driven():
    bench = Bench(measured={"controller_heartbeat": 0})
    for beat in range(2, 32):
        bench.send(setpoint=100_000)
        assert bench.scan(controller_heartbeat=beat // 2) == 100_000
    assert bench.run(10, setpoint=100_000) is None
    assert list(bench.alarms) == ["controller_stalled"]
    assert bench.scan(controller_heartbeat=99) == 100_000


def test_a_controller_is_not_trusted_until_its_heartbeat_has_been_seen_to_change():
    bench = Bench(measured={"controller_heartbeat": 5})
    for beat in (6, 8):
        for _ in range(8):
            assert bench.run(1, setpoint=100_000) is None
        assert bench.scan(controller_heartbeat=beat) == 100_000
        bench.scan(controller_heartbeat=None)
        bench.scan(controller_heartbeat=beat + 1)


def test_an_order_of_active_does_not_hide_a_frozen_meter_on_control():
    bench = Bench(obedient=False, signal_timeout_ms=10_000)
    for _ in range(7):
        bench.send(agc_state=1)
        bench.run(20, setpoint=103_000)
    assert "meter_frozen" in bench.alarms


def test_a_frozen_meter_shows_in_the_first_move_of_a_fast_unit():
    bench = Bench(obedient=False, measured={"remote": 0}, regulation_kw_per_min=6_000_000)
    bench.run(2, setpoint=104_000)
    bench.scan(remote=1)
    bench.run(110, setpoint=104_000)
    assert "meter_frozen" in bench.alarms


def test_a_store_that_coasts_to_rest_as_control_begins_has_not_tripped():
    keys = {"low_kw": -20_000, "high_kw": 20_000, "safe_kw": 0}
    bench = Bench(obedient=False, measured={"actual": 2000}, **keys)
    bench.send(setpoint=5000)
    for kw in (2000, 700, 250, 90, 30, 10, 0, 1500, 2500):
        assert bench.scan(actual=kw) is not None
