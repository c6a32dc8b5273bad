"""Settle a historian's month at 2 s from CSV, beside release 1; and twelve such files at once.

Each command runs as its own process. Time is CPU time, the least of three runs.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bench.result import Result
from support import release1

MONTH_S = 31 * 86_400
START_S = 1_704_085_200  # 2024 begins, in US Eastern
TARGET_MB = 500
OPTIONS = "--rules pjm-2015 --prices prices.csv --mileage-ratio 3 --basepoint-mw 100"
# A child's peak memory starts at its parent's, so a small parent stands between.
_METER = (
    "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "open('used', 'w').write(f'{used.ru_utime + used.ru_stime} {used.ru_maxrss}')"
)


def write_month(path, month):
    """In local time without a zone, so that the year has both changes of the clocks."""
    time_s = START_S + month * MONTH_S + np.arange(0, MONTH_S, 2)
    local = pc.local_timestamp(pa.array(time_s, pa.timestamp("s", "America/New_York")))
    noise = np.random.default_rng(month).normal(0, 0.2, len(time_s))
    setpoint, late = (100 + 6 * np.sin(t / 97) + 4 * np.sin(t / 411) for t in (time_s, time_s - 8))
    columns = {
        "Timestamp": local,
        "Setpoint (MW)": setpoint.round(3),
        "Actual (MW)": (late + noise).round(3),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def settle(folder, names, environment=None):
    """The settlement, the CPU seconds and the peak MB."""
    words = ["settle", *names, *OPTIONS.split(), "--assigned-mw", "10", "--json"]
    command = [sys.executable, "-c", _METER, sys.executable, "-P", "-m", "setwatt_host", *words]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    seconds, kib = map(float, (folder / "used").read_text().split())
    return json.loads(done.stdout), seconds, kib * 1024 / 1e6


def measure() -> list[Result]:
    months = int(os.getenv("SETWATT_BENCH_MONTHS") or 12)
    names = [f"{month}.csv" for month in range(months)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_month(folder / names[0], 0)
        hours_s = range(START_S, START_S + months * MONTH_S, 3600)
        prices = "".join(f"{hour_s},{20 + hour_s % 7},1.5\n" for hour_s in hours_s)
        (folder / "prices.csv").write_text("time,reg_ccp,reg_pcp\n" + prices)
        runs = [
            [
                settle(folder, names[:1], environment)
                for environment in (None, release1.environment())
            ]
            for _ in range(3)
        ]
        (ours, our_s, our_mb), (theirs, their_s, their_mb) = (
            min(side, key=lambda run: run[1]) for side in zip(*runs, strict=True)
        )
        # Only now: writing them out would slow the runs above.
        for month in range(1, months):
            write_month(folder / names[month], month)
        year, year_s, year_mb = settle(folder, names)
    assert ours["total"] == theirs["total"] and len(ours["intervals"]) == 31 * 24
    assert len(year["intervals"]) == len(hours_s)
    assert all(float(hour["score"]) > 0.9 for hour in year["intervals"])
    return [
        Result(
            "Settling a 31-day CSV at 2 s",
            f"{our_s:.2f} s of CPU, {our_mb:.0f} MB",
            f"release 1: {their_s:.2f} s, {their_mb:.0f} MB, to the same cent",
            "half of release 1's time",
            our_s <= their_s / 2,
        ),
        Result(
            f"Settling {months} such files together",
            f"{year_mb:.0f} MB, {year_s:.1f} s of CPU",
            f"one file: {our_mb:.0f} MB",
            f"{TARGET_MB} MB for twelve",
            year_mb <= TARGET_MB and months >= 12,
        ),
    ]
