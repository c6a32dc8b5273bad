"""A real gateway on a stepped clock, with a DNP3 master on one side and a `Cable` on the other."""

import contextlib
import json
import socket

from py1815.master import controls

from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.master import Dnp3Master
from support.commands import setwatt
from support.micropython import micropython
from support.modbus_devices import Cable, serving
from support.needs import PROJECT
from support.processes import Processes, free_port
from support.sites import dnp3_table, write_site

START_S = 1_767_225_600


def unit(unit_id, modbus, points, limits="low_mw = 40\nhigh_mw = 160"):
    """A [[unit]] table. `points` maps each name to the keys of its inline table."""
    rows = "\n".join(f"{name} = {{ {keys} }}" for name, keys in points.items())
    return f"""
[[unit]]
id = "{unit_id}"
rules = "pjm-2015"
{limits}
ramp_mw_per_min = 6000
signal_timeout_seconds = 3600
[unit.modbus]
{modbus}
[unit.modbus.points]
{rows}
"""


def holding(address, kind="float32", more=""):
    return f'table = "holding", address = {address}, type = "{kind}"' + (more and ", " + more)


class Rig:
    def __init__(self, site_path, process, conductor, master, cable):
        self.site_path, self.process, self.cable = site_path, process, cable
        self._conductor, self._master = conductor, master

    def run(self, seconds):
        for _ in range(seconds):
            self._conductor.advance(1000)

    def run_until(self, condition, seconds=40):
        for _ in range(seconds):
            self.run(1)
            if condition():
                return
        raise AssertionError(f"not so after {seconds} s of plant time")

    def order(self, setpoint_kw, unit_index=0):
        self._master.operate({32 * unit_index: setpoint_kw})

    def observed(self, unit_id, name):
        """Every reading of one point so far."""
        lines = self.process.output().split("\n")[:-1]
        polls = [json.loads(line[9:]) for line in lines if line.startswith("observed ")]
        return [values[name] for each, values in polls if each == unit_id and name in values]

    def console(self, command):
        """Its answer, with wrapped lines joined."""
        return " ".join(setwatt("console", self.site_path, "-c", command).stdout.split())


@contextlib.contextmanager
def running_rig(folder, runtime, transport, devices, units, firmware=None):
    """`units(key)` gives the site's further tables, from the cable's line of the site file."""
    if runtime == "micropython":
        micropython()
    with contextlib.ExitStack() as stack:
        server_port = stack.enter_context(serving(devices, rtu=transport == "rtu"))
        cable = stack.enter_context(Cable(server_port, serial=transport == "rtu"))
        conductor = stack.enter_context(Conductor(START_S))
        port = free_port()
        site_path = write_site(folder, dnp3_table(port) + units(cable.key), "batch_seconds = 300")
        config = load_site(site_path).compile() | {"stepped_clock": conductor.port}
        command, environment = firmware_command(config, runtime)
        if firmware:
            environment["MICROPYPATH"] = f".frozen:{firmware}"
        command[-3:-1] = [PROJECT / "tests/support/portable/watched_gateway.py"]
        process = stack.enter_context(Processes(folder)).start("gateway", command, env=environment)
        conductor.meet_gateway()
        link = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        yield Rig(site_path, process, conductor, _Master(link.fileno()), cable)


class _Master(Dnp3Master):
    def operate(self, outputs):
        plan = controls.Plan(controls.commands(analog_outputs=outputs, variation=1), "direct")
        exchange = self._exchange(*plan.next([]))
        assert plan.result([exchange]).accepted
