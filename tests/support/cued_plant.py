"""A gateway with two units, run by `portable/cued_gateway.py`, which fails or stops on cue."""

import subprocess
from contextlib import ExitStack

from setwatt.dnp3 import codes
from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from support.dnp3_masters import Py1815
from support.dnp3_site import ADDRESSES
from support.micropython import micropython
from support.needs import PROJECT
from support.portable import cues
from support.processes import Processes, free_port
from support.sites import unit_table, write_site

TESTS = PROJECT / "tests"


class Plant(ExitStack):
    def __init__(self, folder, runtime):
        super().__init__()
        self.units = [RegisterBank(1), RegisterBank(2)]
        self._folder, self._runtime = folder, runtime

    def start(self, tables="", stepped_from_s=1_767_225_600, master=Py1815):
        """On the real clock if `stepped_from_s` is None; else time moves only by `run`."""
        config = self._config(tables)
        if stepped_from_s:
            self._conductor = self.enter_context(Conductor(stepped_from_s))
            config["stepped_clock"] = self._conductor.port
        self._launch = lambda: self._start_gateway(config, master)
        self._launch()
        return self

    def cut_power_and_restart(self):
        self.gateway.kill()
        self.gateway.wait()
        self._launch()

    def _start_gateway(self, config, master):
        if self._runtime == "micropython":
            micropython()
        command, environment = firmware_command(config, self._runtime)
        command[-3:-1] = [TESTS / "support/portable/cued_gateway.py"]
        environment["PYTHONPATH"] = str(TESTS)
        environment["MICROPYPATH"] = f"{environment.get('MICROPYPATH')}:{TESTS}"
        processes = self.enter_context(Processes(self._folder))
        self.gateway = processes.start("gateway", command, env=environment, stdin=subprocess.PIPE)
        self.callback(self.gateway.stdin.close)  # ends any lingering
        if "stepped_clock" in config:
            self._conductor.meet_gateway()
            self.run(2)
        self.gateway.wait_for("unit_mode", count=2)
        self.master = master(config["dnp3"]["masters"][0]["listen"][1])
        self.callback(self.master.close)

    def _config(self, tables):
        server = self.enter_context(RegisterServer(self.units))
        modbus = f'tcp = "127.0.0.1:{server.port}"\npoll_ms = 100\ntimeout_ms = 5000'
        tables += f'\n[dnp3]\n{ADDRESSES}listen = "127.0.0.1:{free_port()}"\n'
        tables += "".join(unit_table(modbus, f"g{n}", device=n) for n in (1, 2))
        return load_site(write_site(self._folder, tables)).compile()

    def run(self, seconds):
        self._conductor.advance(1000 * seconds)

    def cue(self, millihertz=cues.NONE):
        self.units[0].frequency_hz = millihertz / 1000

    def order(self, *megawatts):
        for position, each in enumerate(megawatts):
            assert self.master.operate(32 * position, float(each), 3) == codes.SUCCESS

    def registers_mw(self):
        return [unit.setpoint_mw for unit in self.units]
