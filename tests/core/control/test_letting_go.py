"""A running heartbeat means that the setpoint register is safe to obey."""

from setwatt.control.states import AGC_OFF, AGC_TEST
from support.portable.control import Bench


class Wired(Bench):
    """Keeps the register, which an obedient unit follows with or without a command."""

    register_kw = None

    def __init__(self, *arguments, **changes):
        super().__init__(*arguments, **changes)
        self.controller.note_wiring(True, 0)

    def scan(self, elapsed_ms=1000, **readings):
        if self.obedient and self.register_kw is not None:
            self.measured["actual"] = self.register_kw
        command_kw = super().scan(elapsed_ms, **readings)
        if self.controller.register_kw is not None:
            self.register_kw = self.controller.register_kw
        return command_kw

    def wires(self):
        return self.register_kw, self.controller.safe_state.may_beat


def charging(**changes):
    measured = {"actual": -18_000, "state_of_charge": 500, "remote": 1}
    keys = {"low_kw": -20_000, "high_kw": 20_000, "fastest_kw_per_min": 60_000, "safe_kw": 0}
    bench = Wired(True, measured, charge_permille=[100, 900], **dict(keys, **changes))
    bench.run(5, setpoint=-18_000)
    return bench


def at_150(measured=None, **changes):
    bench = Wired(True, dict(measured or {}, actual=150_000), **changes)
    bench.run(5, setpoint=150_000)
    return bench


def test_there_is_no_heartbeat_until_the_register_is_known():
    bench = Wired()
    bench.run(20)
    assert bench.wires() == (None, False)
    bench.send(setpoint=100_000)
    assert bench.wires() == (100_000, True)


def test_a_store_is_ramped_to_rest_by_whatever_path_it_is_let_go():
    for state in (AGC_OFF, AGC_TEST):
        bench = charging()
        bench.run(10, agc_state=state, setpoint=-18_000)
        assert bench.wires() == (-8000, True)
        bench.run(10)
        assert bench.wires() == (0, True)
    for reading, beats in (({"state_of_charge": None}, False), ({"remote": 0}, True)):
        bench = charging()
        bench.scan(**reading)
        bench.run(20, setpoint=-18_000)
        assert bench.wires() == (0, beats)


def test_a_store_comes_to_rest_when_the_signal_is_lost_for_good():
    for orders in ({}, {"basepoint": -18_000}):
        bench = charging()
        bench.send(**orders)
        bench.run(800)
        assert bench.wires() == (0, True)


def test_a_step_that_raises_leaves_a_store_at_rest():
    bench = charging()
    bench.controller.abandon_step()
    assert (bench.controller.register_kw, bench.controller.safe_state.may_beat) == (0, False)


def test_a_charge_limit_acts_at_once_on_the_way_to_rest():
    bench = charging()
    bench.run(2, agc_state=AGC_OFF)
    bench.scan(state_of_charge=900)
    assert bench.register_kw == 0


def test_a_site_can_choose_an_output_or_have_the_heartbeat_stop():
    bench = at_150(safe_kw=60_000, forbidden_kw=[[70_000, 90_000]])
    bench.run(100, agc_state=AGC_OFF)
    assert bench.wires() == (140_000, True)
    bench.run(1000)
    assert bench.wires() == (90_000, True)

    bench = at_150(heartbeat_needs_command=True)
    bench.send(agc_state=AGC_OFF)
    assert bench.wires() == (150_000, False)

    bench = charging(heartbeat_needs_command=True)
    bench.run(17, agc_state=AGC_OFF)
    assert bench.wires() == (-1000, True)
    bench.run(1)
    assert bench.wires() == (0, False)


def test_the_heartbeat_stops_when_a_unit_that_was_let_go_is_moved():
    bench = at_150()
    bench.run(60, agc_state=AGC_OFF)
    assert bench.wires() == (150_000, True)
    bench.obedient = False
    bench.scan(actual=70_000)
    assert bench.wires() == (150_000, False)


def test_a_long_runback_leaves_no_jump_waiting():
    bench = at_150()
    bench.obedient = False
    bench.scan(actual=70_000)
    bench.run(310, setpoint=150_000)
    bench.run(60, setpoint=70_000)
    assert "not_following" in bench.alarms and bench.wires() == (70_000, True)


def test_a_unit_that_stands_off_its_register_does_not_creep():
    bench = at_150()
    bench.obedient = False
    for second in range(1500):
        bench.send(setpoint=150_000)
        bench.scan(actual=bench.register_kw - 8000 + second % 2)
    assert 141_900 < bench.register_kw < 142_100 and not bench.wires()[1]


def test_the_register_follows_a_unit_in_local_or_in_a_runback_and_control_resumes_from_there():
    for name, healthy in (("remote", 1), ("runback", 0)):
        bench = at_150({name: healthy})
        bench.obedient = False
        for actual_kw in range(150_000, 69_000, -5000):
            bench.send(setpoint=150_000)
            assert bench.scan(actual=actual_kw, **{name: 1 - healthy}) is None
            assert bench.wires() == (actual_kw, True) and not bench.controller.on_control
        assert bench.scan(**{name: healthy}) == 70_100


def test_a_tripped_unit_loses_its_heartbeat_and_only_a_status_point_lowers_its_register():
    for has_heartbeat, online, register_kw in ((1, 0, 150_000), (0, 0, 40_000), (0, 1, 150_000)):
        bench = at_150({"online": 1})
        bench.controller.safe_state.has_heartbeat = has_heartbeat
        bench.obedient = False
        bench.scan(actual=0, online=online)
        bench.run(10, setpoint=150_000)
        assert bench.wires() == (register_kw, False)


def test_a_store_whose_charge_is_stuck_is_brought_to_rest_until_a_release():
    bench = charging()
    bench.run(2100, setpoint=-18_000)
    assert bench.wires() == (0, False) and "charge_frozen" in bench.alarms
    bench.controller.release()
    assert bench.run(200, setpoint=-18_000) == -18_000
    # Another try is no proof of the reading.
    health, stuck = bench.controller.health, bench.measured["state_of_charge"]
    assert not health.believes("state_of_charge", stuck)
    bench.scan(state_of_charge=stuck + 1)
    assert health.believes("state_of_charge", stuck + 1)


def test_a_store_that_rested_while_its_readings_were_lost_goes_back_on_control():
    bench = charging()
    bench.obedient = False
    bench.scan(actual=None)
    bench.run(20, setpoint=-18_000)
    assert bench.scan(actual=0) == -100
