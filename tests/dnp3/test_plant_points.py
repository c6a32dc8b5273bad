"""The rest of an ISO's point list, between opendnp3 and pymodbus, on a stepped clock."""

import contextlib
import json

import pytest
from pymodbus.constants import ExcCodes

from setwatt.dnp3 import codes
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from support.commands import setwatt
from support.dnp3_masters import OpenDnp3
from support.dnp3_site import CLASS_0
from support.dnp3_tshark import dissect, faults, split_frames
from support.micropython import micropython
from support.modbus_devices import Device, registers, serving
from support.modbus_rig import START_S, holding, unit
from support.processes import Processes, free_port, wait_until
from support.relay import Relay
from support.sites import dnp3_table, start_gateway, write_site
from support.spools import spooled_batches, spooled_trace

REMOTE, AVR, REACTIVE, VOLTAGE, GROSS, TAP, SETPOINT, VOLTAGE_SETPOINT = 2, 3, 4, 6, 8, 9, 100, 110
POINTS = {
    "actual": holding(0),
    "remote": holding(REMOTE, "uint16"),
    "avr": holding(AVR, "uint16"),
    "reactive": holding(REACTIVE),
    "voltage": holding(VOLTAGE),
    "analogs.gross": holding(GROSS, "int16", 'scale = 0.1, unit = "MW"'),
    "analogs.tap": holding(TAP, "int16", 'unit = "tap"'),
    "binaries.line": 'table = "discrete", address = 3',
    "setpoint": holding(SETPOINT),
    "voltage_setpoint": holding(VOLTAGE_SETPOINT, more="limits = [135, 142]"),
}
DNP3 = """time_sync = "never"
[dnp3.points]
analog_input = { gross = { index = 20 }, tap = { index = 21, scale = 1 } }
binary_input.line.index = 10
counter.energy_out.index = 0
"""
KV_OUTPUT, KV_INPUT = 6, 14


class Plant(contextlib.ExitStack):
    def __init__(self, folder, runtime, points=POINTS):
        super().__init__()
        self.folder, self.runtime, self.port = folder, runtime, free_port()
        values = [*registers(90.0), 1, 1, *registers(-12.5), *registers(138.25), 945, -3 % 65536]
        self.device = Device().put(0, values).put(3, [True], "discrete")
        modbus = (
            f'tcp = "127.0.0.1:{self.enter_context(serving([self.device]))}"\ntimeout_ms = 2000'
        )
        self.site = write_site(
            folder, dnp3_table(self.port) + DNP3 + unit("g1", modbus, points), ""
        )
        self.processes = self.enter_context(Processes(folder))
        self.relay = self.enter_context(Relay(self.port))
        self.time_s = START_S
        self.start()

    def start(self, after_s=0):
        self.time_s += after_s
        self.conductor = self.enter_context(Conductor(self.time_s))
        config = load_site(self.site).compile() | {"stepped_clock": self.conductor.port}
        command, environment = firmware_command(config, self.runtime)
        self.gateway = self.processes.start("gateway", command, env=environment)
        self.conductor.meet_gateway()
        self.run(4)
        self.master = OpenDnp3("connect", self.relay.port)
        self.callback(self.master.close)

    def cut_power(self):
        self.master.close()
        self.gateway.kill()
        self.gateway.wait()

    def run(self, seconds):
        for _ in range(seconds):
            self.conductor.advance(1000)
        self.time_s += seconds

    def points(self):
        """Each point's value and flags, by group and index."""
        return {(v.group, v.index): v[3:5] for v in self.master.ask(codes.READ, CLASS_0)}

    def voltages_written(self):
        """Since it was last asked."""
        writes, self.device.writes = self.device.writes, []
        return [words for _, address, words in writes if address == VOLTAGE_SETPOINT]


@pytest.fixture
def plant(tmp_path, runtime):
    if runtime == "micropython":
        micropython()
    with Plant(tmp_path, runtime) as plant:
        yield plant


def test_further_points_go_up_with_their_quality_and_never_take_the_unit_off_control(plant):
    plant.master.operate(0, 90.0, 3)
    further = {(30, 11): -12_500, (30, 12): 138_250, (1, 4): 1, (30, 20): 94_500, (30, 21): -3}
    further[1, 10] = 1
    assert plant.points().items() >= {key: (v, codes.ONLINE) for key, v in further.items()}.items()
    status = setwatt("console", plant.site, "-c", "status").stdout
    assert "reactive -12.500 MVAr, voltage 138.250 kV, avr 1" in status

    plant.device.put(GROSS, [0x8000])
    plant.run(2)
    assert plant.points()[30, 20] == (94_500, 0)

    def refuse_the_tap(function, address, count):
        return ExcCodes.ILLEGAL_ADDRESS if address <= TAP < address + count else None

    plant.device.refusal = refuse_the_tap
    plant.run(12)
    points = plant.points()
    assert points[30, 21] == (-3, codes.COMMUNICATION_LOST)
    assert (points[30, 0], points[1, 1]) == ((90_000, codes.ONLINE), (1, codes.ONLINE))
    assert "readings_stale" not in plant.gateway.output()
    assert faults(dissect(list(split_frames(bytes(plant.relay.answers))), plant.folder)) == []


