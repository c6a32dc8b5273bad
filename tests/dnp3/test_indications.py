"""What both outside masters see of states that the gateway must be put into."""

import time

import pytest

from setwatt.dnp3 import codes
from support.cued_plant import Plant
from support.dnp3_masters import OpenDnp3, Py1815
from support.portable import cues

YEAR_2000_S = 946_684_800
MASTERS = {"py1815": Py1815, "opendnp3": lambda port: OpenDnp3("connect", port)}


@pytest.fixture(params=MASTERS)
def plant(request, tmp_path, runtime):
    with Plant(tmp_path, runtime) as plant:
        yield plant.start(stepped_from_s=YEAR_2000_S, master=MASTERS[request.param])


def test_an_unset_clock_a_hold_a_rollback_and_dead_units_are_each_shown(plant):
    def actual():
        (value,) = master.ask(codes.READ, "1e0100 0000")
        return value.value, value.flags

    master = plant.master
    plant.gateway.wait_for("clock_set by the DNP3 master")
    plant.cue(cues.HOLD)
    master.ask(codes.DISABLE_UNSOLICITED, "3c0206", "3c0306", "3c0406")
    plant.run(2)
    held = [event for event in master.ask(codes.READ, "020206") if event.index == 2][-1]
    assert held.value and abs(held.time_ms - time.time() * 1000) < 60_000
    assert master.operate(0, 101.0, 3) == codes.LOCAL
    assert actual() == (100_000, codes.ONLINE)
    assert master.iin & 0xFF71 == codes.LOCAL_CONTROL

    plant.cue(cues.ROLL_BACK)
    for unit in plant.units:
        unit.actual_mw = float("nan")
    plant.run(2)
    assert actual() == (100_000, 0)  # the device answers, with NaN
    assert master.iin & codes.DEVICE_TROUBLE and master.iin & codes.CONFIGURATION_CORRUPT
    assert plant.registers_mw() == [None, None]
