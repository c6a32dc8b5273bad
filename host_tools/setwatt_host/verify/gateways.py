"""Verifies a store, one gateway at a time, in memory that does not grow with its batches."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from setwatt_host.batches.payload import Batch
from setwatt_host.keys.folder import check_folder, listed_gateways
from setwatt_host.keys.trust import Trust
from setwatt_host.progress import Progress
from setwatt_host.store import index
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import check_bookkeeping, open_store
from setwatt_host.store.traces import StoredTrace
from setwatt_host.verify.chains import ChainWalk
from setwatt_host.verify.completeness import Completeness
from setwatt_host.verify.findings import Finding, Findings
from setwatt_host.verify.units import UnitCheck
from setwatt_host.words import counted


@dataclass(frozen=True)
class ChainSummary:
    gateway: str
    chain: str
    first_batch: int
    last_batch: int
    batches: int


@dataclass
class Verification:
    """A problem fails the verification. A note does not, but belongs beside any result."""

    batches: int = 0
    # Counted once each, and only from batches whose signature holds.
    records: int = 0
    figures: int = 0
    lost_batches: int = 0
    chains: list[ChainSummary] = field(default_factory=list)
    problems: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        counts = (
            f"{counted(self.batches, 'batch')}, {counted(self.records, 'record')}, "
            f"{counted(self.figures, 'figure')} recomputed"
        )
        lost = f"; {counted(self.lost_batches, 'batch')} reported lost" if self.lost_batches else ""
        verdict = (
            "Verified" if self.ok else f"FAILED, with {counted(len(self.problems), 'problem')}"
        )
        return f"{verdict}: {counts}{lost}."


def verify_store(db: Location, keys: Path | str, gateway: str | None = None) -> Verification:
    """Check every gateway in the store, or one. The database is only read."""
    keys = Path(keys)
    check_folder(keys)
    result = Verification()
    with open_store(db) as database, database.transaction(), Progress("Verifying") as progress:
        check_bookkeeping(database)
        tables = ("batches", "chains", "statuses")
        found = [name for table in tables for name in index.distinct(database, table, "gateway")]
        names = sorted(set(found))
        if gateway is None:
            for name in sorted(set(listed_gateways(keys)) - set(names)):
                result.notes.append(Finding("silent", name, "has a key, but nothing in the store"))
        elif names:
            names = [index.choose("gateway", gateway, names, database.name)]
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            for name in names:
                check = _GatewayCheck(database, Trust(keys, name), progress.update)
                check.run(result, threads)
        # Traces check no signature, so no row may lie where the walk did not reach.
        if strays := database.select("count(*)", "batches", gateway)[0][0] - result.batches:
            detail = f"{counted(strays, 'message')} filed under no valid gateway, chain or number"
            result.problems.append(Finding("misfiled", gateway, detail))
        if not result.batches:
            result.problems.append(Finding("empty", gateway, f"{database.name} holds no batches"))
    return result


class _GatewayCheck:
    def __init__(self, database: Database, trust: Trust, advance: Callable[[int], None]) -> None:
        self._database = database
        self._gateway = trust.gateway
        self._trust = trust
        self._advance = advance
        self._problems = Findings(trust.gateway)
        self._notes = Findings(trust.gateway)
        self._completeness = Completeness(database, trust.gateway, self._problems, self._notes)
        self._hours = index.HourIndex()
        self._walks: dict[str, ChainWalk] = {}
        self._units: dict[str, UnitCheck] = {}
        self._events_dropped = 0

    def run(self, result: Verification, threads: Executor) -> None:
        self._trust.follow_handovers(index.stored_handovers(self._database, self._gateway))
        for chain in index.distinct(self._database, "batches", "chain", self._gateway):
            self._walk(chain, result, threads)
        self._completeness.judge(self._walks)
        self._check_units()
        self._note_the_rest()
        result.records += sum(unit.records for unit in self._units.values())
        result.figures += sum(unit.figures for unit in self._units.values())
        result.lost_batches += self._completeness.lost_batches
        result.problems += self._problems.listed()
        result.notes += self._notes.listed()

    def _walk(self, chain: str, result: Verification, threads: Executor) -> None:
        walk = self._walks[chain] = ChainWalk(chain, self._trust, self._problems, self._notes)
        rows = index.stored_run(self._database, self._gateway, chain)
        for count, batch in enumerate(walk.good_batches(rows, threads), result.batches):
            self._take(batch)
            if count % 100 == 0:
                self._advance(count)
        if walk.present:
            first, last = walk.present[0][0], walk.present[-1][-1]
            result.chains.append(ChainSummary(self._gateway, chain, first, last, walk.batches))
            result.batches += walk.batches

    def _take(self, batch: Batch) -> None:
        self._completeness.add(batch)
        self._hours.add(batch)
        self._events_dropped += batch.events_dropped
        for part in batch.units:
            if part.unit not in self._units:
                self._units[part.unit] = UnitCheck(part.unit, self._problems, self._notes)
            self._units[part.unit].add(part)

    def _check_units(self) -> None:
        hidden = list(dict.fromkeys(self._hours.hidden(self._database, self._gateway)))
        for chain, first, last in hidden:
            detail = "left out of the store's `hours` index, and so out of traces and events"
            self._problems.add("hidden", detail, chain, range(first, last + 1))
        for name, unit in self._units.items():
            unit.report_gaps()
            if unit.needs_its_records and not hidden:
                trace = StoredTrace(
                    lambda: nullcontext(self._database), self._gateway, name, self._passed
                )
                for day_s in trace.days_s:
                    unit.check_day(trace, day_s)
                    self._advance(unit.figures)
                unit.report_unchecked()

    def _passed(self, chain: str, sequence: int) -> bool:
        return chain in self._walks and self._walks[chain].passed(sequence)

    def _note_the_rest(self) -> None:
        if len(self._walks) > 1:
            detail = f"has {len(self._walks)} chains; each one's chain_started event says why"
            self._notes.add("chains", detail)
        if self._events_dropped:
            detail = f"left out {counted(self._events_dropped, 'event')}, which came too fast"
            self._notes.add("events_dropped", detail)
        for (detail,) in self._database.query(
            "SELECT detail FROM set_aside WHERE gateway = ? AND reason = 'conflict' ORDER BY 1",
            self._gateway,
        ):
            self._notes.add("conflict", f"ingest set a signed batch aside: {detail}")
