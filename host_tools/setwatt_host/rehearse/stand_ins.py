"""Gives a site loopback ports, ptys, new keys and a copy of its state, in place of its own.

Nothing that the site file names is ever opened, but for the state files that are copied.
"""

import os
import shutil
import tty
from contextlib import ExitStack
from pathlib import Path

from setwatt.settings import Config, Line, MasterSettings
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.site.dnp3 import Dnp3Section
from setwatt_host.site.model import Site
from setwatt_host.site.mqtt import MqttSection
from setwatt_host.testbed.background import unused_port
from setwatt_host.testbed.modbus_server import ModbusServer

_LOOPBACK = "127.0.0.1"
_HOLD = ".hold"
_KEPT = (".agc", ".orders", _HOLD)


def state_files(site: Site) -> list[Path]:
    """What the gateway keeps of its units.

    The rest must stay behind: an installed update has the real addresses, and the spool the key.
    """
    names = {unit.id for unit in site.units} | {plant.id for plant in site.plants}
    paths = (site.gateway.state / (name + suffix) for name in sorted(names) for suffix in _KEPT)
    return [path for path in paths if path.is_file()]


def held_units(site: Site) -> list[str]:
    return [path.stem for path in state_files(site) if path.suffix == _HOLD]


class StandIns(ExitStack):
    """`config` is the site, compiled and rewired. `broker_url` is on loopback, if one is needed."""

    def __init__(
        self, site: Site, folder: Path, broker_url: str | None, has_standby: bool = False
    ) -> None:
        super().__init__()
        self.keys = folder / "keys"
        self.buses: dict[str, ModbusServer] = {}
        # By a master's name, its end of the pty, if it is on a serial line.
        self.dnp3_lines: dict[str, int] = {}
        state = folder / "state"
        state.mkdir(parents=True)
        for path in state_files(site):
            if path.suffix != _HOLD:
                shutil.copyfile(path, state / path.name)
        generate_keys(self.keys, site.gateway.id)
        # Without DNP3 of its own, a site gets an outstation that is only read.
        reader = {"listen": f"{_LOOPBACK}:1", "address": 1024, "master": 1}
        changes = {
            "gateway": site.gateway.model_copy(update={"keys": self.keys, "state": state}),
            "dnp3": site.dnp3 or Dnp3Section.model_validate(reader),
            "mqtt": MqttSection.model_validate({"url": broker_url}) if broker_url else None,
        }
        self.config: Config = site.model_copy(update=changes).compile()
        self.config["console"]["line"] = None
        assert self.config["dnp3"]
        self.masters = self.config["dnp3"]["masters"]
        del self.masters[1 + has_standby :]
        self.takeover_s = self.masters[-1]["takeover_ms"] / 1000
        for master in self.masters:
            self._rewire_master(master)
        self._rewire_buses(site)

    def _rewire_master(self, master: MasterSettings) -> None:
        # Keep-alives go by real time, which a busy machine may spend between two polls. So does
        # a standby's wait, which the scene keeps in plant time instead.
        master |= {
            "listen": None,
            "connect": None,
            "tls": None,
            "allow_from": [],
            "keepalive_ms": 0,
            "takeover_ms": 0,
        }
        if master["serial"]:
            self.dnp3_lines[master["name"]], master["serial"] = self._open_pty()
        else:
            master["listen"] = [_LOOPBACK, unused_port()]

    def _rewire_buses(self, site: Site) -> None:
        ends: dict[str, tuple[tuple[str, int] | None, Line | None]] = {}
        settings = {
            unit["id"]: unit
            for each in self.config["units"]
            for unit in each.get("members", [each])
        }
        for unit in site.units:
            bus = unit.modbus.bus
            if bus not in ends:
                server = self.buses[bus] = ModbusServer(unit.modbus.is_rtu)
                if unit.modbus.tcp:
                    ends[bus] = (_LOOPBACK, server.listen()), None
                else:
                    descriptor, line = self._open_pty()
                    server.attach(descriptor)
                    ends[bus] = None, line
                self.enter_context(server)
            modbus = settings[unit.id]["modbus"]
            modbus["tcp"], modbus["line"] = ends[bus]
            # The model needs no pauses, and they would pass in real time.
            modbus["pause_ms"] = modbus["connect_pause_ms"] = 0

    def _open_pty(self) -> tuple[int, Line]:
        """Our end, and the gateway's. A pty has no speed or parity of its own."""
        ours, theirs = os.openpty()
        self.callback(os.close, ours)
        self.callback(os.close, theirs)
        tty.setraw(theirs)
        return ours, {
            "serial": os.ttyname(theirs),
            "baud": 115200,
            "parity": "none",
            "stop_bits": 1,
        }