def test_a_kv_order_is_written_within_limits_signed_and_void_once_the_plant_has_had_the_unit(plant):
    for kv in (0.0, 134.9, 142.1):
        assert plant.master.operate(KV_OUTPUT, kv, 3) == codes.OUT_OF_RANGE
    plant.run(6)
    assert not plant.voltages_written()
    assert plant.master.operate(KV_OUTPUT, 140.5, 3) == codes.SUCCESS
    plant.run(7)
    assert plant.voltages_written() == [registers(140.5)] * 2  # at once, and refreshed
    assert not plant.device.last_written(SETPOINT)

    for switch in (REMOTE, AVR):
        plant.device.put(switch, [0])
        plant.run(2)
        plant.voltages_written()
        assert plant.master.operate(KV_OUTPUT, 139.0, 3) == codes.LOCAL
        plant.device.put(switch, [1])
        plant.run(8)
        assert not plant.voltages_written()
        points = plant.points()
        assert points[40, KV_OUTPUT][1] & codes.RESTART and not points[30, KV_INPUT][1]
        assert plant.master.operate(KV_OUTPUT, 136.0, 3) == codes.SUCCESS
        plant.run(4)

    plant.run(START_S + 61 - plant.time_s)
    wait_until(lambda: list(spooled_batches(plant.folder)), "the minute's batch")
    signed = spooled_trace(plant.folder).column("voltage_setpoint_kv")
    changes = [json.dumps(kv) for kv in signed]
    assert [kv for kv, before in zip(changes, ["", *changes], strict=False) if kv != before] == [
        *("NaN", "140.5"),
        *("NaN", "136.0") * 2,
    ]


def test_a_power_cut_loses_neither_the_order_nor_the_counts_and_a_long_one_ends_the_order(plant):
    plant.master.operate(KV_OUTPUT, 140.5, 3)
    plant.run(40)
    plant.master.ask(codes.FREEZE_CLEAR, "140006")
    plant.run(40)  # past a sealed batch, and into the next
    before = plant.points()
    assert before[20, 0] == (1000, codes.ONLINE) and before[21, 0][0] >= 1000  # 90 MW for 40 s
    plant.run(1)

    plant.cut_power()
    plant.voltages_written()
    plant.start(after_s=599)
    after = plant.points()
    assert 1000 < after[20, 0][0] <= 1100 and after[21, 0] == before[21, 0]
    plant.master.ask(codes.FREEZE, "140006")
    assert plant.points()[21, 0] == (after[20, 0][0], codes.ONLINE | codes.DISCONTINUITY)
    assert after[40, KV_OUTPUT] == (140_500, codes.ONLINE)
    assert plant.voltages_written() == [registers(140.5)]

    plant.cut_power()
    plant.start(after_s=1000)
    assert plant.points()[40, KV_OUTPUT][1] & codes.RESTART and not plant.voltages_written()
    assert "voltage_setpoint awaits a new order" in plant.gateway.output()


def test_a_kv_order_is_written_at_the_scale_factor_of_the_moment(tmp_path):
    scaled = holding(VOLTAGE_SETPOINT, "uint16", "scale_factor = 111, limits = [135, 142]")
    with Plant(tmp_path, "cpython", POINTS | {"voltage_setpoint": scaled}) as plant:
        for power, word in ((-1, 1405), (-2, 14050)):
            plant.device.put(111, [power % 65536])
            assert plant.master.operate(KV_OUTPUT, 140.5, 3) == codes.SUCCESS
            plant.run(7)
            assert {words[0] for words in plant.voltages_written()} == {word}


def test_a_kv_order_ends_once_it_has_long_been_unknown_who_has_the_unit(tmp_path):
    with Plant(tmp_path, "cpython") as plant:
        plant.master.operate(KV_OUTPUT, 140.5, 3)
        for blind_s, stands in ((60, True), (920, False)):
            plant.device.put(0, registers(float("nan")))
            plant.run(blind_s)
            plant.voltages_written()
            plant.device.put(0, registers(90.0))
            plant.run(6)
            assert bool(plant.voltages_written()) == stands


def test_a_mvar_order_comes_over_mqtt_too(tmp_path, processes, mosquitto, runtime):
    device = Device().put(0, registers(90.0))
    points = {name: POINTS[name] for name in ("actual", "setpoint")}
    points["reactive_setpoint"] = holding(110, "int16", "scale = 0.1, limits = [-40, 60]")
    with serving([device]) as port:
        keys = 'low_mw = 40\nhigh_mw = 160\nsource = "mqtt"'
        table = unit("g1", f'tcp = "127.0.0.1:{port}"\ntimeout_ms = 2000', points, keys)
        site = write_site(tmp_path, f'[mqtt]\nurl = "{mosquitto.url}"\n{table}')
        gateway = start_gateway(processes, site, runtime)
        send = (
            "send",
            "--broker",
            mosquitto.url,
            "--keys",
            tmp_path / "keys",
            "--gateway",
            "site-1",
        )

        def after_sending(mvar):
            setwatt(*send, "--reactive-setpoint-mvar", mvar)
            return device.last_written(110)

        wait_until(lambda: after_sending(-12.5) == registers(-125, "int16"), "the order")
        after_sending(61)
        gateway.wait_for("reactive_setpoint must be from -40.000 MVAr to 60.000 MVAr")
        assert {address for _, address, _ in device.writes} == {110}
