"""A real gateway's batches, through mosquitto and ingest, and what tampering does to them."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.keys.folder import read_public_keys
from setwatt_host.keys.gateway_keys import generate_keys
from setwatt_host.launch import RUNTIMES
from support.batches import flipped
from support.commands import setwatt, setwatt_json
from support.mosquitto import Mosquitto
from support.mqtt_tap import Tap
from support.needs import lacking
from support.processes import Processes, wait_until
from support.sites import start_gateway, unit_table, write_site
from support.stores import Store, start_ingest

PYCOSE = Path(sys.prefix) / "pycose"
PYCOSE_CHECK = """
import sys
from pycose.keys import EC2Key
from pycose.keys.curves import P256
from pycose.messages import Sign1Message

point, *messages = map(bytes.fromhex, sys.argv[1:])
for encoded in messages:
    message = Sign1Message.decode(encoded)
    message.key = EC2Key(crv=P256, x=point[1:33], y=point[33:])
    print(message.verify_signature())
"""


def first_unreceipted(tap):
    statuses = [json.loads(payload) for payload in tap.payloads("status")]
    return max(
        (each["spool"]["first_unreceipted"] for each in statuses if each["online"]), default=0
    )


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """By runtime: three batches that a gateway has had receipts for. Both run at once."""
    runs = {}
    with (
        Processes(tmp_path_factory.mktemp("logs")) as processes,
        RegisterServer([RegisterBank()]) as unit,
        ExitStack() as taps,
    ):
        for runtime in RUNTIMES:
            folder = tmp_path_factory.mktemp(runtime)
            broker = Mosquitto(processes, folder).start()
            unit_keys = unit_table(f'tcp = "127.0.0.1:{unit.port}"', source="mqtt")
            site = write_site(folder, f'[mqtt]\nurl = "{broker.url}"\n{unit_keys}')
            store = Store(folder / "telemetry.db", folder / "keys")
            runs[runtime] = SimpleNamespace(store=store, tap=taps.enter_context(Tap(broker.port)))
            start_ingest(processes, broker.url, store.keys, store.db)
            start_gateway(processes, site, runtime)
        wait_until(
            lambda: all(first_unreceipted(run.tap) >= 3 for run in runs.values()), "receipts", 90
        )
    return runs


@pytest.fixture
def store(runs, runtime, tmp_path):
    original = runs[runtime].store
    return Store(shutil.copy(original.db, tmp_path), original.keys)


def problems(store):
    return setwatt("verify", store.db, "--keys", store.keys, status=1).stdout


def test_a_gateways_batches_verify_and_tampering_names_the_batch(runs, runtime, store, tmp_path):
    result = setwatt_json("verify", store.db, "--keys", store.keys)
    assert result["ok"] and result["batches"] >= 3 and result["records"] >= 2
    ((message,),) = store.query("SELECT message FROM batches WHERE sequence = 1")
    assert message in runs[runtime].tap.payloads("telemetry")

    generate_keys(tmp_path / "wrong", "site-1")
    wrong = problems(Store(store.db, tmp_path / "wrong"))
    assert f"site-1 batches 0 to {result['batches'] - 1} " in wrong and "not among" in wrong

    store.tamper("UPDATE batches SET message = ? WHERE sequence = 1", flipped(message, -1))
    assert re.search(r"site-1 batch 1 .*signature does not match", problems(store))
    store.tamper("UPDATE batches SET message = ? WHERE sequence = 1", flipped(message, -70))
    assert "Problem: site-1 batch 1 " in problems(store)

    store.tamper("DELETE FROM batches WHERE sequence = 1")
    assert re.search(r"site-1 batch 1 .*missing", problems(store))


def test_pycose_verifies_a_batch_taken_from_mosquitto(runs, runtime, store):
    if not PYCOSE.is_dir():
        lacking("pycose is not installed")
    message = runs[runtime].tap.payloads("telemetry")[1]
    point = read_public_keys(store.keys / "site-1.pub")[0].point
    arguments = [each.hex() for each in (point, message, flipped(message, -70))]
    verdicts = subprocess.check_output(
        [sys.executable, "-c", PYCOSE_CHECK, *arguments],
        env=os.environ | {"PYTHONPATH": str(PYCOSE)},
        text=True,
    )
    assert verdicts.split() == ["True", "False"]
