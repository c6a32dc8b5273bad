"""What each operation costs on a littlefs whose spool has filled and wrapped, in counts."""

import tempfile
from pathlib import Path

from bench.result import Result
from support.volumes import Volume

TARGET_READS = 2000
RECORDS = 5400  # six hours


def summary(counts):
    worst = sorted(counts["worst"].items(), key=lambda each: each[1], reverse=True)
    each = ", ".join(
        f"{name} {reads:,} ({read_bytes >> 10:,} KiB, {erases})"
        for name, (reads, read_bytes, erases) in worst
    )
    return (
        f"{worst[0][1][0]:,} reads at most; {counts['reads'] // RECORDS:,} reads and "
        f"{counts['erases'] / RECORDS:.2f} erases a record. "
        f"The most reads (and KiB read, and erases) of each: {each}"
    )


def measure():
    for flash_mb in (8, 16):
        with tempfile.TemporaryDirectory() as folder:
            volume = Volume.aged(Path(folder) / "flash", flash_mb)
            before = volume.copy(Path(folder) / "copy").run("serve", RECORDS, release_1=True)
            after = volume.run("serve", RECORDS)
        most = max(reads for reads, _, _ in after["worst"].values())
        yield Result(
            f"Block reads of one operation on a full chip of {flash_mb} MB",
            summary(after),
            "release 1: " + summary(before),
            f"{TARGET_READS:,} reads, and no more erases",
            most <= TARGET_READS and after["erases"] <= before["erases"],
        )
