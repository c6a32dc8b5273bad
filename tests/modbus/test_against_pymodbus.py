"""The whole gateway against pymodbus: on both runtimes, over TCP and over RTU on a pty."""

import contextlib
import itertools

import pytest
from pymodbus.constants import ExcCodes

from setwatt.modbus.point import ORDERS
from support.modbus_devices import Device, registers
from support.modbus_rig import holding, running_rig, unit
from support.processes import wait_until
from support.sites import PATIENT

# Devices 1 to 4 are units that differ in all that a site file can say. Device 9 is g1's meter.
KINDS = ("float32", "int32", "uint32", "float32")
PLAIN, METER, NARROW = 1, 9, 5
RIGS = [("cpython", "tcp"), ("micropython", "rtu"), ("cpython", "rtu"), ("micropython", "tcp")]
# For slow tests of what lies above the wire: each runtime and each transport once.
on_two_rigs = pytest.mark.parametrize(
    "shared_rig", RIGS[:2], ids="-".join, indirect=True, scope="module"
)


def units(key, g1_timeout):
    tables = []
    for number, (kind, order) in enumerate(zip(KINDS, ORDERS, strict=True), 1):
        keys = f'order = "{order}"' + ("" if kind == "float32" else ", scale = 0.001")
        points = {"actual": holding(0, kind, keys), "setpoint": holding(100, kind, keys)}
        if number == PLAIN:
            points["high_limit"] = holding(2)
            points["low_limit"] = holding(122)  # with the gap, a reply of 253 bytes
            points["frequency"] = holding(0, more=f"device = {METER}")
            points["heartbeat"] = holding(126, "uint16")
        if number == 2:
            points["heartbeat"] = 'table = "coil", address = 3, function = 15'
            points["read_back"] = points["setpoint"]
        more = f"{g1_timeout}\nmax_gap = 120" if number == PLAIN else PATIENT
        tables.append(unit(f"g{number}", f"{key}\ndevice = {number}\n{more}", points))
    narrow = {
        "actual": 'table = "input", address = 7, type = "int16", scale = 0.01, order = "BADC"',
        "online": 'table = "coil", address = 17',
        "breaker": 'table = "discrete", address = 2, invert = true',
        "remote": 'table = "input", address = 8, bit = 9',
        "setpoint": holding(5, "uint16", "scale = 0.1, offset = -50"),
        "heartbeat": 'table = "coil", address = 40',
    }
    limits = "low_mw = -20\nhigh_mw = 20"
    return "".join(tables) + unit("g5", f"{key}\ndevice = {NARROW}\n{PATIENT}", narrow, limits)


def in_registers(number, mw):
    kind = KINDS[number - 1]
    return registers(mw if kind == "float32" else round(1000 * mw), kind, ORDERS[number - 1])


@contextlib.contextmanager
def five_units(folder, runtime, transport, g1_timeout=PATIENT):
    devices = {
        number: Device(number).put(0, in_registers(number, 100.25)) for number in range(1, 5)
    }
    devices[PLAIN].put(2, registers(160.0)).put(122, registers(40.0))
    devices[METER] = Device(METER).put(0, registers(60.0))
    devices[NARROW] = Device(NARROW).put(17, [True], "coil")
    devices[NARROW].put(7, [*registers(-1234, "int16", "BADC"), 0x0200], "input")
    with running_rig(
        folder, runtime, transport, devices.values(), lambda key: units(key, g1_timeout)
    ) as rig:
        rig.devices, rig.transport = devices, transport
        yield rig


@pytest.fixture(scope="module", params=RIGS, ids="-".join)
def shared_rig(request, tmp_path_factory):
    with five_units(tmp_path_factory.mktemp("rig"), *request.param) as rig:
        yield rig


@pytest.fixture(params=RIGS, ids="-".join)
def hasty_rig(request, tmp_path):
    """For tests that sit through many of g1's time-outs. A stall may bring on further ones."""
    with five_units(tmp_path, *request.param, "timeout_ms = 150") as rig:
        rig.run_until(lambda: rig.observed("g1", "frequency")[-1:] == [60_000])
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    shared_rig.cable.fault = None
    shared_rig.devices[METER].put(0, registers(60.0))
    seen = len(shared_rig.observed("g1", "frequency"))
    shared_rig.run_until(lambda: 60_000 in shared_rig.observed("g1", "frequency")[seen:])


def test_every_table_type_and_order_is_read(rig):
    rig.run(1)
    assert [rig.observed(f"g{number}", "actual")[-1] for number in range(1, 5)] == [100_250] * 4
    names = ("actual", "online", "breaker", "remote")
    assert [rig.observed("g5", name)[-1] for name in names] == [-12_340, 1, 1, 1]
    assert (3, 0, 124) in rig.devices[PLAIN].reads
    assert (4, 7, 2) in rig.devices[NARROW].reads


def test_the_order_applies_to_writes_as_well_as_reads(rig):
    rig.run(1)
    for index in range(4):
        rig.order(101_125, index)
    rig.order(-12_000, 4)
    rig.run(2)
    for number in range(1, 5):
        assert (16, 100, in_registers(number, 101.125)) in rig.devices[number].writes
    assert (6, 5, [380]) in rig.devices[NARROW].writes
    assert "setpoint_read_back" not in rig.process.output()


