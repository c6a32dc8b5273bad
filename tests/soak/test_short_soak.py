import pytest

from soak.run import FAULTS, Site, soak
from support.micropython import micropython

LENGTH_S = 2 * 3600


@pytest.mark.timeout(400)
def test_two_hours_with_every_kind_of_fault_lose_nothing_and_pass_the_referee(tmp_path):
    micropython()
    with Site(tmp_path, LENGTH_S, seed=1) as site:
        verdict = soak(site, LENGTH_S, fault_count=18)
    assert set(site.faults) == {fault.__name__ for fault in FAULTS}
    assert verdict.owed > 2000
    assert not verdict.failures, "\n".join(verdict.failures)
