"""A whole site with its ISO, for the soak test and the benchmarks. Every part can be restarted."""

import socket
from contextlib import ExitStack, suppress
from pathlib import Path

from setwatt.spool import frames
from setwatt.spool.segments import SUFFIX, Stored
from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.master import Dnp3Master
from support import release1
from support.certificates import Authority
from support.mosquitto import Mosquitto
from support.processes import SETWATT, Processes, free_port, wait_until
from support.relay import Relay
from support.sites import GATEWAY_ID, unit_table, write_site


class Rig(ExitStack):
    """With `stepped_from_s`, time moves only by `conductor.advance`; else the clock is real."""

    def __init__(self, folder, *, stepped_from_s=None, units=1, tls=False, relays=False, **keys):
        super().__init__()
        self.folder = Path(folder)
        self.keys = self.folder / "keys"
        self.db = self.folder / "telemetry.db"
        self.banks = [keys.get("bank", RegisterBank)(device) for device in range(1, units + 1)]
        self.conductor = self.gateway = self.ingest = self.master = None
        self._stepped_from_s, self._tls, self._relays, self._keys = (
            stepped_from_s,
            tls,
            relays,
            keys,
        )
        self._dnp3_port = free_port()

    def __enter__(self):
        self.processes = self.enter_context(Processes(self.folder, show_logs=False))
        modbus_port = self.enter_context(RegisterServer(self.banks)).port
        broker_settings, mqtt_keys, self._ingest_options = self._security()
        self.broker = Mosquitto(self.processes, self.folder, broker_settings).start()
        mqtt_port = self.broker.port
        if self._relays:
            self.modbus_relay = self.enter_context(Relay(modbus_port))
            self.mqtt_relay = self.enter_context(Relay(mqtt_port))
            modbus_port, mqtt_port = self.modbus_relay.port, self.mqtt_relay.port
        if self._stepped_from_s:
            self.conductor = self.enter_context(Conductor(self._stepped_from_s))
        self._scheme = "mqtts" if self._tls else "mqtt"
        modbus = f'tcp = "127.0.0.1:{modbus_port}"\n{self._keys.get("modbus", "")}'
        tables = [
            f'[dnp3]\nlisten = "127.0.0.1:{self._dnp3_port}"\naddress = 1024\nmaster = 1',
            f'[mqtt]\nurl = "{self._scheme}://127.0.0.1:{mqtt_port}"\n{mqtt_keys}',
            self._keys.get("mqtt", ""),
            *(
                unit_table(modbus, f"g{n}", keys=self._keys.get("unit", ""), device=n)
                for n in range(1, len(self.banks) + 1)
            ),
        ]
        self.site = write_site(self.folder, "\n".join(tables), self._keys.get("gateway", ""))
        return self

    def _security(self):
        if not self._tls:
            return "allow_anonymous true", "", []
        authority = Authority(self.folder / "certificates")
        (cert, key), own, iso = (authority.issue(name) for name in ("broker", GATEWAY_ID, "iso"))
        return (
            f"cafile {authority.ca}\ncertfile {cert}\nkeyfile {key}\n"
            "require_certificate true\nuse_identity_as_username true",
            f'ca = "{authority.ca}"\ncert = "{own[0]}"\nkey = "{own[1]}"',
            ["--ca", authority.ca, "--cert", iso[0], "--key", iso[1]],
        )

    def start_ingest(self, wait=True):
        url = f"{self._scheme}://127.0.0.1:{self.broker.port}"
        options = ["--broker", url, "--keys", self.keys, "--db", self.db, *self._ingest_options]
        self.ingest = self.processes.start("ingest", [*SETWATT, "ingest", *options])
        if wait:
            self.ingest.wait_for("ingesting")

    def start_gateway(self, runtime="cpython", adapt=lambda command, _: command, release_1=False):
        """`adapt` may change the command and its environment."""
        more = {"stepped_clock": self.conductor.port} if self.conductor else {}
        if release_1:
            command, environment = release1.firmware_command(self.site, runtime, **more)
        else:
            command, environment = firmware_command(load_site(self.site).compile() | more, runtime)
        self.gateway = self.processes.start("gateway", adapt(command, environment), env=environment)
        if self.conductor:
            wait_until(lambda: self.conductor.meet_gateway(0.1) or self.gateway.poll(), "a gateway")
        self.gateway.wait_for("started setwatt")
        self.dial_dnp3()

    def dial_dnp3(self):
        """A new connection. An earlier one is left open, as by a master that lost power."""

        def connected():
            try:
                return socket.create_connection(("127.0.0.1", self._dnp3_port))
            except ConnectionRefusedError:
                return None

        self.dnp3_socket = self.enter_context(wait_until(connected, "the outstation"))
        self.dnp3_socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.master = Dnp3Master(self.dnp3_socket.fileno())

    def has_spooled(self, time_s):
        """Whether the record of this time would outlast a kill. The disk lags a stepped clock."""
        spool, committed_end = self.folder / "state/spool", 0
        with suppress(FileNotFoundError):  # the gateway is making and removing these files
            for kind, *fields in _frames_of(spool / "head"):
                if kind == "checkpoint":
                    committed_end = fields[1]["next_sequence"]
                elif kind == "record" and fields[1][0] == time_s:
                    return True
            for segment in sorted(spool.glob("*" + SUFFIX), reverse=True):
                for batch in map(Stored._make, _frames_of(segment)):
                    is_committed = batch.sequence < committed_end
                    if is_committed and batch.from_s and batch.from_s <= time_s < batch.to_s:
                        return True
        return False

    def stored_batches(self):
        return sum(health.batches for health in fleet_health(str(self.db)))

    def is_missing_batches(self):
        return any(health.missing_batches for health in fleet_health(str(self.db)))


def _frames_of(path):
    item, offset = frames.read(str(path), 0)
    while item:
        yield item
        item, offset = frames.read(str(path), offset)


def resident_mib(process, field="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition(field + ":")[2].split()[0]) / 1024
