"""Verify, score and settle a unit-year from the store, beside a tenth of it.

SETWATT_BENCH_DAYS shortens the year. The store is made by ingest's own code, from one-minute
batches that carry the firmware's figures. Each command runs as its own process.
"""

import hashlib
import itertools
import json
import os
import subprocess
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import cbor2
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from bench.result import Result
from setwatt_host.batches.envelope import open_envelope
from setwatt_host.batches.payload import read_batch
from setwatt_host.ingest.commit import Group, commit_group
from setwatt_host.store.schema import open_store
from support.batches import START_S, Chain
from support.processes import SETWATT

DAY_S = 86_400
MINUTES_A_DAY = 1440
TARGET_S_A_DAY = 180 / 365
TARGET_MB = 500
ES256 = ec.ECDSA(hashes.SHA256())


def days_later(fields, days):
    """A payload of formats.md, moved on. Its first varint is a time, of five bytes."""
    by_s = days * DAY_S
    ((*head, varints, figures),) = fields[9]
    time = sum((varints[place] & 0x7F) << 7 * place for place in range(5)) + 2 * by_s
    first = bytes(time >> 7 * place & 0x7F | 0x80 * (place < 4) for place in range(5))
    figures = [(kind, start + by_s, end + by_s, values) for kind, start, end, values in figures]
    part = [*head, first + varints[5:], figures]
    return fields | {3: fields[3] + days * MINUTES_A_DAY, 6: fields[6] + by_s, 9: [part]}


def days_of_batches(keys, rules):
    """The signal repeats daily, so from the second day on the meters repeat too.

    The firmware makes two days. The rest are the second again, signed by quicker code.
    """
    chain = Chain(keys, rules=rules)
    yield chain.run(MINUTES_A_DAY)
    yield (second_day := chain.run(MINUTES_A_DAY))
    key = load_pem_private_key((keys / f"{chain.gateway}.key").read_bytes(), None)
    header, previous = cbor2.loads(second_day[0]).value[0], chain.previous
    payloads = [cbor2.loads(open_envelope(message).payload) for message in second_day]
    for days in itertools.count(1):
        messages = []
        for fields in payloads:
            payload = cbor2.dumps(days_later(fields, days) | {4: previous})
            previous = hashlib.sha256(payload).digest()
            signed = cbor2.dumps(["Signature1", header, b"", payload])
            r, s = decode_dss_signature(key.sign(signed, ES256))
            envelope = [header, {}, payload, r.to_bytes(32) + s.to_bytes(32)]
            messages.append(cbor2.dumps(cbor2.CBORTag(18, envelope)))
        yield messages


def add_days(db, days, count):
    with open_store(db, write=True) as database:
        for _ in range(count):
            commit_group(database, Group([read_batch(message) for message in next(days)]), START_S)


def write_prices(path, days):
    hours_s = range(START_S, START_S + days * DAY_S, 3600)
    rows = (f"{datetime.fromtimestamp(s, UTC).isoformat()},{20 + s % 7},1.5\n" for s in hours_s)
    path.write_text("time,reg_ccp,reg_pcp\n" + "".join(rows))


# A child's peak memory starts at its parent's, so a small parent stands between.
_METER = (
    "import resource, subprocess, sys; status = subprocess.call(sys.argv[2:]); "
    "open(sys.argv[1], 'w').write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)); "
    "sys.exit(status)"
)


def run(folder, words):
    """The command's JSON, seconds and peak MB."""
    command = [SETWATT[0], "-c", _METER, "peak", *SETWATT, *words.split(), "--json"]
    began_s = time.perf_counter()
    output = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    elapsed_s = time.perf_counter() - began_s
    return json.loads(output), elapsed_s, int((folder / "peak").read_text()) * 1024 / 1e6


def check_the_pay(folder, days):
    """The seconds of each command, and the highest peak of memory."""
    write_prices(folder / "prices.csv", days)
    results, seconds, megabytes = zip(
        run(folder, "verify year.db --keys keys"),
        run(folder, "score year.db --rules pjm-2015"),
        run(folder, "settle year.db --rules pjm-2015 --prices prices.csv --mileage-ratio 3"),
        strict=True,
    )
    verified, scores, settlement = results
    assert verified["records"] == days * DAY_S // 4 and verified["figures"] > 60 * days
    assert len(scores["intervals"]) == len(settlement["intervals"]) == 24 * days
    return seconds, max(megabytes)


def measure() -> list[Result]:
    days = int(os.getenv("SETWATT_BENCH_DAYS") or 365)
    few = max(1, days // 10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        batches = days_of_batches(folder / "keys", "pjm-2015")
        add_days(folder / "year.db", batches, few)
        few_s, few_mb = check_the_pay(folder, few)
        add_days(folder / "year.db", batches, days - few)
        all_s, all_mb = check_the_pay(folder, days)
        add_days(folder / "nyiso.db", days_of_batches(folder / "keys", "nyiso-movement"), few)
        nyiso, nyiso_s, _ = run(folder, "verify nyiso.db --keys keys")
        assert nyiso["figures"] > 300 * few
        store_mb = (folder / "year.db").stat().st_size / 1e6
    figure = f"Verify, score and settle {days} unit-days ({store_mb:,.0f} MB)"
    per_day_s, few_per_day_s = sum(all_s) / days, sum(few_s) / few
    return [
        Result(
            f"{figure}: time",
            f"{sum(all_s):.0f} s ({' + '.join(f'{s:.0f}' for s in all_s)}), {per_day_s:.2f} s/day",
            f"{few} days: {sum(few_s):.0f} s, {few_per_day_s:.2f} s/day",
            "180 s a year, in proportion",
            per_day_s <= min(TARGET_S_A_DAY, 1.25 * few_per_day_s),
        ),
        Result(
            f"Verify {few} unit-days with NYISO's five-minute figures",
            f"{nyiso_s:.1f} s",
            f"with PJM's hourly ones: {few_s[0]:.1f} s",
            "180 s a year, with the difference added",
            per_day_s + (nyiso_s - few_s[0]) / few <= TARGET_S_A_DAY,
        ),
        Result(
            f"{figure}: peak memory",
            f"{all_mb:.0f} MB",
            f"{few} days: {few_mb:.0f} MB",
            f"{TARGET_MB} MB",
            all_mb <= TARGET_MB,
        ),
    ]