def test_the_heartbeat_counts_in_a_register_and_toggles_a_coil(rig):
    rig.run(4)

    def beats(number, function):
        values = [values[0] for used, _, values in rig.devices[number].writes if used == function]
        return [value for value, _ in itertools.groupby(values)][-3:]  # a retry repeats one

    first = beats(PLAIN, 6)[0]
    assert beats(PLAIN, 6) == [first, first + 1, first + 2]
    assert len(beats(NARROW, 5)) == len(beats(2, 15)) == 3


def test_a_late_reply_is_never_taken_for_the_next(rig):
    """The meter's reading changes while its reply is held, and that comes just before the next."""
    held, meter = [], rig.devices[METER]

    def hold_one(request, reply):
        if rig.cable.device_of(reply) != METER:
            return [reply]
        if not held:
            held.append(reply)
            meter.put(0, registers(59.0))
            return []
        rig.cable.fault = None
        return [held[0], reply]

    meter.put(0, registers(61.0))
    rig.cable.fault = hold_one
    rig.run_until(lambda: rig.observed("g1", "frequency")[-1] == 59_000)
    assert 61_000 not in rig.observed("g1", "frequency")
    assert "late_replies=" in rig.console("links")


def test_a_stray_zero_and_a_long_reply_in_pieces_are_read(rig):
    stray = [b"\0"] if rig.transport == "rtu" else []
    rig.cable.fault = lambda _, reply: [
        *stray,
        *(reply[at : at + 60] for at in range(0, len(reply), 60)),
    ]
    rig.devices[PLAIN].put(122, registers(41.5))
    rig.run_until(lambda: rig.observed("g1", "low_limit")[-1] == 41_500, seconds=3)


@pytest.mark.parametrize("hasty_rig", RIGS[:2], ids="-".join, indirect=True)
def test_a_dead_device_leaves_the_others_their_rate_and_its_value_is_withdrawn(hasty_rig):
    rig = hasty_rig
    before = len(rig.observed("g3", "actual"))
    rig.cable.dead = {METER}
    rig.run(6)
    assert len(rig.observed("g3", "actual")) - before >= 6
    assert rig.observed("g1", "frequency")[-1] is None
    assert "frequency 9 holding 0 float32 ABCD - not read" in rig.console("points g1")
    assert "modbus_no_reply g1 (ACTIVE, new) device 9: no reply" in rig.console("alarms")
    rig.cable.dead = set()
    rig.run_until(lambda: rig.observed("g1", "frequency")[-1] == 60_000)
    rig.run_until(lambda: "modbus_no_reply g1 (cleared" in rig.console("alarms"))


@on_two_rigs
def test_a_float_that_is_no_number_reads_as_none(rig):
    rig.devices[METER].put(0, registers(float("nan")))
    rig.run_until(lambda: "7FC0 0000 not a number" in rig.console("points g1"), seconds=3)
    assert rig.observed("g1", "frequency")[-1] is None


@on_two_rigs
def test_an_exception_is_an_alarm_in_words(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rig.devices[METER], "refusal", lambda *_: ExcCodes.ILLEGAL_ADDRESS)
        rig.run(4)
    assert "holding 0 (frequency): exception 2, illegal data address" in rig.console("alarms")


def test_garbage_is_never_a_reading(hasty_rig):
    rig = hasty_rig

    def spoil(request, reply):
        is_meter = rig.cable.device_of(reply) == METER
        return [reply[:3] + b"\x41" + reply[4:] if is_meter else reply]

    rig.cable.fault = spoil
    before = len(rig.observed("g1", "frequency"))
    rig.run_until(lambda: rig.observed("g1", "frequency")[before:], seconds=2)
    words = "no valid reply; check baud" if rig.transport == "rtu" else "not Modbus TCP"
    rig.run_until(lambda: words in rig.console("alarms"))
    assert set(rig.observed("g1", "frequency")[before:]) == {None}


def test_the_line_is_left_silent_or_the_connection_is_dialled_again(rig):
    if rig.transport == "rtu":
        del rig.cable.gaps_s[:]
        rig.run(2)
        assert min(rig.cable.gaps_s) >= 3.5 * 10 / 19200
        return
    callers, alarms = rig.cable.callers, rig.process.output().count("modbus_no_reply")
    rig.cable.hang_up()
    rig.run(2)
    assert rig.cable.callers > callers
    assert rig.process.output().count("modbus_no_reply") == alarms


@on_two_rigs
def test_a_polling_task_that_dies_is_restarted_with_an_alarm(rig):
    meter = rig.devices[METER]

    def poison_once(request, reply):
        if rig.cable.device_of(reply) == METER:
            meter.put(0, registers(58.0))
        return [reply]

    meter.put(0, registers(46.0))  # the cue for `watched_gateway` to raise
    rig.cable.fault = poison_once
    rig.run_until(lambda: "task_failed: the modbus" in rig.process.output(), seconds=2)
    wait_until(lambda: rig.run(1) or rig.observed("g1", "frequency")[-1] == 58_000)
