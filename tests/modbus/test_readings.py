"""What the ISO and the technician are told of a register that holds no reading."""

import pytest

from support.modbus_devices import Device, registers
from support.modbus_rig import holding, running_rig, unit
from support.sites import PATIENT

POINTS = {
    "actual": holding(0, "uint16", "scale = 0.01, no_value = [9999]"),
    "frequency": holding(1, "float32", "no_value = [59.5]"),
    "high_limit": holding(3, "int16"),
    "setpoint": holding(100),
}


@pytest.fixture
def rig(tmp_path, runtime):
    device = Device().put(0, [10_000, *registers(60.0), 999])

    def units(key):
        return unit("g1", f"{key}\n{PATIENT}", POINTS)

    with running_rig(tmp_path, runtime, "tcp", [device], units) as rig:
        rig.device = device
        yield rig


def test_a_code_for_no_value_or_an_impossible_value_is_no_reading(rig):
    for name, address, words, cause in (
        ("actual", 0, [0xFFFF], "reads FFFF, a code for no value"),
        ("actual", 0, [9999], "reads 270F, a code for no value"),
        ("actual", 0, [30_000], "reads 300.000 MW, outside -40.000 MW to 200.000 MW"),
        ("frequency", 1, registers(59.5), "reads 426E 0000, a code for no value"),
        ("frequency", 1, registers(600.0), "reads 600.000 Hz, outside 45.000 Hz to 65.000 Hz"),
        ("high_limit", 3, [0x8000], "reads 8000, a code for no value"),
    ):
        rig.device.put(address, words)
        rig.run(4)
        assert rig.observed("g1", name)[-3:] == [None] * 3
        assert f"holding {address} ({name}) {cause}" in rig.console("alarms")
        rig.device.put(0, [10_000, *registers(60.0), 999])
        rig.run(2)
        assert "modbus_bad_value g1 (cleared" in rig.console("alarms")
    # A controller's limit may lie far beyond the site's, which then holds.
    assert rig.observed("g1", "high_limit")[-1] == 999_000


def test_a_machine_at_rest_has_no_frequency_and_that_is_no_fault(rig):
    rig.device.put(1, registers(0.0))
    rig.run(5)
    assert rig.observed("g1", "frequency")[-1] is None
    assert "modbus_bad_value" not in rig.process.output()
