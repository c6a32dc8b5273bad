"""Ports and connections that are missing, half open or of another kind."""

import json

import pytest
import serial

from setwatt.platform.uart import open_rs485, open_uart
from setwatt_host.demo.registers import RegisterBank, RegisterServer
from support.commands import setwatt
from support.micropython import run_micropython
from support.modbus_devices import Device, registers, serving
from support.modbus_rig import holding, running_rig, unit
from support.needs import PROJECT
from support.processes import pty_pair, wait_until
from support.relay import Relay
from support.sites import PATIENT, dnp3_table, start_gateway, unit_table, write_site

LINE = {"baud": 9600, "parity": "none", "stop_bits": 1}


def site_on(folder, modbus):
    return write_site(folder, dnp3_table() + unit_table(modbus))


def test_a_serial_port_that_is_plugged_in_late_is_taken_up(processes, tmp_path, runtime):
    site = site_on(tmp_path, 'serial = "tty-a"\nbaud = 115200')
    start_gateway(processes, site, runtime).wait_for("modbus_no_reply: device 1: no such file")
    bank = RegisterBank()
    with RegisterServer([bank], str(pty_pair(processes, tmp_path)[1])):
        wait_until(lambda: bank.requests, "a poll")
        wait_until(lambda: "100.000 MW" in setwatt("console", site, "-c", "points").stdout)


def test_a_half_open_connection_is_dialled_again_with_rtu_frames_inside(
    processes, tmp_path, runtime
):
    device = Device().put(0, registers(100.0))
    with serving([device], rtu=True) as port, Relay(port) as relay:
        keys = f'tcp = "127.0.0.1:{relay.port}"\nframing = "rtu"\ntimeout_ms = 100\npoll_ms = 100'
        site = site_on(tmp_path, keys)
        start_gateway(processes, site, runtime)
        wait_until(lambda: device.reads, "a poll")
        relay.go_silent()
        device.put(0, registers(123.0))
        wait_until(lambda: "123.000 MW" in setwatt("console", site, "-c", "points").stdout)
        assert relay.connections > 1


def test_the_heartbeat_stops_with_the_control_cycle(tmp_path):
    device = Device().put(0, registers(100.0) + registers(60.0))
    points = {"actual": holding(0), "frequency": holding(2), "setpoint": holding(100)}
    points["heartbeat"] = holding(102, "uint16")
    with running_rig(
        tmp_path, "cpython", "tcp", [device], lambda key: unit("g1", f"{key}\n{PATIENT}", points)
    ) as rig:
        rig.run(2)
        rig.order(100_000)
        rig.run(2)
        device.put(2, registers(47.0))  # the cue for `watched_gateway` to fail in every cycle
        rig.run_until(lambda: "task_failed: the cycle" in rig.process.output(), seconds=2)
        beat, polls = device.last_written(102), len(device.reads)
        # A slow reply makes polls start earlier, which can leave one second without any.
        rig.run_until(lambda: len(device.reads) >= polls + 2, seconds=3)
        assert beat and device.last_written(102) == beat


@pytest.mark.parametrize(
    "uptime_ms", [0, 2**30 - 3, 400 * 86_400_000], ids=["day 0", "tick wrap", "day 400"]
)
def test_nothing_allocates_or_yields_while_the_rs485_driver_is_on(uptime_ms):
    result = run_micropython(PROJECT / "tests/support/portable/rs485_sends.py", uptime_ms)
    assert result.returncode == 0, result.stdout + result.stderr
    outcomes = json.loads(result.stdout)
    assert outcomes["short"] == outcomes["long"] == ["on", "write", "sent", "off", "other task"]
    assert outcomes["stuck"] == ["on", "write", "off", "OSError"]
    assert outcomes["cancelled"] == ["on", "write", "sent", "off", "other task", "CancelledError"]


def test_rs485_mode_is_asked_of_the_kernel(serial_cable, monkeypatch):
    asked = []
    monkeypatch.setattr(
        serial.Serial, "_set_rs485_mode", lambda _, settings: asked.append(settings)
    )
    open_rs485(LINE | {"serial": str(serial_cable[0])}).close()
    assert (asked[0].rts_level_for_tx, asked[0].rts_level_for_rx) == (True, False)


def test_a_port_without_rs485_mode_says_so_and_is_left_free(serial_cable):
    for _ in range(2):
        with pytest.raises(OSError, match="no RS-485 mode"):
            open_rs485(LINE | {"serial": str(serial_cable[0])})


def test_a_uart_number_on_linux_says_what_to_give():
    with pytest.raises(OSError, match="give the port's path"):
        open_uart(LINE | {"serial": 1})
