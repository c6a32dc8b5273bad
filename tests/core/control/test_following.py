"""Limits, rates and the forms of the signal. The bench's unit ramps 100 kW a second."""

from setwatt.control.states import MODE_BASE, MODE_REGULATE
from support.portable.control import Bench


def test_nothing_is_written_before_the_first_order():
    bench = Bench()
    assert bench.run(600) is None
    assert not bench.alarms
    assert not bench.controller.on_control
    assert "waiting for a setpoint" in bench.controller.explain()[1]


def test_a_setpoint_alone_ramps_from_the_units_output_and_stays():
    bench = Bench()
    assert bench.send(setpoint=130_000) == 100_000
    assert bench.controller.explain() == (True, "following the setpoint over dnp3", "")
    assert [bench.scan() for _ in range(3)] == [100_100, 100_200, 100_300]
    assert bench.run(297) == 130_000
    assert bench.run(3600) == 130_000


def test_a_setpoint_acts_when_it_arrives():
    bench = Bench()
    bench.send(setpoint=100_000)
    bench.now_ms += 300
    assert bench.send(setpoint=105_000) == 100_030


def test_a_slow_ramp_loses_no_fractions_at_a_quick_scan():
    bench = Bench(regulation_kw_per_min=70, normal_kw_per_min=70)
    bench.send(setpoint=110_000)
    for _ in range(600):
        bench.scan(100)
    assert bench.controller.command_kw == 100_070


def test_a_stall_does_not_become_a_jump():
    bench = Bench()
    bench.send(setpoint=130_000)
    assert bench.scan(25_000) == 100_200


def test_a_setpoint_a_little_outside_the_limits_is_clamped():
    bench = Bench()
    assert bench.run(700, setpoint=190_000) == 160_000
    assert bench.controller.setpoint_kw == 190_000
    assert "high limit of 160 MW" in bench.controller.explain()[1]


def test_unreasonable_orders_are_refused_with_the_valid_range():
    refusal = Bench().controller.refusal
    assert refusal("dnp3", "setpoint", 190_001) == ("range", "setpoint must be from 10 to 190 MW")
    for name, value in (
        ("setpoint", 9999),
        ("basepoint", 0),
        ("assignment", -1),
        ("regulation", -120_001),
        ("agc_state", 5),
        ("regulate", 2),
    ):
        assert refusal("dnp3", name, value)[0] == "range"
    assert refusal("dnp3", "speed", 1)[0] == "unknown"
    assert refusal("mqtt", "setpoint", 100_000)[0] == "source"


def test_zero_is_refused_for_any_unit_that_cannot_run_there():
    assert Bench(low_kw=5000).controller.refusal("dnp3", "setpoint", 0)[0] == "range"
    assert Bench(low_kw=0).controller.refusal("dnp3", "setpoint", 0) is None


def test_a_tightened_limit_acts_at_once_and_a_loosened_one_is_ramped_to():
    bench = Bench(measured={"high_limit": 200_000})
    bench.run(200, setpoint=120_000)
    assert bench.controller.high_kw == 160_000
    assert bench.scan(high_limit=90_000) == 90_000
    assert bench.controller.capability_kw == 25_000
    assert bench.scan(high_limit=160_000) == 90_100
    assert bench.controller.capability_kw == 30_000


def test_each_mode_has_its_rate():
    for normal, orders, kw_per_s in (
        (3000, {}, 100),
        (9000, {}, 150),
        (3000, {"regulate": 0}, 50),
        (3000, {"reserve_pickup": 1}, 200),
        (3000, {"max_gen_pickup": 1, "regulate": 0}, 200),
    ):
        bench = Bench(normal_kw_per_min=normal, fastest_kw_per_min=12_000)
        bench.send(setpoint=130_000, **orders)
        assert bench.run(10) == 100_000 + 10 * kw_per_s
        assert bench.controller.ramp_kw_per_min == 60 * kw_per_s


def test_pjms_regulation_is_added_to_the_basepoint():
    bench = Bench()
    bench.send(basepoint=110_000)
    assert bench.controller.unit_mode == MODE_BASE
    bench.send(regulation=-4000)
    assert bench.controller.setpoint_kw == 106_000
    assert bench.controller.unit_mode == MODE_REGULATE
    assert bench.run(100, regulation=-4000) == 106_000
    assert not bench.controller.basepoint_assumed


def test_regulation_without_a_basepoint_is_about_the_output_and_flagged():
    bench = Bench()
    assert bench.run(100, regulation=5000) == 105_000
    assert bench.controller.basepoint_kw == 100_000
    assert bench.controller.basepoint_assumed


def test_a_unit_that_was_moved_is_not_drawn_back_to_a_guessed_basepoint():
    # The second was only left at the top of its assignment, so the guess stands.
    for actual_kw, command_kw in ((60_000, 60_000), (110_050, 100_000)):
        bench = Bench(measured={"remote": 1})
        bench.run(5, regulation=0)
        bench.scan(remote=0)
        bench.scan(remote=1, actual=actual_kw)
        assert bench.run(200, regulation=0) == command_kw


def test_a_guessed_basepoint_converges_as_the_signal_shows_its_range():
    bench = Bench()
    bench.send(setpoint=113_000)
    assert bench.controller.basepoint_kw == 103_000
    bench.send(setpoint=93_000)
    assert bench.controller.basepoint_kw == 103_000


