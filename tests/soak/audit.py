"""Has the referee judge the run, and holds the ISO's store against the run's own account."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from referee.case import SIGNAL_TIMEOUT_S, STEP_S
from referee.judge import judge
from referee.moment import wires_about
from referee.wish import Wishes
from setwatt_host.store.traces import stored_trace
from setwatt_host.verify import Verification, verify_store

MOST_GROWTH_MIB = 3


class Verdict(NamedTuple):
    verification: Verification
    owed: int
    lost_while_written: int
    failures: list[str]


class Audit:
    """Judges a part at a time, since a week of moments does not fit in memory."""

    def __init__(self, site):
        self._site = site
        self._wishes = {}
        self._owed = set()
        self._findings = []
        self._wrong_readings = []

    def judge_so_far(self):
        site = self._site
        site.drain()
        times_s = [moment.utc_s for moment in site.bays[0].moments if moment.is_up]
        # A gateway records no time twice, even for a unit that it did not have the first time.
        new_s = set(times_s) - {time_s for _, time_s in self._owed}
        span_s = min(times_s), max(times_s) + STEP_S
        traces = {bay.unit.id: self._stored(bay.unit.id).window(*span_s) for bay in site.bays}
        site.note_signed(traces)
        for bay in site.bays:
            name = bay.unit.id
            self._owed.update((name, time_s) for time_s in new_s)
            findings = judge(bay.unit, bay.moments, self._wishes.setdefault(name, Wishes(bay.unit)))
            self._findings += [
                f"{name}: {each}\n{wires_about(bay.moments, each.time_s)}" for each in findings
            ]
            self._wrong_readings += _wrong_readings(bay.moments, traces[name])
            bay.moments.clear()

    def finish(self):
        site = self._site
        verification = verify_store(str(site.db), site.keys)
        owed, stored, flagged = self._owed, set(), []
        for name in self._wishes:
            source = self._stored(name)
            trace = source.window(source.start_s, source.end_s)
            is_record = ~np.isnan(trace.assigned_mw) & (trace.time_s % STEP_S == 0)
            stored |= {(name, time_s) for time_s in trace.time_s[is_record].tolist()}
            flagged.append(np.isnan(trace.actual_mw[is_record]).mean())
        lost = {record for record in owed - stored if record[1] in site.forgiven}
        findings = {
            "verify found problems": [str(problem) for problem in verification.problems],
            "batches were reported lost": verification.lost_batches,
            "there is more than one chain": len(verification.chains) - 1,
            "records are missing": sorted(owed - stored - lost),
            "records were invented": sorted(stored - owed),
            "records were doubled": verification.records - len(stored),
            "readings differ from what happened": self._wrong_readings,
            "most readings are flagged": max(flagged) > 0.5,
            "a task failed": [log.name for log in site.folder.glob("*.log") if _has_crash(log)],
            "memory grew, in MiB": [
                round(after - before, 1)
                for before, after in zip(*site.memory_mib, strict=True)
                if after - before > MOST_GROWTH_MIB
            ],
        }
        failures = [f"{what}: {str(found)[:600]}" for what, found in findings.items() if found]
        return Verdict(verification, len(owed), len(lost), failures + self._findings)

    def _stored(self, unit_id):
        return stored_trace(str(self._site.db), unit=unit_id)


def _has_crash(log):
    return "Traceback" in log.read_text(errors="replace")


def _wrong_readings(moments, trace):
    """The referee allows for rounding. Here both readings of a record must be right to the kW."""
    wrong, recent = [], deque(maxlen=3)
    actual_mw, setpoint_mw = trace.actual_mw.tolist(), trace.setpoint_mw.tolist()
    sent_mw = None
    for moment in moments:
        recent.append(moment.meter_mw)
        sent_before_mw, sent_mw = sent_mw, moment.orders.get("setpoint", sent_mw)
        if not (moment.wish.is_regulating or moment.wish.silent_s < SIGNAL_TIMEOUT_S - STEP_S):
            sent_mw = None  # its setpoint becomes its basepoint, which the referee judges
        if len(recent) < recent.maxlen or not moment.signed:
            continue
        first = (moment.utc_s - trace.start_s) // 2
        pairs = [(actual_mw[first], recent), (actual_mw[first + 1], recent)]
        if None not in (sent_before_mw, sent_mw):
            pairs += [(setpoint_mw[first], [sent_before_mw]), (setpoint_mw[first + 1], [sent_mw])]
        for value, possible in pairs:
            if not math.isnan(value) and not any(abs(value - mw) < 0.0006 for mw in possible):
                wrong.append((moment.utc_s, value, list(possible)))
    return wrong
