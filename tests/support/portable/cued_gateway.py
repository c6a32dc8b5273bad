"""Runs a gateway whose DNS hangs, and which takes `cues` from its units' frequency."""

import sys

from setwatt.__main__ import main
from setwatt.control import Controller
from setwatt.gateway import Gateway
from setwatt.metrics import UnitMetrics
from setwatt.spool.service import Telemetry
from support.portable import cues
from support.portable.dns import StuckResolver

step, add, add_record = Controller.step, UnitMetrics.add, Telemetry.add_record
cycle, run = Gateway._cycle, Gateway.run


def say(*words):
    print(*words)
    sys.stdout.flush()


def cue(gateway):
    return gateway.units[0].measured["frequency"]


def faulty_step(controller, now_ms, measured):
    step(controller, now_ms, measured)
    if measured["frequency"] == cues.FAIL_CONTROL:
        raise ZeroDivisionError("in control")


def faulty_add(metrics, record):
    if record.frequency_mhz == cues.FAIL_SCORING:
        raise ZeroDivisionError("in scoring")
    return add(metrics, record)


def watched_add_record(telemetry, unit_id, record, *rest):
    say("recorded", unit_id, record.frequency_mhz)
    add_record(telemetry, unit_id, record, *rest)


def cued_cycle(gateway):
    cycle(gateway)
    if cue(gateway) in (cues.STOP, cues.STOP_AND_LINGER):
        gateway.stop()
    elif cue(gateway) == cues.HOLD and not gateway.units[0].controller.local_hold:
        gateway.units[0].controller.hold()
    elif cue(gateway) == cues.ROLL_BACK:
        gateway.journal.alarm("update_rolled_back", "", "on cue")


async def lingering_run(gateway, *attachments):
    await run(gateway, *attachments)
    if cue(gateway) == cues.STOP_AND_LINGER:  # so that no exit closes the sockets
        say("lingering")
        sys.stdin.read(1)


Controller.step, UnitMetrics.add, Telemetry.add_record = faulty_step, faulty_add, watched_add_record
Gateway._cycle, Gateway.run = cued_cycle, lingering_run
resolver = StuckResolver().__enter__()
status = main(sys.argv[1])
say("still asking for", *resolver.asked)
sys.exit(status)