def test_a_regulating_units_basepoint_ramps_from_the_old_one_in_five_minutes():
    bench = Bench()
    bench.run(60, basepoint=100_000, regulation=5000)
    assert bench.run(150, basepoint=115_000, regulation=5000) == 112_500
    assert bench.controller.basepoint_kw == 107_500
    assert bench.run(150, basepoint=115_000, regulation=5000) == 120_000


def test_a_base_units_ramp_starts_where_the_manuals_three_cases_say():
    for actual_kw, new_kw, start_kw in (
        (98_000, 110_000, 100_000),
        (104_000, 110_000, 104_000),
        (112_000, 110_000, 110_000),
        (102_000, 90_000, 100_000),
        (96_000, 90_000, 96_000),
        (88_000, 90_000, 90_000),
    ):
        bench = Bench(obedient=False, follow_timeout_ms=0)
        bench.send(basepoint=100_000)
        bench.scan(actual=actual_kw)
        bench.send(basepoint=new_kw)
        assert bench.controller.basepoint_kw == start_kw
        bench.run(150)
        assert bench.controller.basepoint_kw == (start_kw + new_kw) // 2


def test_a_base_units_first_basepoint_ramps_from_its_output_though_it_was_on_control():
    bench = Bench()
    bench.run(100, regulate=0, setpoint=105_000)
    bench.send(basepoint=115_000)
    assert bench.run(150) == 110_000


def test_basepoints_alone_drive_a_unit_that_earns_no_regulation():
    bench = Bench()
    bench.send(basepoint=106_000)
    assert bench.run(150) == 103_000
    assert bench.run(600) == 106_000
    assert bench.controller.on_control
    assert bench.controller.assigned_kw == 0
    bench.run(151)
    assert bench.controller.signal_lost


def test_a_unit_told_not_to_regulate_sheds_its_offset_gradually():
    bench = Bench()
    bench.run(100, basepoint=100_000, setpoint=106_000, assignment=8000)
    assert bench.controller.assigned_kw == 8000
    assert bench.run(60, regulate=0, setpoint=106_000) == 103_000
    assert bench.run(200) == 100_000
    assert (bench.controller.assigned_kw, bench.controller.signal_lost) == (0, False)


def test_a_pickup_goes_straight_to_its_basepoint_and_ends_after_ten_minutes():
    bench = Bench(fastest_kw_per_min=12_000, obedient=False, follow_timeout_ms=0)
    bench.send(basepoint=100_000)
    bench.send(basepoint=150_000, reserve_pickup=1)
    assert bench.run(100, reserve_pickup=1) == 120_000
    bench.scan(actual=140_000)
    bench.run(498, reserve_pickup=1)
    assert bench.controller.pickup
    bench.run(200, reserve_pickup=1)
    assert not bench.controller.pickup
    assert bench.controller.basepoint_kw == bench.controller.command_kw == 140_000


def test_the_end_of_a_pickup_leaves_the_unit_where_it_is():
    silent = Bench(trip_after_ms=3_600_000)
    silent.run(400, basepoint=100_000, setpoint=130_000, reserve_pickup=1)
    assert silent.run(600) == 130_000

    pjm = Bench()
    pjm.run(400, basepoint=120_000, regulation=8000, reserve_pickup=1)
    assert pjm.run(100, regulation=8000, reserve_pickup=0) == 128_000


def test_a_second_pickup_starts_though_the_first_flag_was_never_seen_to_fall():
    bench = Bench()
    bench.send(reserve_pickup=1)
    bench.run(700)
    assert not bench.controller.pickup
    bench.send(reserve_pickup=1)
    assert bench.controller.pickup


def test_the_iso_or_agc_off_cancels_a_pickup():
    for orders in ({"max_gen_pickup": 0}, {"agc_state": 0}):
        bench = Bench()
        bench.send(setpoint=110_000, max_gen_pickup=1)
        assert bench.controller.pickup
        bench.send(**orders)
        assert not bench.controller.pickup


def test_a_store_runs_at_negative_mw_within_its_charge_limits():
    bench = Bench(
        measured={"actual": 0, "state_of_charge": 500},
        low_kw=-20_000,
        high_kw=20_000,
        charge_permille=[100, 900],
    )
    assert bench.run(60, setpoint=-5000) == -5000
    assert bench.scan(state_of_charge=900) == 0
    assert "may not charge" in bench.alarms["charge_limit"]
    assert bench.scan(state_of_charge=895) == 0
    assert bench.scan(state_of_charge=889) == -100
    assert not bench.alarms
    assert bench.run(100, setpoint=5000) == 5000
    assert bench.scan(state_of_charge=100) == 0
    assert bench.run(10, setpoint=-5000) == -1000


def test_governor_bias_is_added_only_where_the_site_asks():
    for kw_per_hz, command_kw in ((0, 100_000), (-40_000, 102_000)):
        bench = Bench(measured={"frequency": 59_950}, governor_kw_per_hz=kw_per_hz)
        assert bench.run(30, setpoint=100_000) == command_kw


def test_an_unusable_frequency_gives_no_bias_and_an_alarm():
    for frequency_mhz in (None, 0, 55_000):
        bench = Bench(measured={"frequency": frequency_mhz}, governor_kw_per_hz=-40_000)
        assert bench.run(30, setpoint=100_000) == 100_000
        assert list(bench.alarms) == ["frequency_unusable"]
