"""The built image, under real MicroPython, from the board's own main.py."""

import itertools
import json
import os
import socket
import struct
import threading

import pytest

from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.provision.image import build_image
from setwatt_host.site.load import load_site
from setwatt_host.testbed.master import Dnp3Master
from support.board import AGES_MS, Board
from support.commands import setwatt
from support.mqtt_tap import Tap
from support.processes import pty_pair, wait_until
from support.sites import dnp3_table, unit_table, write_site


def image_of(folder, tables, **replaced):
    return build_image(load_site(write_site(folder, tables))).pack(replaced)


def plain_site(unit, board=""):
    return f"[board]\n{board}\n" + dnp3_table() + unit_table(unit.tcp)


@pytest.mark.parametrize("age", AGES_MS)
def test_the_image_boots_and_follows_a_setpoint_from_uart_to_rs485(
    tmp_path, processes, mosquitto, age
):
    iso_end, dnp3_uart = pty_pair(processes, tmp_path, "dnp3")
    unit_end, modbus_uart = pty_pair(processes, tmp_path, "modbus")
    site = write_site(
        tmp_path,
        f"""
        [board]
        model = "waveshare-esp32-s3-eth"
        [dnp3]
        serial = 2
        address = 1024
        master = 1
        [mqtt]
        url = "{mosquitto.url}"
        """
        + unit_table("serial = 1\nbaud = 115200"),
    )
    setwatt("image", site, "--out", tmp_path / "site.img")
    bank, line = RegisterBank(), os.open(iso_end, os.O_RDWR | os.O_NOCTTY)
    board = Board(
        tmp_path / "board",
        (tmp_path / "site.img").read_bytes(),
        {1: modbus_uart, 2: dnp3_uart},
        UPTIME_MS=AGES_MS[age],
    )
    with RegisterServer([bank], str(unit_end)), Tap(mosquitto.port) as tap, board:
        wait_until(lambda: bank.requests, "a poll")
        Dnp3Master(line).order({"setpoint": 104_500})
        wait_until(lambda: bank.setpoint_mw == 104.5, "the setpoint in the unit's register")
        wait_until(lambda: bank.heartbeat is not None, "the heartbeat")
        wait_until(lambda: tap.payloads("telemetry"), "a batch")
        wait_until(lambda: "led 21 green=32 red=0 blue=0" in board.hardware(), "a green LED")
        board.type("links\r", "192.0.2.7")
    os.close(line)
    for wiring in (
        "uart 1 115200 tx 17 rx 18",
        "pin 16 1\npin 16 0",
        "uart 2 9600 tx 1 rx 2",
        "spi GPIO13 GPIO11 GPIO12",
        "w5500 GPIO14 GPIO10 GPIO9",
        "watchdog set to 20000",
    ):
        assert wiring in board.hardware()
    assert board.resets == []


class TimeServer(threading.Thread):
    """Answers SNTP with a fixed time, after one answer that belongs to another request."""

    def __init__(self, unix_s):
        super().__init__(daemon=True)
        self._stamp = struct.pack(">II", (unix_s + 2_208_988_800) % 2**32, 2**31)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]

    def run(self):
        with self._socket:
            for genuine in itertools.chain([False], itertools.repeat(True)):
                request, client = self._socket.recvfrom(48)
                origin, stamp = (request[40:], self._stamp) if genuine else (bytes(8), b"\xf0" * 8)
                self._socket.sendto(b"\x24\x02" + bytes(22) + origin + 2 * stamp, client)


def test_a_board_joins_wifi_takes_its_time_from_sntp_and_ignores_ctrl_c(tmp_path, unit):
    server = TimeServer(unix_s=2_208_988_800)  # 2040, when NTP's seconds have wrapped
    server.start()
    keys = f"""
        wifi_ssid = "plant"
        wifi_password = "a long phrase"
        address = "10.1.2.3/24"
        router = "10.1.2.1"
        ntp = "127.0.0.1:{server.port}"
        led = 48
    """
    with Board(tmp_path / "board", image_of(tmp_path, plain_site(unit, keys))) as board:
        wait_until(lambda: "rtc set" in board.hardware(), "the clock")
        assert "2040-01-01" in board.type("\x03\x03\x04\x01\x02\rstatus\r", "g1")
    assert board.hardware().count("rtc set to 2040-01-01 0 00:00:0") == board.hardware().count(
        "rtc"
    )
    for action in (
        "wifi join plant a long phrase",
        "wifi power saving 0",
        "fixed address 10.1.2.3 255.255.255.0 10.1.2.1 10.1.2.1",
        "led 48",
    ):
        assert action in board.hardware()
    assert board.resets == []
    assert ">>>" not in board.screen


