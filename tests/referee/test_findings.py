"""The shortest form of what seeded cases have found."""

import pytest

from referee.case import Unit
from referee.judge import judge
from referee.mishaps import (
    Mishap,
    bad_reading,
    dispatch,
    frozen_meter,
    hold,
    lost_signal,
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


def test_a_safe_output_is_ramped_to_when_the_heartbeat_returns():
    unit = Unit(start_share=0.95, safe_state="an output", ramp_share_per_min=1)
    moments, _ = play(unit, [Mishap(hold, 8, 120), Mishap(bad_reading, 16, 80)], seed=1, length_s=0)
    assert any("actual" in moment.faults for moment in moments)
    assert judge(unit, moments) == []
