"""Ingest into SQLite through mosquitto, against the bare signature check."""

import tempfile
import time
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from bench.result import Result
from setwatt_host.batches.envelope import open_envelope
from setwatt_host.keys.folder import read_public_keys
from support.fleet import Fleet
from support.mosquitto import Mosquitto
from support.processes import Processes
from support.stores import Store, start_ingest

GATEWAYS = 100
BATCHES = 300


def bare_checks_per_s(keys, chain):
    """cryptography's verify and nothing else, at its best."""
    key = read_public_keys(keys / f"{chain.gateway}.pub")[0].key
    algorithm = ec.ECDSA(hashes.SHA256())
    envelopes = map(open_envelope, chain.messages.values())
    checks = [(envelope.signature, envelope.signed_bytes) for envelope in envelopes]
    rates = []
    for _ in range(20):
        began_s = time.perf_counter()
        for signature, signed in checks:
            key.verify(signature, signed, algorithm)
        rates.append(len(checks) / (time.perf_counter() - began_s))
    return max(rates)


def measure() -> list[Result]:
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), show_logs=False) as processes:
        folder = Path(name)
        store = Store(folder / "telemetry.db", folder / "keys")
        fleet = Fleet(store.keys, GATEWAYS, BATCHES)
        broker = Mosquitto(processes, folder, "allow_anonymous true\nconnection_messages false")
        start_ingest(processes, broker.start().url, store.keys, store.db)
        fleet.connect(broker.port)
        began_s = time.perf_counter()
        fleet.run(until=fleet.total)
        rate = fleet.total / (time.perf_counter() - began_s)
        fleet.close()
        assert store.query("SELECT count(*) FROM batches") == [(fleet.total,)]
        bare = bare_checks_per_s(store.keys, fleet.gateways["site-0"].chain)
    return [
        Result(
            f"Ingest into SQLite through mosquitto, {GATEWAYS} gateways, to the last receipt",
            f"{rate:,.0f} batches/s ({rate / bare:.0%})",
            f"{bare:,.0f} bare signature checks/s",
            "50% of the baseline",
            rate >= bare / 2,
        )
    ]
