import re

import pytest

from setwatt_host.errors import InputError
from setwatt_host.site.load import load_site
from support.needs import PROJECT
from support.portable.dnp3 import Bench, analog
from support.sites import unit_table

LISTEN = 'listen = "127.0.0.1:20000"\n'
TLS = 'ca = "ca.crt"\ncert = "a.crt"\nkey = "a.key"\n'
MONITOR = '[dnp3.monitor]\naddress = 1024\nmaster = 2\nlisten = "127.0.0.1:20001"\n'
INPUTS = LISTEN + "[dnp3.points.analog_input]\n"


@pytest.fixture
def compiled(tmp_path):
    """The settings of the ISO's master, for a site of two units."""

    def compile_site(keys, addresses="address = 1024\nmaster = 1"):
        units = "".join(unit_table('tcp = "127.0.0.1:502"', f"g{n}", device=n) for n in (1, 2))
        path = tmp_path / "site.toml"
        path.write_text(f'[gateway]\nid = "a"\n[dnp3]\n{addresses}\n{keys}\n{units}')
        return load_site(path).compile()["dnp3"]["masters"][0]

    return compile_site


def indices(settings, group):
    return {row[1]: (row[2], row[3]) for row in settings["points"] if row[0] == group}


def test_the_default_points_keep_their_indices_with_32_for_each_further_unit(compiled):
    settings = compiled(LISTEN)
    for group, names in (
        (40, "setpoint basepoint assignment regulation agc_state"),
        (30, "actual setpoint command frequency low_limit high_limit ramp_rate capability score "
             "agc_state unit_mode"),
        (10, "regulate reserve_pickup max_gen_pickup permit_crossing"),
        (1, "online on_control local_hold alarm"),
    ):  # fmt: skip
        assert indices(settings, group) == {
            32 * unit + index: (unit, name)
            for unit in (0, 1)
            for index, name in enumerate(names.split())
        }


def test_points_can_be_moved_added_and_removed_for_all_units_or_for_one(compiled):
    settings = compiled(
        f"""default_points = false\nunit_offset = 10\n{INPUTS}
        actual = {{}}
        state_of_charge = {{ index = 1 }}
        frequency = {{ index = 2 }}
        [dnp3.unit_points.g2.analog_input]
        actual = {{ index = 500 }}
        frequency = {{ enabled = false }}"""
    )
    assert indices(settings, 40) == {}
    assert indices(settings, 30) == {
        0: (0, "actual"),
        1: (0, "state_of_charge"),
        2: (0, "frequency"),
        11: (1, "state_of_charge"),
        500: (1, "actual"),
    }


def test_scales_offsets_deadbands_and_variations_reach_the_wire(compiled):
    settings = compiled(
        f"""{INPUTS}
        frequency = {{ scale = 0.0001, offset = 60, deadband = 0.05, event_class = 1 }}
        [dnp3.points.analog_output]
        setpoint = {{ scale = 0.1, float_scale = 0.001 }}
        [dnp3.variations]
        analog_event = 2"""
    )
    bench = Bench(units=2, points=settings["points"], variations=settings["variations"])
    bench.ask(5, analog(0, 1015, 2))
    bench.ask(5, analog(0, 101_500, 3))
    bench.ask(5, analog(4, 3, 3))
    assert bench.unit.orders == [{"setpoint": 101_500}, {"setpoint": 101_500}, {"agc_state": 3}]
    bench.change(frequency=60_050)
    bench.change(frequency=60_051)
    assert bench.read("3c0206").objects.hex(" ") == "20 02 28 01 00 03 00 01 fe 01"


def test_a_slow_line_has_longer_to_confirm_and_no_keep_alives(compiled):
    network, line = compiled(LISTEN), compiled('serial = "/dev/ttyS0"\nbaud = 1200')
    assert (network["confirm_timeout_ms"], network["keepalive_ms"]) == (5000, 30_000)
    assert (line["confirm_timeout_ms"], line["keepalive_ms"]) == (28_893, 0)


def test_localhost_becomes_an_address_and_plaintext_can_be_allowed(compiled):
    assert compiled('listen = "localhost:20000"')["listen"] == ["127.0.0.1", 20000]
    assert compiled('listen = "0.0.0.0:20000"\nallow_plaintext = true')["tls"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "give listen, connect or serial"),
        (LISTEN + 'serial = "/dev/ttyS0"', "listen and serial are given; keep one"),
        ('listen = "127.0.0.1"', "has no port"),
        ('listen = "gateway.example:20000"\n' + TLS, "is not an IP address"),
        ('listen = "0.0.0.0:20000"', "set allow_plaintext = true"),
        ('connect = "iso.example:20000"', "set allow_plaintext = true"),
        (LISTEN + 'ca = "ca.crt"', "give cert and key"),
        ('serial = "/dev/ttyS0"\n' + TLS, "a serial line has no TLS"),
        (LISTEN + TLS + 'server_name = "iso"', "only when dialling out"),
        (LISTEN + 'allow_from = ["10.0.0.0/8"]', "is not an IP address"),
        ('serial = 1\nallow_from = ["10.0.0.1"]', "allow_from is for callers"),
        (LISTEN + MONITOR.replace("20001", "20000"), "the monitor is on the ISO's port"),
        (LISTEN + TLS + MONITOR + TLS, "give each its own ca"),
        (LISTEN + MONITOR + 'time_sync = "always"', "dnp3.monitor.time_sync: unknown key"),
        (LISTEN + "default_points = false", "there are no points"),
        (LISTEN + "unit_offset = 8", "is both score of unit g1 and actual of unit g2"),
        (INPUTS + "actual = { index = 1 }", "analog_input 1 is both actual of unit g1 and setp"),
        (INPUTS + "actual = { index = 65535 }", "actual of unit g2 would have index 65567"),
        (INPUTS + "actaul = { index = 20 }", "no point 'actaul'; it has actual, "),
        (INPUTS + "actual = { scael = 0.1 }", "did you mean scale?"),
        (INPUTS + "actual = { scale = 0 }", "actual.scale: 0 is not allowed"),
        (INPUTS + "basepoint = {}", "has no default index"),
        (LISTEN + "[dnp3.unit_points.g3.analog_input]", "'g3', which is no unit; use g1, g2"),
    ],
)
def test_a_mistake_is_named_with_its_mend(compiled, keys, message):
    with pytest.raises(InputError) as caught:
        compiled(keys)
    assert message in str(caught.value)


def test_link_addresses_are_distinct_and_not_reserved(compiled):
    with pytest.raises(InputError, match="both 1"):
        compiled(LISTEN, "address = 1\nmaster = 1")
    with pytest.raises(InputError, match="65519 or less"):
        compiled(LISTEN, "address = 65535\nmaster = 1")


def test_the_manuals_examples_are_valid(compiled):
    examples = re.findall(
        r"```toml\n\[dnp3\]\n(.*?)```", (PROJECT / "docs/reference/dnp3.md").read_text(), re.S
    )
    assert len(examples) > 3
    for example in examples:
        assert compiled(example, addresses="")["points"]
