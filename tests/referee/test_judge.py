"""The referee passes a good game, and fails the same game once its wires are doctored."""

import copy
import functools

import pytest

from referee import iso, mishaps
from referee.case import Unit
from referee.judge import judge
from referee.mishaps import Mishap
from referee.play import play

GENERATOR = Unit(governor="plant", form="regulation", basepoint_from="site")
BATTERY = Unit("battery", 20, basepoint_from="site", ramp_share_per_min=6, start_share=0.2)
FROM_S = 100


@functools.cache
def _good_game(unit):
    return play(unit, [Mishap(mishaps.restart, 40, 4)], length_s=240)[0]


def findings(unit, doctor, from_s=FROM_S):
    moments = copy.deepcopy(_good_game(unit))
    for moment in moments:
        if moment.time_s >= from_s:
            doctor(moment)
    return {(finding.rule, finding.check) for finding in judge(unit, moments)}


@pytest.mark.parametrize("unit", [GENERATOR, BATTERY], ids=["generator", "battery"])
def test_a_good_game_has_no_findings(unit):
    assert findings(unit, lambda moment: None) == set()


def jump(moment):
    moment.register_mw += 30


def go_idle(moment):
    moment.is_vouched, moment.read["on_control"] = False, 0


def lose_the_heartbeat(moment):
    moment.is_vouched = False


def run_back(moment):
    moment.condition, moment.condition_mw, moment.driven_mw = "runback", 50, 50


def stop(moment):
    moment.condition, moment.driven_mw = "stopped", 0


def oppose_the_governor(moment):
    moment.frequency_hz, moment.response_mw = 59.8, 10.7
    moment.register_mw -= 4.5


def creep(moment):
    moment.is_held = True
    moment.register_mw = moment.driven_mw = 100 + (moment.time_s - FROM_S) / 4


def freeze_the_meter(moment):
    moment.faults, moment.meter_mw = {"actual": "frozen"}, 80
    for _, told in moment.tellings():
        told["actual"] = 80


def sign_a_wrong_output(moment):
    if moment.signed:
        moment.signed["actual"] = 655.35


def read_a_code_as_a_value(moment):
    moment.faults = {"frequency": "no value"}


def lose_records(moment):
    moment.signed = None


def forget_a_hold(moment):
    moment.is_held = True


def ignore_off(moment):
    moment.orders["agc_state"] = iso.OFF


def overcharge(moment):
    moment.charge = 95


@pytest.mark.parametrize(
    ("unit", "doctor", "rule", "check"),
    [
        (GENERATOR, go_idle, 1, "comes_back"),
        (GENERATOR, jump, 2, "moves_for_a_cause"),
        (GENERATOR, creep, 2, "leaves_it_be"),
        (GENERATOR, run_back, 2, "leaves_no_jump"),
        (BATTERY, ignore_off, 2, "storage_rests"),
        (BATTERY, overcharge, 2, "keeps_the_charge"),
        (GENERATOR, oppose_the_governor, 3, "respects_the_governor"),
        (GENERATOR, jump, 4, "follows_if_it_says_so"),
        (GENERATOR, lose_the_heartbeat, 4, "admits_being_off_control"),
        (GENERATOR, stop, 4, "admits_a_stopped_unit"),
        (GENERATOR, freeze_the_meter, 4, "tells_true_readings"),
        (GENERATOR, sign_a_wrong_output, 4, "tells_true_readings"),
        (GENERATOR, read_a_code_as_a_value, 4, "tells_true_readings"),
        (GENERATOR, forget_a_hold, 4, "tells_who_has_the_unit"),
        (GENERATOR, lose_records, 4, "keeps_the_record"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_doctored_wires_are_found(unit, doctor, rule, check):
    assert (rule, check) in findings(unit, doctor)


def test_what_goes_wrong_at_a_restart_breaks_the_first_rule():
    def shift_the_basepoint(moment):
        if moment.read:
            moment.read["basepoint"] = 109

    assert findings(GENERATOR, shift_the_basepoint, from_s=44) == {(1, "tells_the_orders_back")}
