"""Points for tests, and a bus whose wire and clock are simulated."""

import asyncio
import struct

from setwatt.journal import Journal, UnitJournal
from setwatt.link_status import LinkStatus
from setwatt.links.modbus import bus
from setwatt.links.modbus.driver import UnitDriver
from setwatt.links.modbus.wire import NoReply
from setwatt.modbus.point import Point
from setwatt.modbus.tcp import TcpFramer
from support.portable import ManualClock

SETPOINT, HEARTBEAT = 100, 102


def point_settings(name="actual", address=0, type="float32", **changes):
    """In MW at scale 1, unless `scaling` says otherwise."""
    settings = {"name": name, "device": 1, "table": "holding", "address": address, "type": type}
    settings.update({"order": "ABCD", "unit": "MW", "scaling": [1000, 0, 1], "function": 16})
    settings.update(changes)
    return settings


def point(*arguments, **changes):
    return Point(point_settings(*arguments, **changes))


class _Over(Exception):
    pass


class _Controller:
    command_kw, low_kw, high_kw = None, 0, 60_000
    parked_kw = fault = None
    may_beat, is_moving, resumes = True, False, False

    def __init__(self):
        self.safe_state = self.health = self

    @property
    def register_kw(self):
        return self.parked_kw if self.command_kw is None else self.command_kw

    def is_starting(self):
        return False

    def note_wiring(self, has_heartbeat, meter_step_kw):
        pass


class _Unit:
    def __init__(self, unit_id, settings, plant):
        self.settings = {"modbus": settings}
        self.controller = _Controller()
        self.journal = UnitJournal(plant.journal, unit_id)
        self.observed = []
        self.failed = False
        self._clock = plant

    def observe(self, values):
        if "actual" in values:
            self.observed.append((self._clock.utc_ms(), values["actual"]))

    def command(self, kw):
        self.controller.command_kw = kw
        self.on_command()


class Plant(ManualClock):
    """The clock, its timer and the wire, all in one. Each register counts kW."""

    is_open, needs_quiet = True, False

    def __init__(self):
        super().__init__()
        self.status = LinkStatus("modbus", "test")
        self.framer = TcpFramer()
        self.journal = Journal(self)
        self.bus = bus.Bus(self, self)
        self.reply_ms = 10
        self.dead = set()
        self.ignored_addresses = set()
        self.exceptions = {}  # by function
        self.registers = {}
        self.stuck = {}  # registers that take a write, but keep this value
        self.requests = []  # (now_ms, device, function, address, value or count)
        self.cycle_is_alive = True
        self.on_request = None
        self._drivers = []

    def add_unit(self, device=1, more_points=(), kw_per_count=1, **changes):
        counts = {"type": "uint16", "device": device, "function": 6, "scaling": [1, 0, 1]}
        points = [
            point_settings("actual", 0, **counts),
            point_settings("setpoint", SETPOINT, **dict(counts, scaling=[kw_per_count, 0, 1])),
            point_settings("heartbeat", HEARTBEAT, unit="", **counts),
        ] + [point_settings(name, address, **counts) for name, address in more_points]
        settings = {"points": points, "poll_ms": 1000, "timeout_ms": 500, "max_gap": 0}
        settings.update({"write_deadband_kw": 50, "refresh_ms": 5000, "heartbeat_ms": 1000})
        settings.update(changes)
        unit = _Unit("g%d" % device, settings, self)
        self._drivers.append(UnitDriver(unit, self.bus, self))
        return unit

    def run(self, elapsed_ms):
        self._until_ms = self.now_ms() + elapsed_ms
        try:
            asyncio.run(self.bus.run())
        except _Over:
            pass

    def written(self, address, device=1):
        return [each[4] for each in self.requests if each[1:4] == (device, 6, address)]

    def alarms(self):
        return sorted((alarm.name, alarm.unit) for alarm in self.journal.active_alarms())

    def _pass(self, until_ms, may_wake=False):
        while self.now_ms() < until_ms and not (may_wake and self._woken):
            self.advance(min(until_ms - self.now_ms(), 500 - self.now_ms() % 500))
            if self.cycle_is_alive and not self.now_ms() % 500:
                for driver in self._drivers:
                    driver.after_cycle()

    def timer(self):
        return self

    def wake(self):
        self._woken = True

    async def sleep_until(self, deadline_ms):
        if self.now_ms() >= self._until_ms:
            raise _Over
        self._woken = False
        self._pass(min(deadline_ms, self._until_ms), may_wake=True)

    async def open(self, timeout_ms):
        self.is_open = True

    def close(self):
        pass

    async def exchange(self, device, request, timeout_ms):
        if self.now_ms() > self._until_ms + 5000:
            raise _Over  # the bus is never idle
        function, address, value = struct.unpack(">BHH", request)
        self.requests.append((self.now_ms(), device, function, address, value))
        if self.on_request:
            self.on_request()
        if device in self.dead or address in self.ignored_addresses:
            self._pass(self.now_ms() + timeout_ms)
            raise NoReply("no reply")
        self._pass(self.now_ms() + self.reply_ms)
        if function in self.exceptions:
            return bytes((function | 0x80, self.exceptions[function]))
        if function == 6:
            self.registers[address] = self.stuck.get(address, value)
            return request
        return struct.pack(">BBH", 3, 2, self.registers.get(address, 0))
