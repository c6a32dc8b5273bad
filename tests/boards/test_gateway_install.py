"""The commands, in an environment that holds only what the Pi's installer puts there."""

import os
import subprocess
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement

from setwatt_host.cli import COMMANDS
from support.needs import PROJECT
from support.processes import wait_until
from support.sites import dnp3_table, patient_unit
from support.updates import Owner


def installed_files(requirements):
    """Of these distributions and all that they need."""
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            distribution = metadata.distribution(requirement.name)
            yield from distribution.files
            yield from installed_files(distribution.requires or ())


@pytest.fixture(scope="module")
def gateway_files():
    lines = (PROJECT / "requirements/gateway.txt").read_text().splitlines()
    return set(installed_files(line for line in lines if not line.startswith("#")))


@pytest.fixture
def on_a_pi(tmp_path, gateway_files):
    """The command, and the environment in which it finds nothing else."""
    library = tmp_path / "library"
    library.mkdir()
    for top, path in {
        path.parts[0]: path for path in gateway_files if path.parts[0] != ".."
    }.items():
        (library / top).symlink_to(path.dist.locate_file(top))
    search = f"{library}:{PROJECT / 'firmware'}:{PROJECT / 'host_tools'}"
    return [sys.executable, "-SPm", "setwatt_host"], os.environ | {"PYTHONPATH": search}


def run(on_a_pi, *arguments, status=0, **options):
    command, environment = on_a_pi
    result = subprocess.run(
        [*command, *arguments], env=environment, capture_output=True, text=True, **options
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_a_gateway_is_set_up_run_and_updated_with_these_libraries_alone(
    tmp_path, on_a_pi, unit, processes
):
    owner = Owner(tmp_path, dnp3_table() + patient_unit(unit.tcp))
    run(on_a_pi, "check", tmp_path)
    run(on_a_pi, "probe", tmp_path)
    run(on_a_pi, "keys", "rotate", "site-1", "--keys", tmp_path / "keys")
    run(on_a_pi, "password", tmp_path, input="a long password\n")
    processes.start("gateway", [*on_a_pi[0], "run", owner.site_path], env=on_a_pi[1])
    wait_until((tmp_path / "state/console.sock").exists, "the console")
    assert "g1 is" in run(on_a_pi, "console", tmp_path, "-c", "status")
    assert "No update" in run(on_a_pi, "update", "discard", tmp_path)


def test_a_host_command_says_what_to_install_and_help_still_lists_it(on_a_pi):
    shown = run(on_a_pi, "--help")
    assert all(f"  {name} " in shown for names in COMMANDS.values() for name in names)
    for command in (["score", "a.csv"], ["simulate"]):
        error = run(on_a_pi, *command, status=2)
        assert "pip install" in error and "Traceback" not in error


def test_these_libraries_leave_room_for_setwatt_in_50_mb(gateway_files):
    files = [path.locate() for path in gateway_files if path.suffix != ".pyc"]
    sizes = [path.stat().st_size * (2 if path.suffix == ".py" else 1) for path in files]
    assert sum(sizes) < 42_000_000  # compiled, a module takes as much again
