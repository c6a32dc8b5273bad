"""The systemd unit, the install command, and what the gateway tells systemd."""

import os
import re
import shutil
import socket
import stat
import subprocess
import sys

import pytest

from setwatt_host.errors import InputError
from setwatt_host.launch import firmware_command
from setwatt_host.provision.linux_site import install_site
from setwatt_host.site.load import load_site
from support.certificates import Authority
from support.commands import setwatt
from support.micropython import micropython
from support.needs import PROJECT, program
from support.sites import dnp3_table, unit_table, write_site

PI = PROJECT / "board/raspberry_pi"


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def verify(tmp_path, unit_text):
    """systemd-analyze also wants the programs to exist, so they are pointed at ones that do."""
    path = tmp_path / "setwatt.service"
    path.write_text(re.sub("/opt/setwatt/venv/bin/setwatt", sys.executable, unit_text))
    command = [program("systemd-analyze"), "verify", "--man=no", "--recursive-errors=no", path]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_accepts_the_unit_and_would_not_accept_a_mistyped_one(tmp_path):
    text = (PI / "setwatt.service").read_text()
    result = verify(tmp_path, text)
    assert (result.returncode, result.stderr) == (0, "")
    assert (
        "WatchdogSeconds" in verify(tmp_path, text.replace("WatchdogSec", "WatchdogSeconds")).stderr
    )


def test_systemd_rates_the_units_exposure_at_2_of_10_or_less():
    options = ["--offline=true", "--threshold=20", PI / "setwatt.service"]
    result = subprocess.run([program("systemd-analyze"), "security", *options], capture_output=True)
    assert result.returncode == 0, result.stdout.decode()


