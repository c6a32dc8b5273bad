"""What goes on the wire, and when. Time is simulated, so that every count is exact."""

from support.portable import Rng, cases
from support.portable.modbus import HEARTBEAT, SETPOINT, Plant


def driven(kw=10_000, **changes):
    plant = Plant()
    unit = plant.add_unit(**changes)
    unit.command(kw)
    plant.run(100)
    return plant, unit


def test_nothing_is_written_without_a_command_but_the_heartbeat():
    plant = Plant()
    plant.add_unit()
    plant.run(3200)
    assert plant.written(SETPOINT) == []
    assert plant.written(HEARTBEAT) == [1, 2, 3, 4]


def test_writes_stop_when_the_command_is_withdrawn():
    plant, unit = driven()
    unit.command(20_000)
    unit.command(None)
    plant.run(20_000)
    assert plant.written(SETPOINT) == [10_000]


def test_a_stalled_cycle_earns_no_heartbeat_and_no_refresh():
    plant, unit = driven()
    plant.cycle_is_alive = False
    plant.run(20_000)
    assert (plant.written(HEARTBEAT), plant.written(SETPOINT)) == ([], [10_000])
    assert len(unit.observed) > 19


def test_a_gateway_that_cannot_see_the_unit_sends_no_heartbeat():
    plant, unit = driven()
    unit.controller.may_beat = False
    unit.command(None)
    plant.run(5000)
    assert plant.written(HEARTBEAT) == []
    unit.controller.may_beat = True
    plant.run(1000)
    assert plant.written(HEARTBEAT)[0] == 1


def test_the_heartbeat_stops_while_the_command_cannot_be_written():
    for kw, ignored in ((20_000, {SETPOINT}), (65_536, set())):
        plant, unit = driven()
        plant.ignored_addresses = ignored
        unit.command(kw)
        plant.run(5000)
        del plant.requests[:]
        plant.run(20_000)
        assert plant.written(HEARTBEAT) == []
        plant.ignored_addresses = set()
        unit.command(30_000)
        plant.run(10_000)
        assert plant.written(HEARTBEAT)


def test_writes_count_as_failing_only_while_an_alarm_says_why():
    for kw, ignored in ((20_000, {SETPOINT}), (65_536, set())):
        plant = Plant()
        unit = plant.add_unit()
        plant.ignored_addresses = ignored
        unit.command(kw)
        assert not unit.writes_fail()
        plant.run(5000)
        assert unit.writes_fail() and plant.alarms()
        plant.ignored_addresses = set()
        unit.command(30_000)
        plant.run(10_000)
        assert not unit.writes_fail() and not plant.alarms()


def test_after_an_outage_the_setpoint_is_written_before_any_heartbeat():
    for outage_ms in range(3000, 12_000, 700):
        plant, _ = driven()
        plant.run(1000)
        plant.dead.add(1)
        plant.run(outage_ms)
        plant.dead.clear()
        del plant.requests[:]
        plant.run(10_000)
        assert next(each[3] for each in plant.requests if each[2] == 6) == SETPOINT


def test_a_controller_that_may_have_restarted_gets_its_setpoint_again():
    def dials_again(plant):
        plant.is_open = False

    def misses_a_request(plant):
        count = len(plant.requests) + 1
        plant.on_request = lambda: setattr(
            plant, "dead", {1} if len(plant.requests) == count else ()
        )

    def is_busy(plant):
        plant.exceptions[3] = 6

    for sign in (dials_again, misses_a_request, is_busy):
        plant, _ = driven(refresh_ms=60_000)
        plant.registers[SETPOINT] = 0
        sign(plant)
        plant.run(2000)
        assert plant.registers[SETPOINT] == 10_000


