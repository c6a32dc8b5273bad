"""Plays a real gateway against plants and an ISO, on the stepped clock, and notes the wires."""

import random
import socket
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from referee import iso, wires
from referee.case import STEP_S
from referee.moment import Moment
from referee.plant import Plant
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.master import Dnp3Master, Refused
from setwatt_host.testbed.register_map import RegisterMap
from support.processes import Processes, free_port
from support.sites import GATEWAY_ID, dnp3_table, write_site

START_S = 1_767_225_600
_DNP3_POINTS = {
    "analog_input": "actual setpoint basepoint assignment frequency state_of_charge capability "
    "agc_state unit_mode",
    "binary_input": "online on_control local_hold",
    "analog_output": "setpoint basepoint assignment regulation agc_state",
    "binary_output": "regulate",
}


def _point_list():
    """Only what the ISO uses, and no events, which it would never collect."""
    yield "default_points = false"
    for table, names in _DNP3_POINTS.items():
        yield f"[dnp3.points.{table}]"
        no_events = ", event_class = 0" if table.endswith("input") else ""
        yield from (
            f"{name} = {{ index = {n}{no_events} }}" for n, name in enumerate(names.split())
        )


def todays_gateway(site_path, runtime, **additions):
    return firmware_command(load_site(site_path).compile() | additions, runtime)


class Bay:
    """One unit, with all who deal with it."""

    def __init__(self, unit, device, registers, rng):
        self.unit = unit
        self.device = device
        self.plant = Plant(unit, registers, rng)
        self.desk = iso.Desk(unit, rng)
        self.is_held = False
        self.moments = []


