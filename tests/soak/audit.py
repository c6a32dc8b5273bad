"""Holds what the ISO's store has against the run's own account."""

import math
from typing import NamedTuple

import numpy as np

from setwatt_host.store.traces import stored_trace
from setwatt_host.verify import Verification, verify_store

MOST_GROWTH_MIB = 3


class Audit(NamedTuple):
    verification: Verification
    owed: int
    lost_while_written: int
    failures: list[str]


def audit(run):
    rig = run.rig
    run.drain()
    verification = verify_store(str(rig.db), rig.keys)
    source = stored_trace(str(rig.db))
    trace = source.window(source.start_s, source.end_s)
    has_record = ~np.isnan(trace.assigned_mw)
    stored = {int(time_s) for time_s in trace.time_s[has_record] if time_s % 4 == 0}
    missing = run.owed - stored
    findings = {
        "verify found problems": [str(problem) for problem in verification.problems],
        "batches were reported lost": verification.lost_batches,
        "there is more than one chain": len(verification.chains) - 1,
        "records are missing": sorted(missing - run.forgiven),
        "records were invented": sorted(stored - run.owed),
        "records were doubled": verification.records - len(stored),
        "readings differ from what happened": _wrong_readings(run, trace, has_record),
        "most readings are flagged": np.isnan(trace.actual_mw[has_record]).mean() > 0.5,
        "a task failed": [log.name for log in rig.folder.glob("*.log") if _has_crash(log)],
        "memory grew, in MiB": [
            round(after - before, 1)
            for before, after in zip(*run.memory_mib, strict=True)
            if after - before > MOST_GROWTH_MIB
        ],
    }
    failures = [f"{what}: {str(found)[:600]}" for what, found in findings.items() if found]
    return Audit(verification, len(run.owed), len(missing & run.forgiven), failures)


def _has_crash(log):
    return "Traceback" in log.read_text(errors="replace")


def _wrong_readings(run, trace, has_record):
    wrong = []
    columns = (trace.time_s, trace.setpoint_mw * 1000, trace.actual_mw * 1000)
    for time_s, setpoint_kw, actual_kw in zip(
        *(c[has_record].tolist() for c in columns), strict=True
    ):
        setpoints = [seen[0] for seen in run.witnessed.get(time_s, ())]
        outputs = [output for seen in run.witnessed.get(time_s, ()) for output in seen[1]]
        for value, possible in ((setpoint_kw, setpoints), (actual_kw, outputs)):
            if not math.isnan(value) and round(value) not in possible:
                wrong.append((time_s, value, possible))
    return wrong
