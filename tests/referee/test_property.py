import pytest

from referee.judge import judge
from referee.play import draw_case, play
from setwatt_host.launch import RUNTIMES
from support.micropython import micropython
from support.portable import cases


def assert_no_findings(seed, runtime):
    if runtime == "micropython":
        micropython()
    unit, script = draw_case(seed)
    findings = judge(unit, play(unit, script, seed, runtime)[0])
    again = f"PYTHONPATH=tests python -m referee {seed} --runtime {runtime} --show"
    assert not findings, "\n".join([*map(str, findings), f"To see the wires: {again}"])


@pytest.mark.parametrize("seed", range(cases(2)))
def test_property_the_referee_finds_nothing(seed):
    assert_no_findings(seed, RUNTIMES[seed % 2])
