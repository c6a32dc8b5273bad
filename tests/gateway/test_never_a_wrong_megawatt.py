"""A plant's worst days, told by the site file and the wires alone.

With SETWATT_GATEWAY=release1 they are played against release 1, and each shows what that did wrong.
"""

import contextlib
import math
import os
from dataclasses import dataclass

import pytest

from referee import iso, wires
from referee.case import STEP_S, Unit
from referee.match import Match, todays_gateway
from support import release1

GATEWAY = release1.firmware_command if os.getenv("SETWATT_GATEWAY") else todays_gateway


@dataclass(frozen=True)
class Written(Unit):
    """A unit whose site file has these keys, and otherwise the defaults."""

    keys: str = ""

    def site_table(self, modbus_port, device):
        head = f'[[unit]]\nid = "g1"\nrules = "pjm-2015"\nlow_mw = {self.low_mw}\n'
        head += f"high_mw = {self.high_mw}\nramp_mw_per_min = {self.range_mw / 2}\n"
        modbus = super().site_table(modbus_port, device).partition("[unit.modbus]")
        return head + self.keys.replace("; ", "\n") + "\n" + "".join(modbus[1:])


class Day:
    def __init__(self, match, unit, output_mw, frequency_hz):
        self.match = match
        match.install([unit], "batch_seconds = 300")
        self.bay, self.plant = match.bays[0], match.bays[0].plant
        self.plant.driven_mw, self.plant.frequency_hz = output_mw, frequency_hz
        self.plant.registers.show("setpoint", output_mw)
        self.plant.step()
        match.start_gateway()
        self.run(8)

    def run(self, seconds, **orders):
        """The moments that passed. An order is a number, or a function of the time."""
        for _ in range(steps := seconds // STEP_S):
            now_s = self.match.elapsed_s
            sent = {name: v(now_s) if callable(v) else v for name, v in orders.items()}
            self.bay.desk.next_orders = sent.copy
            self.match.step()
        return self.bay.moments[-steps:]

    def restart(self):
        self.match.stop_gateway()
        self.match.start_gateway()

    def stop_and_read_the_record(self):
        self.match.stop_gateway()
        self.match.note_signed(wires.signed_traces(self.match.folder / "state"))

    def log(self):
        return self.match.process.output()


@pytest.fixture
def begin(tmp_path):
    def begin_with(output_mw, keys="", gateway=GATEWAY, frequency_hz=60, **traits):
        match = stack.enter_context(Match(tmp_path, 1, "cpython", gateway))
        return Day(match, Written(keys=keys, **traits), output_mw, frequency_hz)

    with contextlib.ExitStack() as stack:
        yield begin_with


def swing(middle_mw, size_mw, period_s=120):
    return lambda now_s: middle_mw + size_mw * math.sin(math.tau * now_s / period_s)


def furthest_mw(moments, from_mw):
    return max((moment.register_mw for moment in moments), key=lambda mw: abs(mw - from_mw))


def test_a_restart_keeps_the_isos_basepoint_over_the_sites(begin):
    day = begin(152, "basepoint_mw = 100")
    day.run(20, basepoint=150, regulation=2)
    day.restart()
    after = day.run(80, regulation=2)
    day.stop_and_read_the_record()
    assert furthest_mw(after, 152) == pytest.approx(152, abs=0.2)
    assert after[-2].signed["setpoint"] == 152 and after[-1].is_on_control


def test_restarts_do_not_add_the_regulation_again(begin):
    day = begin(100)
    day.run(4, basepoint=100, regulation=0)
    outputs_mw = []
    for _ in range(4):
        outputs_mw.append(round(day.run(40, regulation=9)[-1].output_mw))
        day.restart()
    assert outputs_mw == [109] * 4


def test_a_battery_is_brought_to_rest_when_agc_goes_off(begin):
    day = begin(0, "storage = true; max_charge_percent = 90", kind="battery", high_mw=20)
    assert day.run(80, setpoint=-18)[-1].register_mw == -18
    last = day.run(480, agc_state=iso.OFF)[-1]
    assert (last.register_mw, last.charge < 90) == (0, True), last.charge


def test_a_long_runback_leaves_no_jump_waiting(begin):
    day = begin(150, "follow_timeout_seconds = 60")
    day.run(12, setpoint=150)
    day.plant.condition, day.plant.condition_mw = "runback", 70
    day.run(100, setpoint=150)
    day.run(20, setpoint=70)
    day.plant.condition = None
    assert max(moment.output_mw for moment in day.run(40, setpoint=70)) < 71


def test_the_trim_takes_nothing_from_a_governor(begin):
    day = begin(100, "regulation_mw = 10; trim_gain = 1", governor="plant")
    day.run(40, setpoint=swing(100, 1))
    day.plant.frequency_hz = 59.8
    moments = day.run(140, setpoint=swing(100, 1))[-30:]
    lift_mw = sum(m.output_mw - m.orders["setpoint"] for m in moments) / len(moments)
    assert lift_mw > 0.95 * day.plant.response_mw


def test_a_frozen_meter_stops_the_trim_and_raises_an_alarm(begin):
    day = begin(100, "regulation_mw = 10; trim_gain = 1")
    day.run(20, setpoint=100)
    day.plant.faults["actual"] = "frozen"
    moments = day.run(220, setpoint=swing(100, 2.8))[-30:]
    assert abs(furthest_mw(moments, 100) - 100) < 2.81
    assert moments[-1].read["actual"] is None and "alarm g1 meter_frozen" in day.log()


def test_a_dead_unit_of_1300_mw_is_not_said_to_follow(begin):
    day = begin(1000, high_mw=1300)
    day.plant.condition, day.plant.condition_mw = "local", 1000
    assert not day.run(600, setpoint=swing(1000, 30))[-1].is_on_control
    assert "alarm g1 not_following" in day.log()


def test_a_trip_shows_within_seconds_with_no_status_point(begin):
    day = begin(150)
    day.run(20, setpoint=150)
    day.plant.condition = "stopped"
    read = day.run(12, setpoint=150)[-1].read
    assert [read["on_control"], read["online"], read["capability"]] == [0, None, 0]


def test_a_basepoint_that_is_taken_back_does_not_move_the_unit(begin):
    day = begin(100)
    day.run(12, basepoint=100, regulation=0)
    day.run(4, basepoint=150, regulation=0)
    assert furthest_mw(day.run(60, basepoint=100, regulation=0), 100) < 101


def test_pumped_storage_at_rest_is_not_started(begin):
    day = begin(0, "forbidden_mw = [[-95, 40]]", kind="pumped", high_mw=100)
    assert furthest_mw(day.run(40, setpoint=0), 0) == 0


def test_a_code_for_no_value_is_bad_to_the_master_and_in_the_record(begin):
    day = begin(100, meter_type="uint16")
    day.run(12, setpoint=100)
    day.plant.faults["actual"] = "no value"
    moment = day.run(16, setpoint=100)[-2]
    day.stop_and_read_the_record()
    assert (moment.read["actual"], moment.signed["actual"]) == (None, None)


def test_setpoints_that_are_refused_are_not_said_to_have_stopped(begin):
    day = begin(100)
    day.run(12, setpoint=100)
    day.run(48, setpoint=1000)
    (alarm,) = (line for line in day.log().splitlines() if "alarm g1 signal_lost" in line)
    assert "refused, since setpoint must be from" in alarm


def test_a_governor_bias_acts_on_a_50_hz_grid(begin):
    day = begin(100, "governor_mw_per_hz = -40", frequency_hz=49.9)
    assert day.run(40, setpoint=100)[-1].register_mw == pytest.approx(104, abs=0.3)


@pytest.mark.parametrize(("keys", "basepoint_mw"), [("basepoint_mw = 100", 150), ("", 100)])
def test_an_update_from_release_1_does_not_move_the_unit(begin, keys, basepoint_mw):
    gateways = [release1.firmware_command, GATEWAY]
    day = begin(basepoint_mw, keys, lambda *site, **more: gateways.pop(0)(*site, **more))
    day.run(4, basepoint=basepoint_mw, regulation=0)
    day.run(40, regulation=9)
    day.match.stop_gateway()
    day.match.install([day.bay.unit], "batch_seconds = 300")
    day.match.start_gateway()
    output_mw = basepoint_mw + 9
    assert furthest_mw(day.run(60, regulation=9), output_mw) == pytest.approx(output_mw, abs=0.2)
