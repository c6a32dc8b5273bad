"""Verify, score, settle, export and archive a unit-year, beside a tenth of it.

SETWATT_BENCH_DAYS shortens the year. The store is made by ingest's own code, from one-minute
batches that carry the firmware's figures. Each command runs as its own process.
"""

import hashlib
import itertools
import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing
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
TARGET_S_A_DAY = 75 / 365
TARGET_SHARE = 0.03
# What two timings of one short command may differ by.
NOISE = 1.15
TARGET_MB = 500
VERIFY = "verify year.db --keys keys --checkpoint verified.json"
TERMS = "--rules pjm-2015 --prices prices.csv --mileage-ratio 3"
ONE_DAY = "--from 2026-01-02T00:00Z --to 2026-01-03T00:00Z"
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
            batches = [read_batch(message) for message in next(days)]
            commit_group(database, Group(batches), batches[-1].sealed_s)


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
    (folder / "verified.json").unlink(missing_ok=True)
    results, seconds, megabytes = zip(
        run(folder, VERIFY),
        run(folder, "score year.db --rules pjm-2015"),
        run(folder, f"settle year.db {TERMS}"),
        strict=True,
    )
    verified, scores, settlement = results
    assert verified["records"] == days * DAY_S // 4 and verified["figures"] > 60 * days
    assert verified["unread_batches"] == 0
    assert len(scores["intervals"]) == len(settlement["intervals"]) == 24 * days
    return seconds, max(megabytes)


def with_nine_more_gateways(source, db):
    """They are copies under other names, which will do where no signature is checked."""
    shutil.copy(source, db)
    with closing(sqlite3.connect(db)) as connection, connection:
        for table in ("batches", "hours", "chains"):
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            connection.executemany(
                f"INSERT INTO {table} SELECT ?, {', '.join(columns[1:])} FROM {table} "
                "WHERE gateway = 'site-1'",
                [(f"copy-{number}",) for number in range(9)],
            )


def in_larger_stores(folder, words):
    """The best of five, in turns: a tenth of the year, all of it, and ten gateways' tenths."""
    stores = ("few.db", "year.db", "ten.db")
    rounds = [[run(folder, words.format(db))[1] for db in stores] for _ in range(5)]
    few_s, longer_s, wider_s = map(min, zip(*rounds, strict=True))
    return Result(
        f"`{words.split()[0]}` in a store ten times the size",
        f"{longer_s:.2f} s with ten times the days, {wider_s:.2f} s with ten times the gateways",
        f"{few_s:.2f} s",
        f"No longer, within {NOISE - 1:.0%}",
        max(longer_s, wider_s) <= NOISE * few_s,
    )


def after_one_more_day(folder, batches, days, full_s):
    add_days(folder / "year.db", batches, 1)
    verified, seconds, _ = run(folder, VERIFY)
    assert verified["batches"] - verified["unread_batches"] == MINUTES_A_DAY
    assert verified["records"] == (days + 1) * DAY_S // 4
    return Result(
        f"Verify from a checkpoint of {days} unit-days, after one more",
        f"{seconds:.2f} s ({seconds / full_s:.1%})",
        f"{full_s:.0f} s for all",
        f"{TARGET_SHARE:.0%} of the full run",
        seconds <= TARGET_SHARE * full_s,
    )


def export_and_archive(folder, days):
    exported, export_s, _ = run(folder, "export few.db --out all.parquet")
    archived, archive_s, _ = run(folder, "archive few.db --keys keys --before 2030-01-01 --to old")
    assert (exported["rows"], archived["batches"]) == (days * DAY_S // 4, days * MINUTES_A_DAY)
    return Result(
        f"Export {days} unit-days to Parquet, and archive them",
        f"{export_s / days:.2f} s and {archive_s / days:.2f} s a day",
        "",
        "",
        None,
    )


def measure() -> list[Result]:
    days = int(os.getenv("SETWATT_BENCH_DAYS") or 365)
    few = max(2, days // 10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        batches = days_of_batches(folder / "keys", "pjm-2015")
        add_days(folder / "year.db", batches, few)
        few_s, few_mb = check_the_pay(folder, few)
        shutil.copy(folder / "year.db", folder / "few.db")
        with_nine_more_gateways(folder / "few.db", folder / "ten.db")
        add_days(folder / "year.db", batches, days - few)
        all_s, all_mb = check_the_pay(folder, days)
        store_mb = (folder / "year.db").stat().st_size / 1e6
        write_prices(folder / "prices.csv", few)
        others = [
            after_one_more_day(folder, batches, days, all_s[0]),
            in_larger_stores(folder, "fleet {}"),
            in_larger_stores(folder, f"settle {{}} --gateway site-1 {ONE_DAY} {TERMS}"),
            export_and_archive(folder, few),
        ]
        add_days(folder / "nyiso.db", days_of_batches(folder / "keys", "nyiso-movement"), few)
        nyiso, nyiso_s, _ = run(folder, "verify nyiso.db --keys keys")
        assert nyiso["figures"] > 300 * few
    figure = f"Verify, score and settle {days} unit-days ({store_mb:,.0f} MB)"
    per_day_s, few_per_day_s = sum(all_s) / days, sum(few_s) / few
    return [
        Result(
            f"{figure}: time",
            f"{sum(all_s):.0f} s ({' + '.join(f'{s:.0f}' for s in all_s)}), {per_day_s:.2f} s/day",
            f"{few} days: {sum(few_s):.0f} s, {few_per_day_s:.2f} s/day",
            "75 s a year, in proportion",
            per_day_s <= min(TARGET_S_A_DAY, 1.25 * few_per_day_s),
        ),
        Result(
            f"Verify {few} unit-days with NYISO's five-minute figures",
            f"{nyiso_s:.1f} s",
            f"with PJM's hourly ones: {few_s[0]:.1f} s",
            "180 s a year, with the difference added",
            per_day_s + (nyiso_s - few_s[0]) / few <= 180 / 365,
        ),
        Result(
            f"{figure}: peak memory of any one process",
            f"{all_mb:.0f} MB",
            f"{few} days: {few_mb:.0f} MB",
            f"{TARGET_MB} MB",
            all_mb <= TARGET_MB,
        ),
        *others,
    ]
