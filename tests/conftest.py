import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.launch import RUNTIMES
from support.certificates import Authority
from support.micropython import run_micropython, run_on_32_bits
from support.mosquitto import Mosquitto
from support.portable import cases
from support.processes import Processes, pty_pair

TESTS = Path(__file__).parent
NEED_SOCKETS = ("test_dns.py", "test_streams.py")  # which the 32-bit build lacks

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=cases(30),
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


class OnMicroPython(pytest.Item):
    """Runs a file of tests/core again, under real MicroPython of 64 bits or of 32."""

    def __init__(self, *, only, **arguments):
        super().__init__(**arguments)
        self.only = only

    def runtest(self):
        if self.name == "on_32_bits":
            result = run_on_32_bits(self.path, self.only)
        else:
            result = run_micropython(TESTS / "support/portable/runner.py", self.path, self.only)
        if result.returncode:
            pytest.fail(result.stdout + result.stderr, pytrace=False)

    def reportinfo(self):
        return self.path, 0, self.name


class PortableModule(pytest.Module):
    def collect(self):
        yield from super().collect()
        if not os.getenv("SETWATT_FUZZ"):
            yield OnMicroPython.from_parent(self, name="on_micropython", only="")
            if self.path.name not in NEED_SOCKETS:
                yield OnMicroPython.from_parent(self, name="on_32_bits", only="")
        elif re.search(r"def test_\w*property", self.path.read_text()):
            yield OnMicroPython.from_parent(self, name="property_on_micropython", only="property")


def pytest_pycollect_makemodule(module_path, parent):
    if TESTS / "core" in module_path.parents:
        return PortableModule.from_parent(parent, path=module_path)
    return None


@pytest.fixture(params=RUNTIMES)
def runtime(request):
    return request.param


@pytest.fixture
def processes(tmp_path):
    """Starts programs, and ends them after the test."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def serial_cable(processes, tmp_path):
    """The paths of the two ends of a null-modem cable."""
    return pty_pair(processes, tmp_path)


@pytest.fixture
def mosquitto(processes, tmp_path):
    """A running plaintext broker."""
    return Mosquitto(processes, tmp_path).start()


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "certificates")


@pytest.fixture
def unit():
    """A unit's registers. `unit.tcp` is the site file's line for them."""
    bank = RegisterBank()
    with RegisterServer([bank]) as server:
        bank.tcp = f'tcp = "127.0.0.1:{server.port}"'
        yield bank
