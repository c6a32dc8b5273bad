"""A SunSpec battery, from `probe` to a running gateway. pysunspec2 says what its registers mean."""

import contextlib
import tomllib

import pytest
from pymodbus.constants import ExcCodes

from support.commands import setwatt, setwatt_json
from support.modbus_devices import Device, serving
from support.modbus_rig import holding, running_rig, unit
from support.needs import PROJECT
from support.sites import PATIENT, dnp3_table, write_site
from support.sunspec import BATTERY, SunSpecBattery

EXAMPLE = (PROJECT / "examples/sunspec-battery/site.toml").read_text()
LIMITS = "low_mw = -2\nhigh_mw = 2\nstorage = true"
PRESETS = ["WSetMod", "WSetPctRvrt", "WSetEnaRvrt", "WSetRvrtTms"]
IN_WATTS = BATTERY | {704: BATTERY[704] | {"WSet": 0, "WSetRvrt": 7, "WSet_SF": 1, "WSetMod": 0}}


def battery_unit(key, tables=EXAMPLE):
    head = unit("g1", f"{key}\n{PATIENT}", {}, LIMITS).partition("[unit.modbus.points]")[0]
    return head + tables[tables.index("[unit.modbus.points]") :]


def probed(folder, device, run=setwatt_json, tables=None, status=1):
    """What `probe` says of a site whose points are, unless given, a first guess."""
    guess = unit("g1", "", {"actual": holding(200), "setpoint": holding(202)})
    with serving([device]) as port:
        site = write_site(
            folder, dnp3_table() + battery_unit(f'tcp = "127.0.0.1:{port}"', tables or guess)
        )
        result = run("probe", site, status=status)
    assert device.writes == []
    return result["units"][0] if run is setwatt_json else result.stdout


@pytest.fixture
def drive(tmp_path, runtime):
    def start(battery, tables=EXAMPLE):
        rig = stack.enter_context(
            running_rig(tmp_path, runtime, "tcp", [battery], lambda key: battery_unit(key, tables))
        )
        rig.run(2)
        return rig

    with contextlib.ExitStack() as stack:
        yield start


def test_probe_prints_the_points_of_the_shipped_example(tmp_path):
    printed = probed(tmp_path, SunSpecBattery(), setwatt)
    assert "SunSpec device: Acme Store 2000, with models 1, 701, 702, 704, 713, 715" in printed
    pasted = printed[printed.index("[unit.modbus.points]") :].partition("\nNothing was")[0]
    shipped = tomllib.loads(EXAMPLE)["unit"][0]["modbus"]
    assert tomllib.loads(pasted)["unit"]["modbus"] == {
        table: shipped[table] for table in ("points", "presets")
    }


def test_probe_reads_the_example_through_its_scale_factors(tmp_path):
    found = probed(tmp_path, SunSpecBattery(), tables=EXAMPLE, status=0)
    values = {point["name"]: point["value"] for point in found["points"]}
    expected = {"actual": -0.5, "frequency": 59.98, "state_of_charge": 55.5, "remote": 1}
    assert expected.items() <= values.items()
    assert "[unit.modbus" not in probed(tmp_path, SunSpecBattery(), setwatt, EXAMPLE, 0)


def test_probe_refuses_a_setpoint_whose_scale_factor_leaves_it_too_small(tmp_path):
    battery = SunSpecBattery(BATTERY | {704: BATTERY[704] | {"WSetPct_SF": -3}})
    assert "setpoint: cannot hold the unit's range" in probed(tmp_path, battery, setwatt, EXAMPLE)


@pytest.mark.parametrize("base", [0, 50000])
def test_an_older_inverter_gives_its_readings_and_no_guess_at_a_setpoint(tmp_path, base):
    models = {1: {"Mn": "A\x1b[2J"}, 103: {"W": 9, "W_SF": 0, "Hz": 6000}, 123: {}}
    models[124] = {"ChaState": 50, "ChaState_SF": 0}
    found = probed(tmp_path, SunSpecBattery(models, base))["sunspec"]
    assert (found["maker"], list(found["points"])) == ("A?[2J", ["actual", "state_of_charge"])
    assert "maker's manual" in found["notes"][0]


