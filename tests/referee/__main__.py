"""Plays seeded cases, and prints what the referee finds: `PYTHONPATH=tests python -m referee 7`."""

import argparse

from referee.judge import judge
from referee.match import todays_gateway
from referee.moment import wires_about
from referee.play import draw_case, play
from setwatt_host.launch import RUNTIMES
from support import release1

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("seeds", type=int, nargs="+")
parser.add_argument("--runtime", choices=RUNTIMES, default="cpython")
parser.add_argument("--release-1", action="store_true", help="judge release 1's gateway")
parser.add_argument("--show", action="store_true", help="print the wires before each finding")
options = parser.parse_args()

gateway = release1.firmware_command if options.release_1 else todays_gateway
failures = 0
for seed in options.seeds:
    unit, script = draw_case(seed, options.release_1)
    moments, logs = play(unit, script, seed, options.runtime, gateway)
    findings = judge(unit, moments)
    failures += bool(findings)
    if options.show:
        print(unit, script, *logs, sep="\n")
    for finding in findings:
        print(f"seed {seed}, a {unit.kind} of {unit.high_mw} MW: {finding}")
        if options.show:
            print(wires_about(moments, finding.time_s))
print(f"{failures} of {len(options.seeds)} cases had findings")
raise SystemExit(bool(failures))
