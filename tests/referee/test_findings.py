"""The shortest form of what seeded cases have found."""

import pytest

from referee.case import Unit
from referee.judge import judge
from referee.mishaps import (
    Mishap,
    agc_off,
    bad_reading,
    dispatch,
    frozen_meter,
    hold,
    lost_signal,
    no_regulation,
    power_cut,
    restart,
)
from referee.play import play

FREEZES_AND_MOVES = [Mishap(frozen_meter, 8, 200), Mishap(dispatch, 12, 200)]
LOW = Unit(start_share=0.05, ramp_share_per_min=1)


@pytest.mark.parametrize(
    "after",
    [Mishap(lost_signal, 100, 4), Mishap(restart, 52, 0), Mishap(power_cut, 52, 0)],
    ids=str,
)
def test_a_meter_that_was_found_frozen_is_not_believed_again(after):
    moments, _ = play(LOW, [*FREEZES_AND_MOVES, after], length_s=0)
    assert judge(LOW, moments) == []


def test_a_meter_that_froze_at_rest_is_not_believed_when_the_store_is_taken_up_again():
    unit = Unit("battery", 20, ramp_share_per_min=6, start_share=0.7)
    script = [Mishap(agc_off, 8, 32), Mishap(frozen_meter, 36, 220), Mishap(lost_signal, 200, 4)]
    moments, _ = play(unit, script, length_s=0)
    assert moments[-5].is_on_control and moments[-5].faults
    assert judge(unit, moments) == []


def test_a_unit_that_is_told_not_to_regulate_needs_only_its_basepoint():
    script = [Mishap(no_regulation, 8, 100), Mishap(lost_signal, 20, 80)]
    moments, _ = play(Unit(), script, length_s=0)
    assert any(moment.is_on_control and not moment.orders for moment in moments[20:])
    assert judge(Unit(), moments) == []
    moments[20].signed["setpoint"] += 5
    assert [finding.check for finding in judge(Unit(), moments)] == ["tells_the_orders_back"]


def test_a_safe_output_is_ramped_to_when_the_heartbeat_returns():
    unit = Unit(start_share=0.95, safe_state="an output", ramp_share_per_min=1)
    moments, _ = play(unit, [Mishap(hold, 8, 120), Mishap(bad_reading, 16, 80)], seed=1, length_s=0)
    assert any("actual" in moment.faults for moment in moments)
    assert judge(unit, moments) == []
