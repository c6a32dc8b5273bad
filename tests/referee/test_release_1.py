"""Release 1 had faults that its own tests passed. The referee finds them in ordinary cases."""

import pytest

from referee.judge import judge
from referee.play import draw_case, play
from support import release1


@pytest.mark.parametrize(
    ("seed", "rule", "check"),
    [
        pytest.param(1, 1, "moves_for_a_cause", id="a restart moves the unit"),
        pytest.param(12, 2, "storage_rests", id="a battery is let go with a heartbeat"),
        pytest.param(28, 2, "leaves_no_jump", id="a jump waits behind a runback"),
        pytest.param(21, 3, "respects_the_governor", id="the trim opposes the governor"),
    ],
)
def test_the_referee_finds_the_faults_of_release_1(seed, rule, check):
    unit, script = draw_case(seed, for_release_1=True)
    moments, _ = play(unit, script, seed, gateway=release1.firmware_command)
    assert (rule, check) in {(finding.rule, finding.check) for finding in judge(unit, moments)}
