"""Ingest into SQLite through mosquitto, beside release 1 and the bare signature check.

A shared machine's speed drifts, so the three take turns at the same batches, and the median counts.
"""

import statistics
import tempfile
import time
from pathlib import Path

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from bench.result import Result
from setwatt_host.batches.envelope import open_envelope
from setwatt_host.keys.folder import read_public_keys
from support import release1
from support.fleet import Fleet
from support.mosquitto import Mosquitto
from support.processes import Processes
from support.stores import Store, start_ingest

GATEWAYS = 100
BATCHES = 300
ROUNDS = 5


def bare_checks_per_s(keys, fleet):
    """cryptography's verify and nothing else: over every batch, and at its best on one gateway."""
    algorithm = ec.ECDSA(hashes.SHA256())
    times_s = []
    for name, gateway in fleet.gateways.items():
        key = read_public_keys(keys / f"{name}.pub")[0].key
        envelopes = map(open_envelope, gateway.chain.messages.values())
        checks = [(envelope.signature, envelope.signed_bytes) for envelope in envelopes]
        began_s = time.perf_counter()
        for signature, signed in checks:
            key.verify(signature, signed, algorithm)
        times_s.append(time.perf_counter() - began_s)
    return fleet.total / sum(times_s), BATCHES / min(times_s)


def ingested_per_s(keys, fleet, environment=None):
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), show_logs=False) as processes:
        store = Store(Path(name, "telemetry.db"), keys)
        broker = Mosquitto(processes, Path(name), "allow_anonymous true\nconnection_messages false")
        start_ingest(processes, broker.start().url, keys, store.db, env=environment)
        fleet.rewind()
        fleet.connect(broker.port)
        began_s = time.perf_counter()
        fleet.run(until=fleet.total)
        rate = fleet.total / (time.perf_counter() - began_s)
        fleet.close()
        assert store.query("SELECT count(*) FROM batches") == [(fleet.total,)]
    return rate


def measure() -> list[Result]:
    with tempfile.TemporaryDirectory() as name:
        keys = Path(name, "keys")
        fleet = Fleet(keys, GATEWAYS, BATCHES)
        rounds = [
            (
                ingested_per_s(keys, fleet),
                *bare_checks_per_s(keys, fleet),
                ingested_per_s(keys, fleet, release1.environment()),
            )
            for _ in range(ROUNDS)
        ]
    ours, bare, burst, theirs = map(statistics.median, zip(*rounds, strict=True))
    return [
        Result(
            f"Ingest into SQLite through mosquitto, {GATEWAYS} gateways, to the last receipt",
            f"{ours:,.0f} batches/s ({ours / bare:.0%}; {ours / burst:.0%} of the best burst)",
            f"{bare:,.0f} bare signature checks/s, and {burst:,.0f} in the best {BATCHES}; "
            f"release 1: {theirs:,.0f} batches/s ({theirs / bare:.0%}; {theirs / burst:.0%})",
            "50% of the bare rate",
            ours >= bare / 2,
        )
    ]
