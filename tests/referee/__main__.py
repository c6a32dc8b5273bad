"""Plays seeded cases, and prints what the referee finds: `PYTHONPATH=tests python -m referee 7`."""

import argparse

from referee.judge import judge
from referee.match import todays_gateway
from referee.play import draw_case, play
from setwatt_host.launch import RUNTIMES
from support import release1

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("seeds", type=int, nargs="+")
parser.add_argument("--runtime", choices=RUNTIMES, default="cpython")
parser.add_argument("--release-1", action="store_true", help="judge release 1's gateway")
parser.add_argument("--show", action="store_true", help="print the wires before each finding")
options = parser.parse_args()


def show(moment):
    told = " ".join(
        f"{name}={'bad' if (v := moment.read[name]) is None else format(v, 'g')}"
        for name in ("on_control", "agc_state", "unit_mode", "setpoint", "basepoint", "actual")
        if moment.read
    )
    print(
        f"  {moment.time_s:4}{'*' if moment.has_restarted else ' '}"
        f" register {moment.register_mw:.3f} {'beat' if moment.is_vouched else '----'}"
        f" output {moment.output_mw:.3f} {moment.orders} {told if moment.is_up else 'DOWN'}",
        *moment.troubles,
    )


gateway = release1.firmware_command if options.release_1 else todays_gateway
failures = 0
for seed in options.seeds:
    unit, script = draw_case(seed)
    moments, logs = play(unit, script, seed, options.runtime, gateway)
    findings = judge(unit, moments)
    failures += bool(findings)
    if options.show:
        print(unit, script, *logs, sep="\n")
    for finding in findings:
        print(f"seed {seed}, a {unit.kind} of {unit.high_mw} MW: {finding}")
        for moment in moments if options.show else ():
            if -48 <= moment.time_s - finding.time_s <= 8:
                show(moment)
print(f"{failures} of {len(options.seeds)} cases had findings")
raise SystemExit(bool(failures))