def test_going_off_control_during_a_write_leaves_no_false_record_of_it():
    plant, unit = driven(more_points=[("read_back", SETPOINT)])
    plant.on_request = lambda: unit.command(None)
    unit.command(20_000)
    plant.run(10_000)
    assert plant.written(SETPOINT) == [10_000, 20_000]
    assert plant.alarms() == []
    plant.on_request = None
    unit.command(0)
    plant.run(100)
    assert plant.registers[SETPOINT] == 0


def test_small_changes_add_up_until_they_pass_the_write_deadband():
    plant, unit = driven()
    for kw in range(10_020, 10_140, 20):
        unit.command(kw)
        plant.run(100)
    assert plant.written(SETPOINT) == [10_000, 10_060, 10_120]


def test_the_refresh_writes_what_the_deadband_held_back():
    plant, unit = driven()
    unit.command(10_001)
    plant.run(12_000)
    assert plant.written(SETPOINT) == [10_000, 10_001, 10_001]


def test_a_tightened_limit_is_written_however_small_the_change():
    plant, unit = driven()
    unit.controller.high_kw = 9_990
    unit.command(9_990)
    plant.run(100)
    assert plant.written(SETPOINT) == [10_000, 9_990]


def test_a_setpoint_goes_ahead_of_polls_that_were_due_before_it():
    plant = Plant()
    units = [plant.add_unit(device) for device in (1, 2, 3)]
    plant.on_request = lambda: units[2].command(7)
    plant.run(100)
    assert [each[1:3] for each in plant.requests] == [(1, 3), (3, 6), (2, 3), (3, 3)]


def test_a_flood_of_setpoints_starves_neither_polls_nor_the_heartbeat():
    plant, unit = driven()
    plant.on_request = lambda: unit.command(100 * (len(plant.requests) % 500))
    plant.run(5000)
    seconds = plant.now_ms() // 1000
    assert len(plant.written(SETPOINT)) > 50 * seconds
    assert min(len(unit.observed), len(plant.written(HEARTBEAT))) >= seconds


def test_a_poll_ends_just_before_each_reading_however_slow_the_device():
    for poll_ms, reply_ms in ((500, 10), (1000, 10), (1000, 200), (2000, 300)):
        plant, unit = driven(poll_ms=poll_ms)
        plant.reply_ms = reply_ms
        plant.run(4000)
        del unit.observed[:]
        plant.run(20_000)
        ages_ms = [-utc_ms % poll_ms for utc_ms, _ in unit.observed]
        assert len(ages_ms) == 20_000 // poll_ms
        assert 0 < min(ages_ms) <= max(ages_ms) <= 50 + reply_ms


def test_a_dead_device_leaves_the_others_their_rate():
    plant = Plant()
    dead, alive = plant.add_unit(1), plant.add_unit(2)
    dead.command(5)
    plant.dead.add(1)
    plant.run(120_000)
    times = [utc_ms for utc_ms, _ in alive.observed]
    assert len(times) >= 120
    assert max(later - earlier for earlier, later in zip(times, times[1:])) <= 1000 + 500
    assert len([each for each in plant.requests if each[1] == 1]) <= 20
    assert plant.alarms() == [("modbus_no_reply", "g1")]


def test_a_silent_meters_value_is_withdrawn_and_returns_with_it():
    plant, unit = driven()
    plant.registers[0] = 9_000
    plant.run(1000)
    plant.dead.add(1)
    plant.run(2500)
    assert [kw for _, kw in unit.observed[-2:]] == [9_000, None]
    plant.dead.clear()
    plant.run(9000)
    assert unit.observed[-1][1] == 9_000
    assert plant.alarms() == []


def test_after_an_outage_the_present_command_is_written_not_an_old_one():
    plant, unit = driven()
    plant.dead.add(1)
    unit.command(20_000)
    plant.run(3000)
    unit.command(30_000)
    plant.dead.clear()
    del plant.requests[:]
    plant.run(9000)
    assert set(plant.written(SETPOINT)) == {30_000}


