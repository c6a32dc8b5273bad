from setwatt.mqtt.json_commands import read_json_command
from support.portable import Rng, cases, raises


def test_megawatts_become_exact_kilowatts():
    for text, kilowatts in (
        ("101.5", 101_500),
        ("-0.001", -1),
        ("7", 7000),
        ("1.0e2", 100_000),
        ("12345E-2", 123_450),
        ("100.12349999999999", 100_123),
        ("100.1235", 100_124),
    ):
        payload = ('{"setpoint_mw": %s}' % text).encode()
        assert read_json_command(payload) == (None, {"setpoint": kilowatts}), text


def test_a_command_may_name_its_unit_and_hold_several_orders():
    payload = b'{\r\n "unit":"g2", "regulate": false,\t"agc_state": "TRIPPED" }\n'
    assert read_json_command(payload) == ("g2", {"regulate": 0, "agc_state": 3})


def test_what_is_not_plainly_an_order_is_refused():
    for payload in (
        b'{"setpoint_mw": 101,5}',
        b'{"setpoint_mw": "101.5"}',
        b'{"setpoint_mw": NaN}',
        b'{"setpoint_mw": null}',
        b'{"setpoint_mw": true}',
        b'{"setpoint_mw": 1e999}',
        b'{"setpoint_mw": 10 1}',
        b'{"setpoint_mw": 1, "setpoint_mw": 2}',
        b'{"setpoint_kw": 101500}',
        b'{"setpoint_mw": {"value": 1}}',
        b'{"setpoint_mw": 101',
        b'{"regulate": 1}',
        b'{"unit": "g1"}',
        b"{}",
    ):
        with raises(ValueError):
            read_json_command(payload)


def test_property_damage_gives_a_value_error_or_whole_numbers():
    for seed in range(cases(500)):
        rng = Rng(seed)
        payload = bytearray(b'{"unit": "g1", "setpoint_mw": -101.5e0, "regulate": true}')
        for _ in range(rng.between(1, 3)):
            payload[rng.between(0, len(payload) - 1)] = rng.choice(b'"{},:e-.9 \x00\xff\n')
        try:
            orders = read_json_command(bytes(payload))[1]
        except ValueError:
            continue
        assert orders and all(type(value) is int for value in orders.values()), seed


def test_a_command_may_order_mvar_or_kv():
    assert read_json_command(b'{"reactive_setpoint_mvar": -12.5}')[1] == {
        "reactive_setpoint": -12_500
    }
    assert read_json_command(b'{"voltage_setpoint_kv": 138.2}')[1] == {"voltage_setpoint": 138_200}
