"""A plant on its links: opendnp3 and pymodbus at the far ends, the status, and what is loaded."""

import json
import subprocess
import sys
from contextlib import closing

from setwatt.dnp3 import codes
from setwatt.gateway import Gateway
from setwatt.links.mqtt_status import status_json
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from support.commands import setwatt_json
from support.dnp3_masters import OpenDnp3
from support.dnp3_site import CLASS_0
from support.micropython import micropython
from support.modbus_devices import Device, registers, serving
from support.modbus_rig import START_S, holding
from support.portable import ManualClock
from support.processes import free_port
from support.sites import dnp3_table, unit_table, write_site
from support.spools import spooled_trace

PLANT = """
[[plant]]
id = "works"
rules = "ercot"
droop = 0.05
governor_deadband_hz = 0.017
low_mw = 40
high_mw = 320
ramp_mw_per_min = 240
signal_timeout_seconds = 20
"""
BOTH = {
    "actual": holding(0),
    "reactive": holding(2),
    "online": 'table = "holding", address = 6, bit = 0',
    "setpoint": holding(100),
}
FIRST_ONLY = {
    "frequency": holding(4),
    "analogs.a_mw": holding(0, more='unit = "MW"'),
    "voltage_setpoint": holding(110, more="limits = [135, 142]"),
}


def member(name, port, points):
    rows = "\n".join(f"{point} = {{ {keys} }}" for point, keys in points.items())
    return f"""
[[unit]]
id = "{name}"
plant = "works"
low_mw = 40
high_mw = 160
ramp_mw_per_min = 120
[unit.modbus]
tcp = "127.0.0.1:{port}"
timeout_ms = 4000
[unit.modbus.points]
{rows}
"""


def plant_tables(ports=(8, 9), keys=""):
    return PLANT + keys + member("a", ports[0], BOTH | FIRST_ONLY) + member("b", ports[1], BOTH)


def test_the_iso_has_one_resource_with_the_sums_and_its_units_own_points(
    tmp_path, runtime, processes
):
    if runtime == "micropython":
        micropython()
    a = Device().put(0, [*registers(70.0), *registers(5.0), *registers(60.0), 1])
    b = Device().put(0, [*registers(130.0), *registers(-2.0), 0, 0, 1])
    port = free_port()
    dnp3 = dnp3_table(port) + 'time_sync = "never"\n[dnp3.points.analog_input]\na_mw.index = 20\n'
    with serving([a]) as port_a, serving([b]) as port_b, Conductor(START_S) as conductor:
        site = write_site(tmp_path, dnp3 + plant_tables((port_a, port_b)))
        config = load_site(site).compile() | {"stepped_clock": conductor.port}
        command, environment = firmware_command(config, runtime)
        gateway = processes.start("gateway", command, env=environment)
        conductor.meet_gateway()
        conductor.advance(4000)
        with closing(OpenDnp3("connect", port)) as master:
            assert master.operate(0, 201.0, 3) == master.operate(6, 140.5, 3) == codes.SUCCESS
            for _ in range(12):
                conductor.advance(1000)
            read = {v.index: v[3] for v in master.ask(codes.READ, CLASS_0) if v.group == 30}
        assert [read[index] for index in (0, 2, 11, 20)] == [200_000, 201_000, 3000, 70_000]
        assert max(read) < 32
        assert a.last_written(110) == registers(140.5)
        assert [each.last_written(100) for each in (a, b)] == [registers(70.75), registers(130.25)]
        gateway.wait_for("started")
        assert "Traceback" not in gateway.output()
    trace = spooled_trace(tmp_path)
    assert (trace.actual_mw[-1], trace.further["reactive_mvar"][-1]) == (200, 3)


def test_a_plant_takes_its_orders_by_mqtt(tmp_path):
    mqtt = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n'
    site = write_site(tmp_path, mqtt + plant_tables(keys='source = "mqtt"\n'), "")
    result = setwatt_json("rehearse", site, "--out", tmp_path / "page.html")
    assert result["ok"] and {check["unit"] for check in result["checks"]} == {"works"}


def test_the_status_has_the_plant_once_with_its_units_inside(tmp_path):
    site = load_site(write_site(tmp_path, dnp3_table() + plant_tables()))
    gateway = Gateway(site.compile(), StatusClock())
    for unit, kw in zip(gateway.units[0].members, (70_000, 130_000), strict=True):
        unit.observe({"actual": kw, "online": 1})
    gateway.units[0].order("dnp3", {"setpoint": 200_000})
    (plant,) = json.loads(status_json(gateway))["units"]
    assert (plant["id"], plant["actual_mw"], plant["following"]) == ("works", 200, True)
    members = [(each["id"], each["setpoint_mw"], each["score"]) for each in plant["members"]]
    assert members == [("a", 70, None), ("b", 130, None)]


class StatusClock(ManualClock):
    def timer(self):
        return None


def test_a_site_without_a_plant_loads_none_of_it(tmp_path):
    program = (
        "import json, sys; from setwatt.gateway import Gateway; import setwatt.links.modbus;"
        "from setwatt.platform.clock import Clock; Gateway(json.load(sys.stdin), Clock());"
        "print(sum(name.endswith(('.plant', '.member', '.sharing')) for name in sys.modules))"
    )
    for tables, loaded in ((unit_table('tcp = "127.0.0.1:9"'), b"0\n"), (plant_tables(), b"4\n")):
        config = json.dumps(load_site(write_site(tmp_path, dnp3_table() + tables)).compile())
        assert (
            subprocess.check_output([sys.executable, "-c", program], input=config.encode())
            == loaded
        )