def test_one_lost_reply_is_retried_without_an_alarm():
    plant, unit = driven()
    plant.on_request = lambda: plant.dead.add(1) if len(plant.requests) == 3 else plant.dead.clear()
    unit.command(20_000)
    plant.run(900)
    assert plant.written(SETPOINT) == [10_000, 20_000, 20_000]
    assert not plant.journal.recent


def test_a_refused_write_is_an_alarm_in_words_while_polls_go_on():
    plant, unit = driven()
    plant.exceptions[6] = 2
    unit.command(20_000)
    plant.run(1700)
    assert "holding 100 (setpoint): exception 2, illegal" in plant.journal.active_alarms()[0].detail
    assert len(plant.written(SETPOINT)) <= 5
    assert unit.observed[-1][1] == 0
    plant.exceptions.clear()
    plant.run(1500)
    assert (plant.registers[SETPOINT], plant.alarms()) == (20_000, [])


def test_a_refused_writes_alarm_ends_when_the_unit_goes_off_control():
    plant, unit = driven()
    plant.ignored_addresses.add(SETPOINT)
    unit.command(20_000)
    plant.run(5000)
    assert plant.alarms() == [("modbus_refused", "g1")]
    unit.command(None)
    assert plant.alarms() == []


def test_a_coarse_register_is_not_rounded_past_a_limit():
    plant, unit = driven(kw_per_count=1000)
    unit.controller.high_kw = 20_700
    unit.command(20_700)
    plant.run(100)
    assert plant.registers[SETPOINT] == 20


def test_a_request_that_a_device_ignores_is_named_and_costs_no_reading():
    plant, unit = driven()
    plant.ignored_addresses.add(HEARTBEAT)
    plant.run(60_000)
    assert [event.name for event in plant.journal.recent] == ["alarm"]
    assert "holding 102 (heartbeat): no reply to this" in plant.journal.recent[0].detail
    assert len(unit.observed) >= 60 and None not in [kw for _, kw in unit.observed]
    assert len(plant.written(HEARTBEAT)) <= 12


def test_a_modbus_gateways_word_for_silence_counts_as_silence():
    plant, _ = driven()
    plant.exceptions = {3: 11, 6: 11}
    plant.run(3000)
    assert plant.alarms() == [("modbus_no_reply", "g1")]


def test_a_command_beyond_its_register_is_not_written():
    plant, unit = driven()
    unit.command(65_536)
    plant.run(6000)
    assert plant.written(SETPOINT) == [10_000]
    assert plant.alarms() == [("setpoint_does_not_fit", "g1")]
    unit.command(11_000)
    plant.run(100)
    assert (plant.registers[SETPOINT], plant.alarms()) == (11_000, [])


def test_a_read_back_that_differs_is_rewritten_and_then_an_alarm():
    plant, unit = driven(more_points=[("read_back", SETPOINT)])
    plant.registers[SETPOINT] = 0  # the controller restarts
    plant.run(1100)
    assert (plant.registers[SETPOINT], plant.alarms()) == (10_000, [])
    plant.stuck[SETPOINT] = 15_000
    unit.command(20_000)
    plant.run(7000)
    assert "wrote 20.000 MW but read back 15.000 MW" in plant.journal.active_alarms()[0].detail
    plant.stuck.clear()
    plant.run(2000)
    assert plant.alarms() == []


def test_property_a_read_back_that_lags_two_polls_is_no_fault_and_no_change_is_lost():
    rng = Rng(7)
    for _ in range(cases(3)):
        plant, unit = driven(more_points=[("read_back", 50)])
        history = [10_000] * 4
        for _ in range(60):
            unit.command(unit.controller.command_kw + rng.between(-90, 90))
            plant.registers[50] = history[-4]
            plant.run(500)
            history.append(plant.registers[SETPOINT])
            assert abs(history[-1] - unit.controller.command_kw) < 50
        assert not plant.journal.recent
        plant.run(6000)
        assert plant.registers[SETPOINT] == unit.controller.command_kw