class Match(ExitStack):
    """`gateway` gives the command and environment that start one: today's, or another's."""

    def __init__(self, folder, seed, runtime, gateway=todays_gateway, start_s=START_S):
        super().__init__()
        self.folder = Path(folder)
        self.rng = random.Random(seed)
        self.runtime = runtime
        self.elapsed_s = 0
        self.process = self.master = None
        self.is_dnp3_up = True
        # The names of the mishaps under way, restarts apart.
        self.troubles = set()
        self.processes = self.enter_context(Processes(self.folder, show_logs=False))
        self.conductor = self.enter_context(Conductor(start_s))
        self.bus = wires.ModbusBus()
        self._modbus_port, self._dnp3_port = self.bus.listen(), free_port()
        self.enter_context(self.bus)
        self.bays = []
        self._gateway = gateway
        self._times_s = Counter()
        self._has_restarted = False
        self._socket = socket.socket()
        self.callback(lambda: self._socket.close())

    def install(self, units, gateway_keys="", tables=""):
        """Write the site file, while no gateway runs. A unit that stays must keep its place."""
        sections = [unit.site_table(self._modbus_port, n) for n, unit in enumerate(units, 1)]
        tables = "\n".join([dnp3_table(self._dnp3_port), *_point_list(), tables, *sections])
        self.site_path = write_site(self.folder, tables, f"scan_ms = 1000\n{gateway_keys}")
        wires.set_cheap_password(self.folder / "keys" / f"{GATEWAY_ID}.password")
        site, kept = load_site(self.site_path), {bay.unit: bay for bay in self.bays}
        self._points = site.compile()["dnp3"]["masters"][0]["points"]
        self._commands = {}
        self.bays = [
            kept.get(unit)
            or Bay(unit, keys.modbus.device, RegisterMap(keys, self.bus.memory), self.rng)
            for unit, keys in zip(units, site.units, strict=True)
        ]

    def start_gateway(self):
        if self.runtime not in self._commands:
            port = self.conductor.port
            self._commands[self.runtime] = self._gateway(
                self.site_path, self.runtime, stepped_clock=port
            )
        command, environment = self._commands[self.runtime]
        self.process = self.processes.start("gateway", command, env=environment)
        while not self.conductor.meet_gateway(0.1):
            assert self.process.poll() is None, self.process.output()
        self._has_restarted = self.elapsed_s > 0
        self.wait_until_idle()

    def stop_gateway(self, is_killed=False):
        if is_killed:
            self.process.kill()
        elif self.runtime == "micropython":  # which a signal would end at once
            self.type_at_console("reboot")
        else:
            self.process.terminate()
        self.process.wait(60)
        assert "Traceback" not in self.process.output(), self.process.output()
        self.process = self.master = None

    def wait_until_idle(self):
        """Plant time outruns the disk, so let the gateway catch up, as it would in life."""
        threads, idle_looks = Path(f"/proc/{self.process.pid}/task"), 0
        while idle_looks < 3:
            time.sleep(0.002)
            with suppress(OSError):  # a thread has just ended
                states = [(t / "stat").read_text().rpartition(")")[2][1] for t in threads.iterdir()]
                idle_looks = idle_looks + 1 if set(states) <= {"S", "Z"} else 0

    def type_at_console(self, command):
        wires.type_at_console(self.folder / "state", command)

    def step(self, is_read=True):
        """The plants move, the ISO orders, four seconds pass, and the ISO reads."""
        if not self.is_dnp3_up:
            self.master = None
        elif self.process and not self.master:
            self._dial()
        for bay in self.bays:
            bay.plant.step()
        orders = [self._send(bay) for bay in self.bays]
        utc_s = self.conductor.utc_ms // 1000
        self._times_s[utc_s] += 1
        (self.conductor.advance if self.process else self.conductor.pass_time)(1000 * STEP_S)
        read = self.master.read_all() if self.master and is_read else {}
        for index, bay in enumerate(self.bays):
            bay.moments.append(self._moment(bay, utc_s, orders[index], read.get(index)))
        self.elapsed_s += STEP_S
        self._has_restarted = False

    def is_new_time(self):
        """Whether the clock had never shown the time of the last step before."""
        return self._times_s[self.bays[0].moments[-1].utc_s] == 1

    def note_signed(self, traces):
        """Give each moment the reading from its middle. A time that came twice is left out."""
        for bay in self.bays:
            signed = wires.signed_values(traces[bay.unit.id])
            for moment in bay.moments:
                moment.has_own_time = self._times_s[moment.utc_s] == 1
                if moment.has_own_time:
                    moment.signed = signed.get(moment.utc_s + STEP_S // 2)

    def _dial(self):
        """The last connection is dropped only now, as by a master that lost power."""
        old, self._socket = self._socket, socket.create_connection(("127.0.0.1", self._dnp3_port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.master = Dnp3Master(self._socket.fileno(), self._points)
        self.master.read_all()
        old.close()

    def _send(self, bay):
        """The orders that were accepted."""
        if (orders := bay.desk.next_orders()) and self.master:
            with suppress(Refused):
                self.master.order(iso.in_counts(orders), bay.device - 1)
                bay.desk.note_accepted()
                return orders
        return {}

    def _moment(self, bay, utc_s, orders, read):
        plant = bay.plant
        return Moment(
            time_s=self.elapsed_s,
            utc_s=utc_s,
            is_up=bool(self.process),
            has_restarted=self._has_restarted,
            troubles=tuple(sorted(self.troubles)),
            is_held=bay.is_held,
            orders=orders,
            read=read and iso.in_megawatts(read),
            is_reachable=bay.device in self.bus.memory.devices - self.bus.unreachable,
            was_watching=plant.is_watching,
            is_vouched=plant.hear_heartbeat(),
            register_mw=plant.registers.value("setpoint"),
            meter_mw=plant.registers.value("actual"),
            faults=dict(plant.faults),
            condition=plant.condition,
            condition_mw=plant.condition_mw,
            inhibit=plant.inhibit,
            is_stalled=plant.is_stalled,
            driven_mw=plant.driven_mw,
            response_mw=plant.response_mw,
            frequency_hz=plant.frequency_hz,
            charge=plant.charge,
        )
