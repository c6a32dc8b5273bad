import pytest

from setwatt_host.errors import InputError
from setwatt_host.site.load import load_site
from support.modbus_rig import holding, unit
from support.needs import PROJECT
from support.sites import dnp3_table

TCP, SERIAL = 'tcp = "127.0.0.1:502"', 'serial = "/dev/ttyUSB1"'
POINTS = {"actual": holding(0), "setpoint": holding(100)}
WITH_DEADBAND = "low_mw = 40\nhigh_mw = 160\ndeadband_mw = 0.5"


@pytest.fixture
def load(tmp_path):
    def load(*units):
        path = tmp_path / "site.toml"
        path.write_text('[gateway]\nid = "site-1"\n' + dnp3_table(20000) + "".join(units))
        return load_site(path)

    return load


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "give one of tcp"),
        (f"{TCP}\n{SERIAL}", "give one of tcp"),
        (f"{TCP}\nbaud = 19200", "baud is for a serial line"),
        (f'{SERIAL}\nframing = "tcp"', "carries RTU frames"),
        (f"{SERIAL}\ndevice = 0", "use 1 to 247"),
        (f"{TCP}\npoll_ms = 300", "100, 200, 250, 500, 1000 or 2000"),
        (f"{TCP}\nstale_seconds = 1", "longer than poll_ms"),
        (f"{TCP}\nwrite_deadband_mw = 0.5", "not below the unit's deadband_mw"),
    ],
)
def test_a_bad_bus_is_explained(load, keys, words):
    with pytest.raises(InputError, match=words):
        load(unit("g1", keys, POINTS, WITH_DEADBAND))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("actaul", holding(0), "did you mean actual"),
        ("actual", holding(0, more='oder = "CDAB"'), "did you mean order"),
        ("actual", 'table = "holding", address = 0', "type is missing"),
        ("actual", 'table = "coil", address = 0', "points.actual: this is a number, not a bit"),
        ("actual", holding(65535), "takes two registers"),
        ("actual", holding(400001), "400001 is holding register 0"),
        ("actual", holding(0, more="scale = 0"), "scale is zero"),
        ("actual", holding(0, more="invert = true"), "invert is for online"),
        ("actual", holding(0, more="function = 16"), "points that are written"),
        ("online", holding(4, "uint16", "scale = 2"), "has no unit"),
        ("actual", holding(0, "uint16", "no_value = [65536]"), "65536 cannot be in a uint16"),
        ("actual", holding(0, "uint16", "no_value = [655.35]"), "before any scale"),
        ("actual", holding(0, more="no_value = [1e39]"), "cannot be in a float32"),
        ("actual", holding(0, more="scale_factor = 1"), "the point's own address"),
        ("actual", holding(40080, more="scale_factor = 2"), "is the address of a register"),
        ("frequency", holding(2, more="percent_of_mw = 2"), "is for points in MW"),
        ("online", holding(4, "uint16", "scale_factor = 5"), "remove scale_factor"),
        ("online", 'table = "coil", address = 4, no_value = [1]', "remove no_value"),
        ("setpoint", holding(100, more="no_value = [0]"), "points that are read"),
        ("setpoint", holding(100, "int16", "percent_of_mw = 0.1"), "cannot hold the unit's range"),
        ("online", holding(4, "bit"), "bit is missing"),
        ("online", holding(4, "int32", "bit = 3"), "bit does not go with int32"),
        ("online", 'table = "coil", address = 4, type = "int16"', "holds single bits"),
        ("heartbeat", holding(4, "bit", "bit = 3"), "would clear the other 15"),
        ("heartbeat", holding(101, "uint16"), "setpoint and heartbeat share holding 101"),
        ("setpoint", holding(1), "actual and setpoint share holding 1"),
        ("setpoint", 'table = "input", address = 9, type = "int16"', "cannot be written"),
        ("setpoint", holding(100, more="function = 6"), "function 6 writes one register"),
        ("setpoint", holding(100, more="function = 15"), "does not write the holding table"),
        ("setpoint", holding(100, "int16", "scale = 0.001"), "40.000 MW does not fit the int16"),
        ("setpoint", holding(100, "uint16", "offset = 50"), "cannot hold the unit's range"),
        ("setpoint", holding(100, "int16", "scale = 1000"), "more than the unit's whole range"),
    ],
)
def test_a_bad_point_is_explained(load, name, keys, words):
    with pytest.raises(InputError, match=words):
        load(unit("g1", TCP, POINTS | {name: keys}))


def test_two_units_may_not_write_one_register(load):
    with pytest.raises(InputError, match="g1's setpoint and g2's setpoint share holding 100"):
        load(unit("g1", TCP, POINTS), unit("g2", TCP, POINTS))


def test_units_may_share_a_meter_and_a_setpoint_may_be_read_back(load):
    second = POINTS | {"setpoint": holding(102), "read_back": holding(102)}
    site = load(
        unit("g1", TCP, POINTS), unit("g2", TCP, second), unit("g3", f"{TCP}\ndevice = 2", POINTS)
    )
    assert [each["measured"] for each in site.compile()["units"]] == [["actual"]] * 3


def test_units_on_one_line_must_agree_on_it(load):
    with pytest.raises(InputError, match=r"share /dev/ttyUSB1 but differ in modbus\.baud"):
        load(unit("g1", SERIAL, POINTS), unit("g2", f"{SERIAL}\ndevice = 2\nbaud = 19200", POINTS))


def test_the_write_deadband_is_a_tenth_of_the_units(load):
    (compiled,) = load(unit("g1", TCP, POINTS, WITH_DEADBAND)).compile()["units"]
    assert compiled["modbus"]["write_deadband_kw"] == 50


def test_scales_are_exact_in_each_points_own_unit(load):
    points = POINTS | {"frequency": holding(2, "int16", "scale = 0.0001, offset = 60")}
    points["state_of_charge"] = holding(3, "uint16", "scale = 0.01")
    _, frequency, charge, _ = load(unit("g1", TCP, points)).units[0].modbus.firmware_points()
    assert frequency.text(frequency.decode((-170).to_bytes(2, signed=True))) == "59.983 Hz"
    assert charge.text(charge.decode((5550).to_bytes(2))) == "55.5 %"


@pytest.mark.parametrize(
    ("name", "keys", "reading"),
    [
        ("actual", "scale = 0.002", None),
        ("actual", "scale = 0.002, no_value = []", 131_070),
        ("online", "", 1),
        ("online", "no_value = [-1]", None),
    ],
)
def test_ffff_is_no_measurement_but_a_true_flag_unless_the_site_says(load, name, keys, reading):
    site = load(unit("g1", TCP, POINTS | {name: holding(4, "uint16", keys)}))
    points = {point.name: point for point in site.units[0].modbus.firmware_points()}
    assert points[name].reading(b"\xff\xff") == reading


def test_the_example_in_the_docs_is_a_valid_unit(load):
    example = (PROJECT / "docs/reference/modbus.md").read_text().split("```toml")[1].split("```")[0]
    site = load(unit("g1", "", {}).split("[unit.modbus]")[0] + example)
    assert site.units[0].modbus.measured() == ["actual", "frequency", "breaker", "remote"]
