import re

import pytest

from setwatt_host.errors import InputError
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.site.load import load_site
from support.commands import setwatt
from support.needs import PROJECT
from support.portable.dnp3 import Bench, analog
from support.sites import unit_table

LISTEN = 'listen = "127.0.0.1:20000"\n'
TLS = 'ca = "ca.crt"\ncert = "a.crt"\nkey = "a.key"\n'
MONITOR = '[dnp3.monitor]\naddress = 1024\nmaster = 2\nlisten = "127.0.0.1:20001"\n'
STANDBY = "[dnp3.standby]\n"
KV = 'voltage_setpoint = { table = "holding", address = 110, type = "uint16", scale = 0.01'
GROSS = '{ table = "input", address = 9, type = "int16", unit = "MW" }'
INPUTS = LISTEN + "[dnp3.points.analog_input]\n"


@pytest.fixture
def loaded(tmp_path):
    """A site of two units. The second also has `points`."""

    def load(keys, addresses="address = 1024\nmaster = 1", points="", high_mw=160):
        units = "".join(unit_table('tcp = "127.0.0.1:502"', f"g{n}", device=n) for n in (1, 2))
        for key, share in (("low_mw = 40", 4), ("high_mw = 160", 1), ("regulation_mw = 10", 16)):
            units = units.replace(key, f"{key.split()[0]} = {high_mw / share}")
        path = tmp_path / "site.toml"
        path.write_text(f'[gateway]\nid = "a"\n[dnp3]\n{addresses}\n{keys}\n{units}{points}')
        return load_site(path)

    return load


@pytest.fixture
def compiled(loaded):
    """The settings of the ISO's master."""
    return lambda *keys, **more: loaded(*keys, **more).compile()["dnp3"]["masters"][0]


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
        (LISTEN + STANDBY, "cannot be told from the primary; give it its own master"),
        (LISTEN + STANDBY + 'allow_from = ["10.0.0.1"]', "give each an allow_from"),
        (LISTEN + STANDBY + "master = 1024", "standby: address and master are both 1024"),
        (LISTEN + STANDBY + "master = 2\n" + TLS, "one port has one set of certificates"),
        (LISTEN + STANDBY + 'listen = "0.0.0.0:20001"', "standby: DNP3 on 0.0.0.0:20001 would be"),
        (LISTEN + STANDBY + 'connect = "iso.example"', "has no port"),
        ('connect = "127.0.0.1:1"\n' + STANDBY + "master = 2", "needs a connect of its own"),
        (LISTEN + STANDBY + "master = 2\ntakeover_seconds = 30", "its signal_timeout_seconds, 30"),
        (LISTEN + STANDBY + "mastr = 2", "did you mean master?"),
        (LISTEN + STANDBY + LISTEN.replace("20000", "20001") + MONITOR, "on the ISO's port"),
        (LISTEN + "freeze_minutes = 60", "freeze_minutes is for counters"),
        (LISTEN + "freeze_minutes = 7", "freeze_minutes: 7 is not allowed"),
        (LISTEN + "points.counter.mwh.index = 0", "it has energy_out, energy_in"),
        (LISTEN + "points.counter.energy_out = {}", "has no default index"),
        (LISTEN + "variations.counter = 3", "counter: 3 is not allowed"),
    ],
)
def test_a_mistake_is_named_with_its_mend(compiled, keys, message):
    with pytest.raises(InputError) as caught:
        compiled(keys)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (KV + " }", "give the kV that the ISO may ask for, as limits = [low, high]"),
        (KV + ", limits = [142, 135] }", "as limits = [low, high]"),
        (KV + ", limits = 142 }", "voltage_setpoint.limits: "),
        (KV + ", limits = [0, 142] }", "the 0 kV of a master that has no data"),
        (KV + ", limits = [700, 800] }", "700.000 kV does not fit the uint16 register; correct"),
        (KV.replace("110", "100") + ", limits = [1, 2] }", "share holding 100"),
        (
            f"{KV}, limits = [1, 2] }}\n{KV.replace('voltage', 'reactive')}, limits = [1, 2] }}",
            "keep one",
        ),
        (
            'reactive = { table = "input", address = 9, type = "int16", limits = [1, 2] }',
            "remove it",
        ),
        (f"analogs.voltage = {GROSS}", "voltage is one of the gateway's own points"),
        (f'analogs."Gross MW" = {GROSS}', "'Gross MW' cannot name a point"),
        (f"analogs.gross = {GROSS.replace('MW', 'm³/s')}", "up to 8 ASCII characters"),
        ('analogs.gross = { table = "input", address = 9, type = "int16" }', "unit"),
        ('analogs.gross = { table = "coil", address = 9, unit = "MW" }', "gross: this is a number"),
        (f'analogs.a = {GROSS}\nbinaries.a = {{ table = "coil", address = 1 }}', "rename one"),
        ("".join(f"analogs.a{n} = {GROSS}\n" for n in range(65)), "64"),
    ],
)
def test_a_mistake_in_a_further_point_is_named_with_its_mend(compiled, points, message):
    with pytest.raises(InputError) as caught:
        compiled(LISTEN, points=points)
    assert message in str(caught.value) and "\n" not in str(caught.value)


