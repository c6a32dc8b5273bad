"""`make bench`: each figure beside a baseline from the same run. ONLY="dnp3 size" picks some."""

import importlib
import os
import platform
import sys
import textwrap

NAMES = (
    "dnp3", "latency", "steps", "garbage", "heap", "footprint", "size", "wear", "flash",
    "ingest", "score", "files", "year", "export", "units", "simulate",
)  # fmt: skip
VERDICTS = {True: "MET", False: "MISSED", None: ""}

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {' '.join(NAMES)}")

print(f"{platform.machine()}, {os.cpu_count()} cores, CPython {platform.python_version()}")
for name in chosen:
    for result in importlib.import_module(f"bench.{name}").measure():
        print(f"\n{VERDICTS[result.met]:6} {result.figure} [{name}]")
        for label in ("measured", "baseline", "target"):
            lead = f"       {label:9} "
            text = getattr(result, label)
            print(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * len(lead)))
        sys.stdout.flush()