def test_another_device_is_not_taken_for_one(tmp_path):
    assert probed(tmp_path, Device())["sunspec"] is None


def test_it_is_set_up_then_given_its_setpoint_and_only_then_enabled(drive):
    battery = SunSpecBattery()
    controls, rig = battery.models[704], drive(battery)
    assert rig.observed("g1", "actual")[-1] == -500
    assert (controls.WSetEna.value, set(battery.writes) - {"WSetEna"}) == (0, set())
    del battery.writes[:]
    rig.order(-1500)
    rig.run(12)
    assert battery.writes[:5] == [*PRESETS, "WSetPct"] and battery.writes.count("WSetMod") == 1
    assert battery.writes.count("WSetPct") >= 3  # which holds the revert off
    assert [controls.points[name].value for name in PRESETS] == [0, 0, 1, 60]
    assert (controls.WSetPct.cvalue, controls.WSetEna.value) == (-75, 1)

    # It restarts with its factory settings, and with other scale factors.
    controls.WSetRvrtTms.value, controls.WSetEna.value, controls.WSetPct_SF.value = 0, 0, -2
    battery.models[701].W.value, battery.models[701].W_SF.value = -1500, 3
    del battery.writes[:]
    rig.cable.hang_up()
    rig.run(3)
    assert battery.writes[:5] == [*PRESETS, "WSetPct"]
    assert (controls.WSetPct.value, controls.WSetEna.value) == (-7500, 1)
    assert set(rig.observed("g1", "actual")) == {-500, -1500}


def test_what_probe_prints_for_a_setpoint_in_watts_drives_it(tmp_path, drive):
    printed = probed(tmp_path, SunSpecBattery(IN_WATTS), setwatt)
    battery = SunSpecBattery(IN_WATTS)
    rig = drive(battery, printed.partition("\nNothing was")[0])
    rig.order(1234)
    rig.run(2)
    controls = battery.models[704]
    assert (controls.WSet.cvalue, controls.WSetMod.value) == (1_234_000, 1)
    assert (controls.WSetRvrt.value, controls.WSetEna.value) == (0, 1)


@pytest.mark.parametrize("fault", ["a refused preset", "no scale factor"])
def test_it_gets_no_setpoint_enable_or_heartbeat_unless_all_is_in_place(drive, fault):
    battery = SunSpecBattery()
    controls, words = battery.models[704], "scale factor is unknown"
    if fault == "no scale factor":
        controls.WSetPct_SF.value = -0x8000
    else:
        battery.refused["WSetRvrtTms"] = ExcCodes.ILLEGAL_VALUE
        words = "preset revert_time at holding 40308: exception 3"
    rig = drive(battery)
    rig.order(1000)
    rig.run(6)
    assert not {"WSetPct", "ControllerHb"} & set(battery.writes) and controls.WSetEna.value == 0
    assert words in rig.console("alarms")
    controls.WSetPct_SF.value = -1
    battery.refused.clear()
    rig.run(3)
    assert (controls.WSetPct.value, controls.WSetEna.value) == (500, 1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("value = 60", "value = 10", "at least three times refresh_seconds"),
        ("value = 60", "value = -60", "does not fit the uint32"),
        (", value = 60", "", "value"),
        ("value = 60", "value = 60, scale = 2", "remove scale"),
        ("address = 40308", "address = 40305", "setpoint and revert_time share holding 40305"),
        ("address = 40308", "address = 40333", "share holding 40333"),
        ('revert_time = { table = "holding"', 'revert_time = { table = "input"', "be written"),
    ],
)
def test_a_mistake_in_a_preset_gets_one_message(tmp_path, old, new, words):
    assert old in EXAMPLE
    tables = battery_unit('tcp = "127.0.0.1:502"', EXAMPLE.replace(old, new))
    assert words in setwatt("check", write_site(tmp_path, dnp3_table() + tables), status=2).output
