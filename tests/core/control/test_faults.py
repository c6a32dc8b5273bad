"""A unit that cannot be driven goes off control, with an alarm and a mode for the ISO."""

from setwatt.control import Controller
from setwatt.control.filters import Filter
from setwatt.control.states import MODE_MANUAL, MODE_OFFLINE, MODE_REGULATE, MODE_UNAVAILABLE
from support.portable.control import Bench, Notebook, control_settings

HEALTHY = {"online": 1, "breaker": 1, "remote": 1, "high_limit": 160_000}


def test_each_fault_stops_the_command_until_it_clears():
    for reading, mode, alarm in (
        ({"actual": None}, MODE_UNAVAILABLE, "readings_stale"),
        ({"breaker": None}, MODE_UNAVAILABLE, "readings_stale"),
        ({"actual": 200_001}, MODE_UNAVAILABLE, "readings_implausible"),
        ({"actual": -40_001}, MODE_UNAVAILABLE, "readings_implausible"),
        ({"high_limit": 0}, MODE_UNAVAILABLE, "limits_implausible"),
        ({"breaker": 0}, MODE_OFFLINE, "breaker_open"),
        ({"online": 0}, MODE_OFFLINE, "unit_offline"),
        ({"remote": 0}, MODE_MANUAL, "unit_in_local"),
    ):
        bench = Bench(measured=HEALTHY)
        controller = bench.controller
        bench.run(10, setpoint=110_000)
        assert bench.scan(**reading) is None
        assert (controller.unit_mode, controller.on_control) == (mode, False)
        assert list(bench.alarms) == [alarm]
        assert controller.explain()[1] in bench.alarms[alarm]

        assert bench.scan(actual=80_000, **HEALTHY) == 80_100
        assert (controller.unit_mode, bench.alarms) == (MODE_REGULATE, {})


def test_the_wait_for_the_first_poll_is_no_alarm_unless_it_lasts():
    journal = Notebook()
    controller = Controller(control_settings(), journal)
    for second in range(12):
        assert not journal.alarms
        controller.step(1000 * second, {"actual": None})
    assert list(journal.alarms) == ["readings_stale"]


def test_swapped_words_do_not_throw_the_unit_to_its_low_limit():
    bench = Bench(measured={"actual": 0})
    assert bench.run(20, setpoint=100_000) is None
    assert "word order" in bench.alarms["output_out_of_range"]


def test_a_unit_that_does_not_follow_is_given_up_until_someone_asks_again():
    for ask in (
        lambda bench: bench.controller.release(),
        lambda bench: bench.send(agc_state=1),
        lambda bench: (bench.scan(remote=0), bench.scan(remote=1)),
    ):
        bench = Bench(obedient=False, measured={"remote": 1})
        assert bench.run(330, setpoint=110_000) == 110_000
        assert bench.run(10, setpoint=110_000) is None
        assert bench.run(600, setpoint=110_000) is None
        assert sorted(bench.alarms) == ["meter_frozen", "not_following"]
        ask(bench)
        assert 100_000 < bench.scan(actual=100_001) <= 100_201
        assert not bench.alarms


def test_a_master_that_repeats_active_does_not_hide_a_dead_unit():
    bench = Bench(obedient=False)
    assert bench.run(400, setpoint=110_000, agc_state=1) is None
    assert "not_following" in bench.alarms


def test_a_dead_unit_is_noticed_though_the_signal_keeps_passing_it():
    bench = Bench(obedient=False, regulation_kw_per_min=60_000)
    for _ in range(6):
        bench.run(60, setpoint=110_000)
        bench.run(60, setpoint=90_000)
    assert "not_following" in bench.alarms


def test_a_slow_unit_that_is_moving_is_left_on_control():
    bench = Bench(obedient=False)
    for second in range(1500):
        bench.send(setpoint=150_000)
        assert bench.scan(actual=100_000 + 20 * second) is not None


def test_a_slow_unit_that_chases_a_swinging_command_is_left_on_control():
    bench = Bench(obedient=False, regulation_kw_per_min=1_200_000)
    actual_kw = 100_000
    for direction, seconds in [(1, 25)] + [(-1, 50), (1, 50)] * 8:
        for _ in range(seconds):
            bench.send(setpoint=100_000 + 10_000 * direction)
            actual_kw += 100 * direction
            assert bench.scan(actual=actual_kw) is not None


def test_the_spike_filter_drops_a_jump_that_does_not_last_one_scan():
    spikes = Filter(5000, False)
    for second, reading, passed in (
        (0, 100_000, 100_000),
        (1, 104_000, 104_000),
        (2, 150_000, 104_000),
        (7, 150_000, 104_000),
        (8, 104_100, 104_100),
        (9, 150_000, 104_100),
        (15, 150_100, 150_100),
        (16, None, None),
    ):
        spikes.take(1000 * second, reading)
        assert spikes.value == passed


def test_smoothing_takes_six_tenths_of_each_scans_input():
    smooth = Filter(None, True)
    values = []
    for second, reading in ((0, 0), (3, 1000), (6, 1000), (12, 1000), (18, -1000)):
        smooth.take(1000 * second, reading)
        values.append(smooth.value)
    assert values == [0, 0, 600, 840, -264]


def test_a_filtered_spike_does_not_take_the_unit_off_control():
    bench = Bench(spike_kw=5000)
    bench.run(5, setpoint=100_000)
    assert bench.scan(actual=999_000) == 100_000
    assert bench.measured["actual"] == 999_000
