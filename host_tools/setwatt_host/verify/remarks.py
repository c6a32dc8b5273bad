"""Puts into words what the evidence shows of a gateway's records, its clock and its chains."""

import itertools
from collections import Counter

from setwatt_host.verify.evidence import Evidence
from setwatt_host.verify.findings import Findings
from setwatt_host.verify.going_back import note_going_back
from setwatt_host.verify.snapshot import Snapshot
from setwatt_host.words import counted, duration, when


def report_days(evidence: Evidence, problems: Findings, notes: Findings) -> None:
    unchecked: Counter[str] = Counter()
    for _, day in sorted(evidence.days.items()):
        unchecked.update(day.unchecked)
        for problem in day.problems:
            problems.add(*problem)
    for unit, covered in evidence.covered.items():
        for before, after in itertools.pairwise(covered):
            length = duration(after.start - before.stop)
            detail = f"{unit} has no records for {length} from {when(before.stop)}"
            notes.add("time_gap", detail)
        if unchecked[unit]:
            figures = counted(unchecked[unit], "figure")
            detail = f"{figures} of {unit} cannot be recomputed, for want of records"
            notes.add("unchecked", detail)


def note_the_rest(evidence: Evidence, stored: Snapshot, notes: Findings) -> None:
    for chain, first, last, by_s in evidence.ahead:
        detail = f"dated up to {duration(by_s)} after its arrival: the clock was ahead"
        notes.add("clock_ahead", detail, chain, range(first, last + 1))
    note_going_back(evidence.software, notes)
    for ruling in stored.quarantine.in_force:
        notes.add("quarantined", str(ruling))
    if (chains := len(stored.chains)) > 1:
        notes.add("chains", f"has {chains} chains; each one's chain_started event says why")
    if evidence.events_dropped:
        detail = f"left out {counted(evidence.events_dropped, 'event')}, which came too fast"
        notes.add("events_dropped", detail)
    for (detail,) in stored.database.query(
        "SELECT detail FROM set_aside WHERE gateway = ? AND reason = 'conflict' ORDER BY 1",
        stored.gateway,
    ):
        notes.add("conflict", f"ingest set a signed batch aside: {detail}")
