"""A run of the site's gateway between a model ISO and model units, a second at a time."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

from setwatt.settings import MasterSettings
from setwatt_host.broker import Broker, parse_broker_url
from setwatt_host.errors import CheckError
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.launch import firmware_command
from setwatt_host.rehearse.model import ModelUnit
from setwatt_host.rehearse.plants import as_one_unit, place_units
from setwatt_host.rehearse.resource import Moves, Orders, Sample, plan_moves
from setwatt_host.rehearse.stand_ins import StandIns
from setwatt_host.site.control import ControlKeys
from setwatt_host.site.model import Site
from setwatt_host.testbed.children import Child
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.dispatcher import MqttDispatcher
from setwatt_host.testbed.master import Dnp3Master, Refused

# Long enough for a disk to take what the gateway was writing when the stepped clock stopped.
_DISK_S = 0.3


class Part:
    """What one resource does in a scene, and how it fares. `units` are the models behind it."""

    def __init__(
        self, name: str, index: int, keys: ControlKeys, units: list[ModelUnit], orders: Orders
    ) -> None:
        self.name, self.index, self.keys, self.units, self.orders = name, index, keys, units, orders
        self.is_plant = len(units) > 1
        self.moves = plan_moves(keys)
        self.asked_mw = sum(unit.output_mw for unit in units)
        if self.is_plant:
            self.moves = self.moves._replace(start_mw=self.asked_mw)
        self.stored_mw: list[float] = []  # what its stores gave in each sample
        self.samples: list[Sample] = []
        self.summary = ""
        self.failure = ""

    @property
    def now(self) -> Sample:
        return self.samples[-1]

    def expect(self, is_so: object, otherwise: str) -> None:
        """Only the first failure is kept: the rest follow from it."""
        if not is_so and not self.failure:
            self.failure = otherwise

    def note(self, time_s: int, read: dict[str, float | None]) -> None:
        register_mw = sum(unit.register_mw for unit in self.units)
        is_obeyed = any(unit.is_obeying() for unit in self.units)
        output_mw = sum(unit.output_mw for unit in self.units)
        self.stored_mw.append(sum(unit.output_mw for unit in self.units if unit.keys.storage))
        self.samples.append(Sample(time_s, self.asked_mw, register_mw, is_obeyed, output_mw, read))


class Scene(ExitStack):
    """`place` says where each resource starts."""

    def __init__(
        self,
        site: Site,
        folder: Path,
        runtime: str,
        broker_url: str | None,
        place: Callable[[Moves], float],
        has_standby: bool = False,
    ) -> None:
        super().__init__()
        self.time_s = 0
        self.parts: list[Part] = []
        self._site, self._folder, self._runtime = site, folder, runtime
        self._broker_url, self._place = broker_url, place
        self._has_standby = has_standby
        self._no_master_until_s = 0.0
        self._logs: list[Path] = []
        self._master: Dnp3Master | None = None

    def open(self) -> Self:
        site = self._site
        wires = StandIns(site, self._folder, self._broker_url, self._has_standby)
        self._wires = self.enter_context(wires)
        self._conductor = self.enter_context(Conductor(int(time.time())))
        self._wires.config["stepped_clock"] = self._conductor.port
        resources = []
        for resource in site.resources():
            own = site.units_of(resource)
            keys = as_one_unit(resource, own) if own[0].plant else resource
            places_mw = place_units(keys, own, self._place)
            units = [
                ModelUnit(unit, self._wires.buses[unit.modbus.bus].memory, mw)
                for unit, mw in zip(own, places_mw, strict=True)
            ]
            resources.append((resource.id, keys, units))
        master = self.start_gateway()
        if self._broker_url:
            broker = Broker(parse_broker_url(self._broker_url))
            secret = read_secret(self._wires.keys, site.gateway.id)
            self._dispatcher = self.enter_context(
                MqttDispatcher(broker, site.gateway.id, secret, lambda: self._conductor.utc_ms)
            )
        for index, (name, keys, units) in enumerate(resources):
            by_dnp3 = keys.source[0] == "dnp3"
            can_order = partial(master.can_order, unit_index=index) if by_dnp3 else bool
            orders = Orders(keys, can_order, sum(unit.output_mw for unit in units))
            self.parts.append(Part(name, index, keys, units, orders))
        return self

    def start_gateway(self) -> Dnp3Master:
        log = self._folder / f"gateway-{len(self._logs)}.log"
        self._logs.append(log)
        gateway = Child(log, *firmware_command(self._wires.config, self._runtime))
        self._gateway = self.enter_context(gateway)
        try:
            gateway.wait_until(lambda: self._conductor.meet_gateway(0.1), "start")
            gateway.wait_for_words("mqtt_connected" if self._broker_url else "started")
        except (CheckError, OSError) as error:
            raise self.failure("did not start") from error
        return self._connect(self._wires.masters[0])

    def fail_over(self) -> float:
        """The primary stays connected, but falls silent. Returns the standby's wait, in seconds."""
        self._connect(self._wires.masters[1])
        self._no_master_until_s = self.time_s + self._wires.takeover_s
        return self._wires.takeover_s

    def _connect(self, settings: MasterSettings) -> Dnp3Master:
        descriptor = self._wires.dnp3_lines.get(settings["name"])
        if descriptor is None:
            link = self.enter_context(socket.create_connection(tuple(settings["listen"] or ())))
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            descriptor = link.fileno()
        self._master = Dnp3Master(
            descriptor, settings["points"], settings["address"], settings["master"]
        )
        return self._master

    def cut_power(self) -> None:
        time.sleep(_DISK_S)
        self._gateway.kill()
        self._master = None

    def cut_modbus(self, is_cut: bool) -> None:
        for bus in self._wires.buses.values():
            bus.is_cut = is_cut

    def play(self, seconds: float, until: Callable[[Part], object] = lambda _: False) -> None:
        """For so long, or until it is so of every part that has not failed."""
        for _ in range(math.ceil(seconds)):
            self._step()
            if all(part.failure or until(part) for part in self.parts):
                return

    def alarms(self, part: Part) -> list[str]:
        """What the gateway has said of a resource or of its units, each once."""
        names = {part.name, *(unit.keys.id for unit in part.units)}
        lines = (line.split(" ", 2) for line in self._log_lines())
        said = (words[2] for words in lines if words[0] == "alarm" and words[1] in names)
        # A rehearsal asks in steps, which no unit scores well on.
        return [alarm for alarm in dict.fromkeys(said) if not alarm.startswith("poor_score")]

    def failure(self, what: str) -> CheckError:
        return CheckError(
            "\n".join([f"The gateway {what}. Its log ends:", *self._log_lines()[-10:]])
        )

    def _log_lines(self) -> list[str]:
        return [line for log in self._logs for line in log.read_text(errors="replace").splitlines()]

    def _step(self) -> None:
        for part in self.parts:
            for unit in part.units:
                unit.step()
        read = {}
        if self._master:
            for part in self.parts:
                if not math.isnan(part.asked_mw):
                    self._order(self._master, part)
            self._conductor.advance(1000)
            read = self._master.read_all()
        else:
            self._conductor.pass_time(1000)
        self.time_s += 1
        for part in self.parts:
            part.note(self.time_s, read.get(part.index, {}))

    def _order(self, master: Dnp3Master, part: Part) -> None:
        orders = part.orders.asking(part.asked_mw)
        if part.keys.source[0] == "mqtt":
            self._dispatcher.order(orders, part.name)
        elif orders and self.time_s >= self._no_master_until_s:
            try:
                master.order(orders, part.index)
            except Refused as refusal:
                part.expect(False, str(refusal))