@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_the_gateway_reports_ready_feeds_the_watchdog_and_stops_cleanly(
    tmp_path, processes, unit, runtime, abstract
):
    if runtime == "micropython":
        micropython()
    site = load_site(write_site(tmp_path, dnp3_table() + unit_table(unit.tcp), "scan_ms = 100"))
    command, environment = firmware_command(site.compile(), runtime)
    name = f"@setwatt-test-{os.getpid()}" if abstract else str(tmp_path / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(30)
        gateway = processes.start("gateway", command, env=environment | {"NOTIFY_SOCKET": name})
        assert [systemd.recv(64) for _ in range(3)] == [
            b"READY=1\nWATCHDOG=1",
            b"WATCHDOG=1",
            b"WATCHDOG=1",
        ]
        if runtime == "cpython":  # MicroPython has no signal handlers
            gateway.terminate()
            while systemd.recv(64) != b"STOPPING=1":
                pass
            assert gateway.wait(30) == 0
            assert gateway.output().endswith("stopped\n")


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "my site"
    Authority(folder / "tls").issue("gateway")
    tls = 'ca = "tls/ca.crt"\ncert = "tls/gateway.crt"\nkey = "tls/gateway.key"\n'
    mqtt = f'[mqtt]\nurl = "mqtts://localhost"\n{tls}'
    write_site(folder, mqtt + unit_table('tcp = "127.0.0.1:502"', source="mqtt"))
    setwatt("bundle", folder, "--key", folder / "owner.key", "--enrol")
    return folder


@pytest.fixture
def machine(tmp_path):
    """What would change this machine, or fetch packages, is stood in for and logged."""
    root, tools, log = tmp_path / "root", tmp_path / "tools", tmp_path / "log"
    for name in ("python3", "useradd", "chown", "systemctl", "journalctl"):
        script(tools / name, f'echo {name} "$@" >> "{log}"; [ "$1" != "${{FAIL:-}}" ]')
    script(tools / "id", "exit 1")
    pip = tmp_path / "pip"
    script(pip, f'echo pip "$@" >> "{log}"')
    script(tools / "mktemp", f'install -D "{pip}" "{root}/tmp/bin/pip"; echo "{root}/tmp"')
    for venv in (root / "opt/setwatt/venv-a", root / "opt/setwatt/venv-b"):
        script(venv / "bin/python", f'exec "{sys.executable}" "$@"')
    return root, log, os.environ | {"PATH": f"{tools}:{os.environ['PATH']}"}


@pytest.mark.parametrize(("fail", "status", "last"), [("", 0, []), ("restart", 2, ["journalctl"])])
def test_the_install_command_starts_the_service_or_shows_why_it_did_not(
    tmp_path, site, machine, fail, status, last
):
    # A copy without DESTDIR's early end, whose paths are all still under the scratch root.
    root, log, environment = machine
    text = (PI / "install").read_text().replace('[ -z "${DESTDIR:-}" ] || exit 0', "")
    script(tmp_path / "install", text)
    shutil.copy(PI / "setwatt.service", tmp_path)
    environment |= {"DESTDIR": str(root), "FAIL": fail}
    assert subprocess.run([tmp_path / "install", site], env=environment).returncode == status
    calls = log.read_text().partition("systemctl daemon-reload\n")[2].splitlines()
    assert calls[:2] == ["systemctl enable --quiet setwatt", "systemctl restart setwatt"]
    assert [call.split()[0] for call in calls[2:]] == last
    assert (root / "opt/setwatt/venv-b").exists() == bool(fail)


def test_one_command_installs_the_service_and_a_private_copy_of_the_site(site, machine):
    root, log, environment = machine
    subprocess.run([PI / "install", site], env=environment | {"DESTDIR": str(root)}, check=True)

    etc = root / "etc/setwatt"
    assert sorted(str(path.relative_to(etc)) for path in etc.rglob("*") if path.is_file()) == [
        "installed.json",
        *(f"keys/site-1.{kind}" for kind in ("key", "pub", "secret", "update")),
        "site.toml",
        *(f"tls/{name}" for name in ("ca.crt", "gateway.crt", "gateway.key")),
    ]
    private = [path for path in (etc, *etc.rglob("*")) if not path.is_symlink()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in private} == {0o600, 0o700}
    assert str(load_site(etc).gateway.state.readlink()) == "/var/lib/setwatt"
    unit_file = root / "etc/systemd/system/setwatt.service"
    assert unit_file.read_text() == (PI / "setwatt.service").read_text()
    assert "useradd --system" in log.read_text()
    assert f"chown -hR setwatt:setwatt {etc}" in log.read_text()
    assert "--constraint" in log.read_text()


def test_an_upgrade_leaves_the_running_code_alone_until_the_site_has_passed(site, machine):
    def install():
        log.write_text("")
        done = subprocess.run([PI / "install", site], env=environment | {"DESTDIR": str(root)})
        (written,) = set(re.findall(r"pip --python \S+/(\S+)/bin/python", log.read_text()))
        return done.returncode, written, str((root / "opt/setwatt/venv").readlink())

    root, log, environment = machine
    sound = (site / "site.toml").read_text()
    assert install() == (0, "venv-a", "venv-a")
    (site / "site.toml").write_text(sound.replace("high_mw", "hihg_mw"))
    assert install() == (2, "venv-b", "venv-a")
    (site / "site.toml").write_text(sound)
    assert install() == (0, "venv-b", "venv-b")
    assert install() == (0, "venv-a", "venv-a")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"tls/ca.crt"', '"{site}/tls/ca.crt"', "mqtt.ca: the service may not be able to read it"),
        ('"tls/ca.crt"', '"../my site/tls/ca.crt"', "mqtt.ca: the service may not"),
        ("[gateway]", '[gateway]\nstate = "spool"', "can write only to"),
        ("high_mw", "hihg_mw", "hihg_mw"),
    ],
)
def test_a_site_that_the_service_could_not_run_is_not_installed(tmp_path, site, old, new, words):
    path = site / "site.toml"
    path.write_text(path.read_text().replace(old, new.format(site=site)))
    with pytest.raises(InputError, match=words):
        install_site(site, tmp_path / "etc", tmp_path / "state")
    assert not (tmp_path / "etc").exists()


@pytest.mark.parametrize("name", ["site.toml", "keys/site-1.key", "keys/site-1.password"])
def test_installing_again_does_not_undo_a_change_made_on_the_gateway(tmp_path, site, name):
    etc, state = tmp_path / "etc", tmp_path / "state"
    setwatt("password", site, input="a long password\n")
    install_site(site, etc, state)
    with (site / "site.toml").open("a") as file:
        file.write("# changed at the source\n")
    install_site(site, etc, state)
    assert "changed at the source" in (etc / "site.toml").read_text()

    changed = (etc / name).read_bytes() + b"\n"
    (etc / name).write_bytes(changed)
    with pytest.raises(InputError, match=f"{name} was changed"):
        install_site(site, etc, state)
    assert (etc / name).read_bytes() == changed
    install_site(etc, etc, state)
    with pytest.raises(InputError, match=f"{name} was changed"):
        install_site(site, etc, state)
    (site / name).write_bytes(changed)
    install_site(site, etc, state)


def test_another_gateways_site_does_not_take_over_the_spool(tmp_path, site):
    install_site(site, tmp_path / "etc", tmp_path / "state")
    shutil.rmtree(site)
    setwatt("init", site, "--id", "site-2")
    with pytest.raises(InputError, match="This machine is the gateway site-1"):
        install_site(site, tmp_path / "etc", tmp_path / "state")