def without_units(files):
    config = json.loads(files["config.json"])
    del config["units"]
    return {"config.json": json.dumps(config).encode()}


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda files: {"config.json": files["config.json"][:50]}, "it is not JSON"),
        (without_units, "KeyError"),
        (lambda files: {"keys/site-1.key": b"torn"}, "site-1.key"),
    ],
    ids=["torn", "incomplete", "bad key"],
)
def test_a_bad_configuration_boots_into_safe_mode_with_the_console_up(
    tmp_path, unit, damage, reason
):
    image = build_image(load_site(write_site(tmp_path, plain_site(unit))))
    with Board(tmp_path / "board", image.pack(damage(image.files))) as board:
        wait_until(lambda: "SAFE MODE" in board.screen, "safe mode")
        assert reason in " ".join(board.type("\x03\x04status\r", "setwatt check").split())
        assert "watchdog" not in board.hardware().split("halt:")[-1]
        board.type("reboot\r", "is in SAFE MODE")
    assert board.resets == ["reset"] * 3
    assert unit.setpoint_mw is None and unit.heartbeat is None
    assert ">>>" not in board.screen


def failing_cycles(good_cycles):
    """A module that, imported in place of the LED's, makes later cycles raise until a reset."""
    return f"""
import machine
from setwatt.unit import Unit
FOLLOWING = WAITING = ALARM = SAFE_MODE = None
steps, step = [], Unit.step
def failing_step(unit):
    steps.append(step(unit))
    assert len(steps) <= {good_cycles} or machine.reset_cause() == machine.WDT_RESET
Unit.step = failing_step
class Led:
    def __init__(self, pin): pass
    async def blink(self, pattern): pass
""".encode()


def test_the_watchdog_resets_a_board_whose_cycle_fails_though_its_other_tasks_run(tmp_path, unit):
    tables = plain_site(unit, "watchdog_seconds = 5")
    image = image_of(tmp_path, tables, **{"setwatt_board/led.py": failing_cycles(2)})
    with Board(tmp_path / "board", image) as board:
        wait_until(lambda: board.resets, "the watchdog")
        assert board.resets[0] == "watchdog"
        assert board.hardware().split("halt:")[0].count("watchdog fed") == 2
        board.wait_for_cycle()
        board.type("events\r", "watchdog_reset")


def test_a_gateway_that_never_completes_a_cycle_ends_in_safe_mode(tmp_path, unit):
    image = image_of(tmp_path, plain_site(unit), **{"setwatt_board/led.py": failing_cycles(0)})
    with Board(tmp_path / "board", image, WATCHDOG_CAP_MS=1500) as board:
        wait_until(lambda: "SAFE MODE" in board.screen, "safe mode")
        board.type("status\r", "no control cycle ran")
    assert board.resets == ["watchdog"]


def test_a_panic_during_the_start_ends_in_safe_mode(tmp_path, unit):
    panic = {"setwatt_board/service.py": b"import machine\nmachine.halt('panic')"}
    with Board(tmp_path / "board", image_of(tmp_path, plain_site(unit), **panic)) as board:
        wait_until(lambda: "SAFE MODE" in board.screen or board.resets[1:], "the second start")
        assert board.resets == ["panic"]
        board.type("status\r", "crashed")


@pytest.mark.parametrize("escape", ["raise KeyboardInterrupt", "raise SystemExit", "syntax error"])
def test_nothing_that_leaves_the_loader_reaches_a_repl(tmp_path, unit, escape):
    image = image_of(tmp_path, plain_site(unit), **{"setwatt_board/loader.py": escape.encode()})
    with Board(tmp_path / "board", image) as board:
        wait_until(lambda: board.resets, "a reset")
    assert board.resets[0] == "reset"
    assert ">>>" not in board.screen
