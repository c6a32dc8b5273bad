import contextlib
import json
import os
import signal
import subprocess

import numpy as np
import pytest

from setwatt_host.demo import run
from setwatt_host.demo.folder import DemoFolder
from setwatt_host.readers import read_signal, read_trace
from setwatt_host.store.traces import stored_trace
from support.batches import Chain
from support.commands import setwatt
from support.micropython import micropython
from support.needs import shared
from support.processes import SETWATT
from support.stores import Store

FLAT_OUT = ("--speed", "100000")


@pytest.mark.parametrize("link", ["dnp3-serial", "dnp3-tcp", "mqtt"])
def test_the_real_signal_goes_the_whole_way_and_verifies(tmp_path, runtime, link):
    if runtime == "micropython":
        micropython()
    regd = shared("data/pjm/regd_2020-07-22.csv")
    options = ["--runtime", runtime, "--link", link, "--signal", regd, "--out", tmp_path]
    done = subprocess.run(
        [*SETWATT, "demo", *options, *FLAT_OUT, "--json"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert result["ok"] and result["records"] == 1065
    assert 0.5 < result["score"] < 1 and float(result["total"]) > 0

    sent_mw = 100 + 10 * read_signal(regd).values[:1800]
    recorded_mw = read_trace(result["files"]["trace"]).setpoint_mw[:1800]
    # Over MQTT nothing tells the sender that the gateway has read a setpoint.
    assert np.mean(np.abs(recorded_mw - sent_mw) < 0.001) >= (0.95 if link == "mqtt" else 1)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM"])
def test_it_offers_the_console_and_leaves_no_process_behind(processes, tmp_path, ending):
    command = [*SETWATT, "demo", "--speed", "1", "--out", tmp_path / "out"]
    demo = processes.start("demo", command, start_new_session=True)
    try:
        demo.wait_for(" MW ", timeout_s=90)
        assert "g1" in setwatt("console", tmp_path / "out/site.toml", "-c", "status").output
        os.killpg(demo.pid, signal.SIGINT) if ending == "Ctrl-C" else demo.terminate()
        assert demo.wait(60) == 1
        with pytest.raises(ProcessLookupError):
            os.killpg(demo.pid, 0)
        assert "Traceback" not in demo.output()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(demo.pid, signal.SIGKILL)


def test_it_never_replaces_a_users_site(tmp_path):
    setwatt("init", tmp_path, "--id", "site-1")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert "is not from a demo" in setwatt("demo", "--out", tmp_path, status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_second_run_clears_only_what_the_first_made(tmp_path):
    folder = DemoFolder(tmp_path)
    folder.prepare()
    folder.db.write_text("old")
    (tmp_path / "notes.txt").write_text("mine")
    folder.prepare()
    assert not folder.db.exists() and (tmp_path / "notes.txt").read_text() == "mine"


def test_a_signal_shorter_than_the_scored_hour_is_refused(tmp_path):
    short = tmp_path / "short.csv"
    short.write_text("seconds,signal\n" + "".join(f"{t},0.5\n" for t in range(0, 600, 2)))
    refusal = setwatt("demo", "--signal", short, "--out", tmp_path / "out", status=2)
    assert "lasts 10 minutes" in refusal.stderr


def test_the_demo_waits_on_when_the_newest_batch_overtakes_the_backlog(tmp_path, monkeypatch):
    chain, store = Chain(tmp_path / "keys"), Store(tmp_path / "telemetry.db", tmp_path / "keys")
    first, backlog, newest = chain.run(3)
    store.deliver(first)

    def read_just_after_the_newest_lands(db):
        store.deliver(newest)
        return stored_trace(db)

    monkeypatch.setattr(run, "stored_trace", read_just_after_the_newest_lands)
    assert not run.is_stored(str(store.db), chain.time_s)
    store.deliver(backlog)
    assert run.is_stored(str(store.db), chain.time_s)
    assert not run.is_stored(str(store.db), chain.time_s + 4)
