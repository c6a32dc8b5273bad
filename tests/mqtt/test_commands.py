"""Commands as the host signs them with cbor2, read by the firmware's own codec."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt.mqtt.commands import MAX_COMMAND_BYTES, CommandReader, RefusedError
from setwatt.mqtt.packets import Message
from setwatt_host.signed_commands import command_topic, sign_command

SECRET = bytes(range(32))
NOW_MS = 1_800_000_000_000
HOUR_MS = 3_600_000
ORDERS = {"setpoint": 101_500}


def signed(orders=ORDERS, secret=SECRET, gateway="site-1", issued_ms=NOW_MS, **options):
    return sign_command(secret, gateway, orders, issued_ms=issued_ms, **options)


def read(payload, reader=None, retained=False, utc_ms=NOW_MS, uptime_ms=HOUR_MS):
    reader = reader or CommandReader(SECRET, ["g1"], accepts_json=False)
    try:
        return reader.read(Message(command_topic("site-1"), payload, retained), utc_ms, uptime_ms)
    except RefusedError as refusal:
        return refusal.args[0]


def test_a_signed_command_goes_to_the_only_unit():
    assert read(signed()) == ("g1", ORDERS)


@pytest.mark.parametrize(
    ("payload", "counter"),
    [
        (signed(secret=bytes(32)), "forged"),
        (signed(gateway="site-2"), "forged"),
        (b'{"setpoint_mw": 101.5}', "forged"),
        (b"", "forged"),
        (signed(issued_ms=NOW_MS - 10_001), "expired"),
        (signed(issued_ms=NOW_MS - 60_001, lifetime_ms=HOUR_MS), "expired"),
        (signed(issued_ms=NOW_MS + 5001), "expired"),
        (signed(unit_id="g9"), "malformed"),
        (signed({"setpoint": 101.5}), "malformed"),
        (signed({"setpoint": True}), "malformed"),
        (signed({"setpoint": "1"}), "malformed"),
        (signed({}), "malformed"),
        (bytes(MAX_COMMAND_BYTES + 1), "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_is_refused_under_its_own_counter(payload, counter):
    assert read(payload) == counter


def test_a_retained_command_is_refused_however_fresh():
    assert read(signed(), retained=True) == "retained"


def test_nothing_is_taken_until_the_clock_is_set():
    assert read(signed(), utc_ms=None) == "expired"


def test_a_command_is_taken_once_and_never_after_a_newer_one():
    reader = CommandReader(SECRET, ["g1"], accepts_json=False)
    assert read(signed(), reader) == ("g1", ORDERS)
    assert read(signed(), reader) == "replayed"
    assert read(signed(issued_ms=NOW_MS - 1), reader) == "replayed"


def test_a_restart_does_not_let_a_command_be_replayed():
    assert read(signed(), utc_ms=NOW_MS + 3000, uptime_ms=1000) == "replayed"


def test_a_command_from_the_future_does_not_lock_out_the_present():
    reader = CommandReader(SECRET, ["g1"], accepts_json=False)
    read(signed(issued_ms=NOW_MS + HOUR_MS), reader)
    assert read(signed(), reader) == ("g1", ORDERS)


def test_with_several_units_a_command_names_one_and_each_counts_apart():
    reader = CommandReader(SECRET, ["g1", "g2"], accepts_json=True)
    assert read(signed(), reader) == read(b'{"setpoint_mw": 1}', reader) == "malformed"
    assert [read(signed(unit_id=unit), reader)[0] for unit in ("g2", "g1")] == ["g2", "g1"]


def test_no_changed_bit_leaves_a_command_valid():
    payload = signed()
    for bit in range(8 * len(payload)):
        changed = (int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload))
        assert read(changed) == "forged", bit


@given(st.binary(max_size=600))
def test_property_no_unsigned_bytes_are_obeyed(payload):
    assert read(payload) in ("forged", "malformed")
