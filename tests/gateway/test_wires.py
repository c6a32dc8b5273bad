"""What a unit's registers hold as a whole gateway takes it up, restarts and lets it go."""

import itertools

import pytest

from support.modbus_devices import Device, registers
from support.modbus_rig import holding, running_rig, unit
from support.sites import PATIENT

SETPOINT, HEARTBEAT, ACTIVE, RUNBACK, BEAT = 100, 102, 103, 4, 5
POINTS = {
    "actual": holding(0),
    "runback": holding(RUNBACK, "uint16"),
    "controller_heartbeat": holding(BEAT, "uint16"),
    "setpoint": holding(SETPOINT),
    "heartbeat": holding(HEARTBEAT, "uint16"),
    "agc_active": holding(ACTIVE, "uint16"),
}


def test_the_active_bit_and_the_heartbeat_follow_a_runback_and_a_stall(tmp_path, runtime):
    device = Device().put(0, registers(150))

    def run(seconds):
        """Whether the heartbeat moved in the last two of them."""
        seen = []
        for _ in range(seconds):
            device.put(BEAT, [next(beats)])
            rig.run(1)
            seen.append(device.last_written(HEARTBEAT))
        return seen[-1] != seen[-3]

    def wires():
        return device.last_written(SETPOINT), device.last_written(ACTIVE)

    def units(key):
        return unit("g1", f"{key}\n{PATIENT}", POINTS)

    beats = itertools.count(2)
    with running_rig(tmp_path, runtime, "tcp", [device], units) as rig:
        assert not run(4) and wires() == (None, [0])
        rig.order(150_000)
        assert run(15) and wires() == (registers(150), [1])
        device.put(0, registers(70)).put(RUNBACK, [1])
        assert run(4) and wires() == (registers(70), [0])
        device.put(RUNBACK, [0])
        assert run(4) and wires() == (registers(150), [1])
        beats = itertools.repeat(7)
        assert not run(15) and wires()[1] == [0]
        assert "controller_stalled" in rig.process.output()


@pytest.mark.parametrize(("watchdog", "left_mw"), [((), 0), (("heartbeat",), -18)])
def test_a_gateway_that_is_stopped_rests_a_store_that_cannot_tell(tmp_path, watchdog, left_mw):
    device = Device().put(0, registers(-18))
    points = {name: POINTS[name] for name in ("actual", "setpoint", *watchdog)}

    def units(key):
        return unit("g1", f"{key}\n{PATIENT}", points, "low_mw = -20\nhigh_mw = 20")

    with running_rig(tmp_path, "cpython", "tcp", [device], units) as rig:
        rig.run(2)
        rig.order(-18_000)
        rig.run_until(lambda: device.last_written(SETPOINT) == registers(-18))
        rig.process.stop()
    assert device.last_written(SETPOINT) == registers(left_mw)


def test_a_unit_is_not_blamed_for_moves_that_its_setpoint_register_cannot_hold(tmp_path):
    device = Device().put(0, registers(10))
    points = {"actual": holding(0), "setpoint": holding(SETPOINT, "int16")}

    def units(key):
        limits = "low_mw = 4\nhigh_mw = 20\nfollow_timeout_seconds = 10"
        return unit("g1", f"{key}\n{PATIENT}", points, limits)

    with running_rig(tmp_path, "cpython", "tcp", [device], units) as rig:
        for setpoint_kw in (9600, 10_400) * 3:
            rig.order(setpoint_kw)
            rig.run(4)
        assert device.last_written(SETPOINT) == [10]
        assert "not_following" not in rig.process.output()
