"""`make soak`: seven days of plant time, with faults."""

import argparse
import shutil
import tempfile
import time

from soak.run import Site, soak

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--days", type=float, default=7)
parser.add_argument("--faults", type=int, default=240)
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()

began = time.monotonic()
length_s = round(options.days * 86_400)
folder = tempfile.mkdtemp(prefix="setwatt-soak-")
print(f"Soaking in {folder}, which is kept if anything fails.", flush=True)
with Site(folder, length_s, options.seed) as run:
    result = soak(run, length_s, options.faults)

print(f"{run.elapsed_s / 86_400:.2f} days in {time.monotonic() - began:.0f} s")
print(f"{run.faults.total()} faults:", ", ".join(f"{n} {k}" for k, n in sorted(run.faults.items())))
print(result.verification)
print(f"{result.owed:,} records made; {result.lost_while_written} lost to a kill while written")
for name, (before, after) in zip(
    ("gateway", "ingest"), zip(*run.memory_mib, strict=True), strict=True
):
    print(f"Resident memory of {name}, across the last seventh: {before:.1f} to {after:.1f} MiB")
for failure in result.failures:
    print("FAILED:", failure)
if result.failures:
    raise SystemExit(1)
shutil.rmtree(folder)
