"""Runs a gateway that prints every reading, and fails on cue. Its argument is the config's path."""

import json
import sys

from setwatt.__main__ import main
from setwatt.unit import Unit

observe, step = Unit.observe, Unit.step


def watched_observe(unit, values):
    if values.get("frequency") == 46_000:
        raise ZeroDivisionError("a fault in the polling task")
    print("observed", json.dumps([unit.id, values]))
    sys.stdout.flush()
    observe(unit, values)


def watched_step(unit):
    step(unit)
    if unit.measured.get("frequency") == 47_000:
        raise ZeroDivisionError("a fault in the control cycle")


Unit.observe, Unit.step = watched_observe, watched_step
sys.exit(main(sys.argv[1]))
