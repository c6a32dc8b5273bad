"""One bad reply costs one poll, whatever the device's habits. An alarm names the true cause."""

import contextlib
import time

import pytest

from support.modbus_devices import Device, registers
from support.modbus_rig import holding, running_rig, unit
from support.processes import free_port
from support.sites import dnp3_table, start_gateway, write_site

# Two reads of one size, so that an RTU reply to either would pass for the other's.
POINTS = {"actual": holding(0), "frequency": holding(70), "setpoint": holding(100)}


@pytest.fixture
def start(tmp_path, runtime):
    def start_with(transport, keys="", timeout_ms=400):
        def units(key):
            return unit("g1", f"{key}\ntimeout_ms = {timeout_ms}\n{keys}", POINTS)

        device = Device().put(0, registers(100.0)).put(70, registers(60.0))
        rig = stack.enter_context(running_rig(tmp_path, runtime, transport, [device], units))
        rig.device = device
        return rig

    with contextlib.ExitStack() as stack:
        yield start_with


def assert_undisturbed(rig):
    rig.device.put(0, registers(100.5))
    rig.run(3)
    assert set(rig.observed("g1", "actual")) == {100_000, 100_500}
    assert set(rig.observed("g1", "frequency")) == {60_000}
    assert "alarm modbus" not in rig.process.output()


@pytest.mark.parametrize("is_on_control", [True, False])
def test_a_lost_rtu_reply_on_a_device_that_ignores_odd_reads(start, is_on_control):
    rig, to_lose = start("rtu"), [0]

    def picky(request, reply):
        address, count = request[3], request[5]
        if request[1] == 3 and address in to_lose:
            to_lose.clear()
            return []
        return [reply] if request[1] != 3 or (address in (0, 70) and count == 2) else []

    rig.run(1)
    if is_on_control:
        rig.order(100_000)
    rig.cable.fault = picky
    rig.run_until(lambda: not to_lose)
    assert_undisturbed(rig)


@pytest.mark.parametrize("timeouts", [1.5, 2.5, 5.5])
@pytest.mark.parametrize("runtime", ["cpython"])
def test_a_slow_rtu_device_that_queues_requests_never_has_its_replies_mixed_up(start, timeouts):
    rig = start("rtu", timeout_ms=40)
    rig.run_until(lambda: rig.observed("g1", "frequency"))
    rig.cable.fault = lambda _, reply: time.sleep(0.04 * timeouts) or [reply]
    rig.run(12)
    rig.cable.fault = None
    rig.device.put(0, registers(100.5))
    rig.run_until(lambda: rig.observed("g1", "actual")[-1] == 100_500)
    assert 60_000 not in rig.observed("g1", "actual")


@pytest.mark.parametrize("ignores_odd_reads", [True, False])
@pytest.mark.parametrize("runtime", ["micropython"])
def test_an_rtu_device_comes_back_from_an_outage(start, ignores_odd_reads):
    rig = start("rtu", timeout_ms=60)
    rig.cable.fault = lambda ask, reply: [] if ignores_odd_reads and ask[5] != 2 else [reply]
    rig.run_until(lambda: rig.observed("g1", "frequency"))
    rig.cable.dead = {1}
    rig.run(40)
    rig.cable.dead = set()
    rig.run_until(lambda: rig.observed("g1", "actual")[-1], 40 if ignores_odd_reads else 18)


def test_a_tcp_connection_that_slips_one_reply_behind_is_dialled_again(start):
    rig, held = start("tcp"), []

    def slip(request, reply):
        if rig.cable.callers > 1:
            return [reply]
        held.append(reply)
        return held[-2:-1]

    rig.run(1)
    rig.cable.fault = slip
    rig.run(1)
    assert_undisturbed(rig)


def test_a_device_that_answers_under_another_number_is_said_to(start):
    rig = start("tcp")
    rig.cable.fault = lambda _, reply: [reply[:6] + b"\xff" + reply[7:]]
    rig.run_until(lambda: "modbus_no_reply" in rig.process.output())
    assert "the reply is from device 255; set device" in rig.process.output()


def test_a_device_is_left_alone_after_a_connect(start):
    rig, asked_s = start("tcp", "connect_pause_ms = 700"), []
    rig.run(1)
    rig.cable.fault = lambda _, reply: asked_s.append(time.monotonic()) or [reply]
    hung_up_s = time.monotonic()
    rig.cable.hang_up()
    assert_undisturbed(rig)
    assert asked_s[0] - hung_up_s >= 0.7


def test_a_port_that_cannot_be_opened_gets_advice_that_fits(processes, tmp_path, runtime):
    tables = unit("g1", f'tcp = "127.0.0.1:{free_port()}"', POINTS)
    tables += unit("g2", f'serial = "{tmp_path}/unplugged"', POINTS)
    gateway = start_gateway(processes, write_site(tmp_path, dnp3_table() + tables), runtime)
    gateway.wait_for("connection refused; check the port, and that the server is running")
    gateway.wait_for("no such file or device; check the path, and that it is plugged in")