def test_a_point_that_one_unit_declares_or_maps_is_served_for_that_unit_alone(compiled):
    points = f"analogs.gross = {GROSS}\n{KV}, limits = [135, 142] }}"
    settings = compiled(INPUTS + "gross = { index = 20 }", points=points)
    further = {index: point for index, point in indices(settings, 30).items() if index % 32 > 10}
    assert further == {46: (1, "voltage_setpoint"), 52: (1, "gross")}
    with pytest.raises(InputError, match="has no point 'gross'"):
        compiled(LISTEN + "unit_points.g1.analog_input.gross.index = 20", points=points)


def test_the_standby_has_the_primarys_keys_but_for_its_own(loaded):
    keys = f'{LISTEN}{TLS}allow_from = ["10.0.0.1"]\nfragment_bytes = 300\n{STANDBY}serial = 1'
    primary, standby = loaded(keys).compile()["dnp3"]["masters"]
    assert [standby[key] for key in ("listen", "tls", "allow_from")] == [None, None, []]
    assert all(standby[key] == primary[key] for key in ("points", "fragment_bytes", "master"))
    assert (standby["serial"]["serial"], standby["takeover_ms"]) == (1, 10_000)


@pytest.mark.parametrize("high_mw", [0.1, 2, 20, 160, 999, 1300])
def test_by_default_any_unit_reports_a_move_of_1_per_cent_but_not_its_meters_last_digits(
    loaded, high_mw
):
    site, high_kw = loaded(LISTEN, high_mw=high_mw), round(1000 * high_mw)
    bench = Bench(units=2, points=site.compile()["dnp3"]["masters"][0]["points"])
    for kw, is_event in (
        (high_kw, True),
        (high_kw - high_kw // 10_001, False),
        (high_kw * 99 // 100, True),
    ):
        bench.change(actual=kw)
        assert bool(bench.drain("3c0306")[0].objects) == is_event
    assert bench.read("1e0100 0000").objects[7:] == b"\1" + kw.to_bytes(4, "little")
    assert not list(site.dnp3.warnings([unit.served() for unit in site.units]))


@pytest.mark.parametrize(
    ("keys", "high_mw", "warning"),
    [
        (
            "variations.analog_output = 2",
            160,
            "setpoint of unit g1 ends at 32.767 MW; give it scale = 0.01",
        ),
        (
            "variations.analog_event = 2",
            1300,
            "actual of unit g1 ends at 32.767 MW; give it scale = 0.1",
        ),
        ("variations.analog_input = 4", 2, "frequency of unit g1 ends at 32.767 Hz"),
        ("points.analog_output.setpoint.scale = 0.1", 0.1, "steps of 0.1; give it scale = 0.001"),
    ],
)
def test_check_warns_of_integers_that_do_not_suit_the_unit(
    loaded, tmp_path, keys, high_mw, warning
):
    loaded(LISTEN + keys, high_mw=high_mw)
    generate_keys(tmp_path / "keys", "a")
    assert warning in " ".join(setwatt("check", tmp_path / "site.toml").output.split())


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


def test_the_manuals_further_points_are_valid(compiled):
    manual = (PROJECT / "docs/reference/dnp3.md").read_text()
    own, order = re.findall(r"```toml\n(\[unit.modbus.points.*?)```", manual, re.S)
    assert indices(compiled(LISTEN, points=own), 1)[42] == (1, "line_breaker")
    assert indices(compiled(LISTEN, points=order.split("\n")[1]), 40)[38] == (1, "voltage_setpoint")
