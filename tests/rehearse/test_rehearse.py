import json
import os
import select
import socket
from contextlib import ExitStack

import pytest

from support.commands import setwatt
from support.micropython import micropython
from support.needs import PROJECT, shared
from support.processes import SETWATT, free_port
from support.sites import dnp3_table, start_gateway, unit_table, write_site

CHECKS = ["follow", "high limit", "low limit", "lost signal", "lost Modbus", "restart", "trip"]
# A plant second costs less with fewer polls, and a move fewer seconds at a high rate.
QUICK = "poll_ms = 2000\nheartbeat_seconds = 2\ntimeout_ms = 4000"
RATE = "ramp_mw_per_min = 120\nsignal_timeout_seconds = 10\nbasepoint_ramp_seconds = 0"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rehearse(site, *options, status=0):
    return json.loads(setwatt("rehearse", site, "--json", *options, status=status).stdout)


def failures(result):
    return {check["check"]: check["detail"] for check in result["checks"] if not check["passed"]}


def quick_unit(port=None, **keys):
    return unit_table(f'tcp = "127.0.0.1:{port or free_port()}"\n{QUICK}', keys=RATE, **keys)


def test_the_reference_site_passes_with_a_plot_for_each_check(tmp_path):
    result = rehearse(shared("site.toml"))
    assert result["ok"] and [check["check"] for check in result["checks"]] == CHECKS
    page = (tmp_path / result["page"]).read_text()
    assert "Every check passed" in page and page.count('role="img"') == len(CHECKS)


@pytest.mark.parametrize("example", ["steam-unit", "sunspec-battery", "hydro-plant"])
def test_the_examples_pass(example):
    output = setwatt("rehearse", PROJECT / "examples" / example).stdout
    assert "FAIL" not in output and all(f"pass  {check}" in output for check in CHECKS)


def test_a_site_that_takes_its_orders_by_mqtt_passes_on_micropython(tmp_path):
    micropython()
    mqtt = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n'
    site = write_site(tmp_path, mqtt + quick_unit(source="mqtt"), "")
    assert rehearse(site, "--runtime", "micropython")["ok"]


def test_nothing_that_the_site_names_is_opened_or_changed(tmp_path):
    with ExitStack() as stack:
        real = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(5)]
        modbus, master, standby, monitor, broker = (each.getsockname()[1] for each in real)
        console, its_far_end = os.openpty()
        for end in (console, its_far_end):
            stack.callback(os.close, end)
        tables = f"""
            [dnp3]
            connect = "127.0.0.1:{master}"
            address = 7
            master = 3
            [dnp3.standby]
            connect = "127.0.0.1:{standby}"
            [dnp3.monitor]
            connect = "127.0.0.1:{monitor}"
            address = 7
            master = 4
            [mqtt]
            url = "mqtt://127.0.0.1:{broker}"
            [console]
            serial = "{os.ttyname(its_far_end)}"
        """
        site = write_site(tmp_path / "site", tables + quick_unit(modbus), "")
        # An installed update has a site of its own, and the spool has the gateway's key.
        for name in ("slots/state.json", "spool/head", "update.bundle", "g1.bundle", "g1.hold"):
            (path := tmp_path / "site/state" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text("{}")

        def files():
            return {p: p.read_bytes() for p in (tmp_path / "site").rglob("*") if p.is_file()}

        before = files()
        result = rehearse(site)
        assert select.select([*real, console], [], [], 0)[0] == []
    assert result["ok"] and "g1 is held" in result["notes"][0]
    assert result["checks"][-1]["check"] == "standby"
    assert result["notes"][-1] == "Not rehearsed: the monitor, the console's line."
    assert files() == before


def test_a_standby_that_waits_too_long_fails_and_its_serial_port_is_not_opened(tmp_path):
    ours, theirs = os.openpty()
    standby = f'[dnp3.standby]\nserial = "{os.ttyname(theirs)}"\ntakeover_seconds = 9.9\n'
    site = write_site(tmp_path, dnp3_table() + standby + quick_unit(), "")
    result = rehearse(site, status=1)
    assert list(failures(result)) == ["standby"]
    assert "lower takeover_seconds" in failures(result)["standby"]
    assert select.select([ours], [], [], 0)[0] == []
    os.close(ours), os.close(theirs)


def test_the_state_that_the_gateway_has_kept_counts(tmp_path):
    no_way_back = "[dnp3.points.analog_output]\nagc_state = { enabled = false }\n"
    site = write_site(tmp_path, dnp3_table() + no_way_back + quick_unit(), "")
    (tmp_path / "state").mkdir()
    (tmp_path / "state/g1.agc").write_text('{"version": 1, "state": "OFF"}')
    assert failures(rehearse(site, status=1))["follow"] == "the unit did not go on control"


def test_a_setpoint_register_that_cannot_hold_the_range_is_refused(tmp_path):
    in_kw = 'address = 100, type = "int16", scale = 0.001'
    unit = quick_unit().replace('address = 100, type = "float32"', in_kw)
    refusal = setwatt("rehearse", write_site(tmp_path, dnp3_table() + unit), status=2).stderr
    assert "setpoint cannot hold the unit's range" in refusal


def test_mistakes_that_check_cannot_see_fail_and_say_why(tmp_path):
    coarse = 'address = 100, type = "int16", scale = 7'
    unit = quick_unit().replace('address = 100, type = "float32"', coarse)
    narrow = quick_unit(unit_id="g2").replace(
        'address = 0, type = "float32"', 'address = 0, type = "int16", scale = 0.0045'
    )
    site = write_site(tmp_path, dnp3_table() + unit + narrow, "")
    setwatt("check", site)
    result = rehearse(site, "--out", "failed.html", status=1)
    details = {(c["unit"], c["check"]): c["detail"] for c in result["checks"] if not c["passed"]}
    assert "its setpoint register held 154 MW" in details["g1", "high limit"]
    assert ("g2", "follow") not in details and ("g2", "high limit") in details
    assert "checks failed" in (tmp_path / "failed.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--out", "site.toml"], "End its name in .html"),
        (["--out", "nowhere/page.html"], "Check the path"),
        (["--serve", "plant"], "--serve needs --at"),
        (["--serve", "plant", "--at", "localhost"], "has no port"),
        (["--serve", "plant", "--at", "./no-such-port"], "cannot be opened"),
        (["--serve", "plant", "--at", "./port", "--unit", "g9"], "use g1"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, words):
    site = write_site(tmp_path, dnp3_table() + quick_unit())
    assert words in setwatt("rehearse", site, *options, status=2).stderr


def test_a_gateway_on_the_bench_follows_the_master_and_drives_the_plant(tmp_path, processes):
    modbus, dnp3 = free_port(), free_port()
    unit = unit_table(f'tcp = "127.0.0.1:{modbus}"\ntimeout_ms = 4000')
    site = write_site(tmp_path, dnp3_table(dnp3) + unit)
    serve = ["rehearse", site, "--serve"]
    plant = processes.start("plant", [*SETWATT, *serve, "plant", "--at", f"127.0.0.1:{modbus}"])
    plant.wait_for("local")
    start_gateway(processes, site).wait_for("unit_mode")
    master = [*serve, "master", "--at", f"127.0.0.1:{dnp3}", "--seconds", "4"]
    setwatt(*master, input="n\n", status=1)
    assert "register 124.000 MW" in plant.output().splitlines()[-1]
    assert "MW, on control" in setwatt(*master, input="y\n").stdout
    plant.wait_for("remote")
    assert "register 124.000 MW" not in plant.output().splitlines()[-1]
