"""Verifies one gateway: first its batches, then its days, and then what they show together."""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial

from setwatt.telemetry.record import RECORD_SECONDS
from setwatt_host.keys.trust import Trust
from setwatt_host.store import index, spans
from setwatt_host.store.archives import ArchiveUnreadable
from setwatt_host.store.database import Database
from setwatt_host.store.rows import stored_run
from setwatt_host.verify.chains import ChainWalk
from setwatt_host.verify.checkpoint import GONE, Verified, change_since, fresh_start, gone_since
from setwatt_host.verify.completeness import Completeness
from setwatt_host.verify.evidence import DayResult, Evidence
from setwatt_host.verify.findings import ChainSummary, Findings, Verification
from setwatt_host.verify.pages import Page, check_page, pages_of
from setwatt_host.verify.remarks import note_the_rest, report_days
from setwatt_host.verify.snapshot import Snapshot
from setwatt_host.verify.units import AFTER_S, BEFORE_S, check_day


class GatewayCheck:
    def __init__(self, database: Database, trust: Trust, earlier: Verified | None) -> None:
        self.gateway = trust.gateway
        self._database = database
        self._trust = trust
        self._stored = Snapshot(database, trust)
        self._problems = Findings(trust.gateway)
        self._notes = Findings(trust.gateway)
        self._failed: dict[str, list[range]] = defaultdict(list)
        self._hidden: dict[tuple[str, int, int], None] = {}
        self._digests: dict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self._new_seconds: list[range] = []
        self._is_sound = True
        gone = gone_since(earlier, self._stored) if earlier else []
        for chain, span in gone:
            self._problems.add("cut_off", GONE, chain, span)
        # The checkpoint may be the only witness of what is gone, so it must not forget.
        self._witness = earlier if gone else None
        if gone:
            earlier = None
        elif earlier and (change := change_since(earlier, self._stored, trust)):
            self._notes.add("checkpoint", f"is read again from the start, since {change}")
            earlier = None
        self._verified = earlier or fresh_start(self._stored, trust)
        self._evidence = self._verified.evidence
        self._known = {chain: self._evidence.good(chain) for chain in self._stored.chains}

    @property
    def verified(self) -> Verified | None:
        """For the next checkpoint. None if a fault was found that the evidence does not show."""
        return self._witness or (self._verified if self._is_sound and not self._hidden else None)

    def page_jobs(self) -> Iterator[Callable[[], Page]]:
        for chain in self._stored.chains:
            ruled_out = self._stored.quarantine.of(chain)
            for piece in self._stored.pieces(chain):
                for span in spans.without(piece, self._known[chain]):
                    unread = len(span)
                    try:
                        for rows in pages_of(stored_run(self._database, self.gateway, chain, span)):
                            unread -= len(rows)
                            yield partial(check_page, self._trust, rows, ruled_out)
                        self._stored.strays += abs(unread)
                    except ArchiveUnreadable as error:
                        self._problems.add("archive", str(error), chain, span)

    def take_page(self, page: Page) -> None:
        self._take_failures(page)
        self._evidence.add(page.evidence)
        self._hidden |= dict.fromkeys(page.hours.hidden(self._database))
        self._new_seconds += itertools.chain(*page.evidence.covered.values())
        for key, digest in page.kept:
            self._digests[f"{page.chain} {key.fingerprint}"].update(digest)

    def _take_failures(self, page: Page) -> None:
        for sequence, kind, detail in page.failures:
            spans.append(self._failed[page.chain], sequence, sequence + 1)
            self._problems.add(kind, detail, page.chain, sequence)

    def day_jobs(self) -> Iterator[tuple[int, Callable[[], DayResult]]]:
        """Of each day whose figures may rest on a record that is new."""
        evidence, stored = self._evidence, self._stored
        evidence.tidy()
        evidence.kept |= {name: digest.hexdigest() for name, digest in self._digests.items()}
        touched = [range(s.start - AFTER_S, s.stop + BEFORE_S) for s in self._new_seconds]
        days = {
            day_s
            for span in spans.common(touched, itertools.chain(*evidence.covered.values()))
            for day_s in range(span.start - span.start % index.DAY_S, span.stop, index.DAY_S)
        }
        readable = {
            chain: spans.minus(
                evidence.good(chain), stored.quarantine.of(chain) + stored.elsewhere(chain)
            )
            for chain in stored.chains
        }
        admit = index.only(readable)
        for day_s in [] if self._hidden else sorted(days):
            span_s = range(day_s - BEFORE_S, day_s + index.DAY_S + AFTER_S)
            rows = index.stored_between(
                self._database, self.gateway, evidence.covered, span_s, admit
            )
            try:
                yield day_s, partial(check_day, day_s, [row.message for row in rows])
            except ArchiveUnreadable as error:
                self._is_sound = False
                self._problems.add("archive", str(error))

    def take_day(self, day_s: int, result: DayResult) -> None:
        self._evidence.days[day_s] = result

    def judge(self, result: Verification) -> None:
        """Add the gateway's counts and findings to `result`."""
        stored, problems, notes = self._stored, self._problems, self._notes
        evidence = self._with_anchors()
        walks = {chain: self._walk(chain, evidence) for chain in stored.chains}
        self._check_kept()
        hash_of = partial(self._hash_of, evidence)
        whole = Completeness(evidence, stored.bookkeeping, stored.status, hash_of, problems, notes)
        whole.judge(walks)
        for chain, first, last in self._hidden:
            detail = "left out of the store's `hours` index, and so out of traces and events"
            problems.add("hidden", detail, chain, range(first, last + 1))
        report_days(self._evidence, problems, notes)
        note_the_rest(self._evidence, stored, notes)
        for chain, walk in walks.items():
            if count := spans.total(walk.present):
                ends = walk.present[0][0], walk.present[-1][-1]
                result.chains.append(ChainSummary(self.gateway, chain, *ends, count))
                result.batches += count
                result.unread_batches += spans.total(
                    spans.merged(self._known[chain] + stored.elsewhere(chain))
                )
        covered = itertools.chain(*self._evidence.covered.values())
        result.records += spans.total(covered) // RECORD_SECONDS
        result.figures += sum(day.figures for day in evidence.days.values())
        result.lost_batches += whole.lost_batches
        result.problems += problems.listed()
        result.notes += notes.listed()

    @property
    def taken_as_verified(self) -> int:
        return sum(map(spans.total, self._known.values()))

    @property
    def strays(self) -> int:
        return abs(self._stored.strays)

    def _with_anchors(self) -> Evidence:
        """Anchors speak for archive files that are not at hand. No checkpoint may keep them."""
        evidence = deepcopy(self._evidence) if self._stored.absent_files else self._evidence
        for file in self._stored.absent_files:
            if self._database.archive_folders:
                detail = f"{file.name} is in no folder given with --archive"
                self._problems.add("archive", detail, file.chain, file.span)
            elif file.has_folder_at_hand(self._database):
                detail = f"{file.name} has gone from its folder; restore it, or give --archive"
                self._problems.add("archive", detail, file.chain, file.span)
            else:
                place = file.folder or "another folder"
                detail = f"not read: archived in {place}, which is not at hand; give --archive"
                self._notes.add("archived", detail, file.chain, file.span)
            for span in spans.without(file.span, self._evidence.good(file.chain)):
                for rows in pages_of(self._stored.anchors(file.chain, span)):
                    page = check_page(self._trust, rows, self._stored.quarantine.of(file.chain))
                    self._take_failures(page)
                    evidence.add(page.evidence)
        evidence.tidy()
        return evidence

    def _walk(self, chain: str, evidence: Evidence) -> ChainWalk:
        stored = self._stored
        present = spans.merged(evidence.good(chain) + self._failed[chain] + stored.elsewhere(chain))
        walk = ChainWalk(chain, evidence.runs.get(chain, []), present, stored.quarantine.of(chain))
        walk.check_links(self._trust, self._problems, self._notes)
        return walk

    def _hash_of(self, evidence: Evidence, chain: str, sequence: int) -> str | None:
        for run in evidence.runs.get(chain, []):
            if sequence in run.span:
                return run.hash if sequence == run.last else self._stored.hash_of(chain, sequence)
        return None

    def _check_kept(self) -> None:
        for key, revocation in self._trust.revocations.items():
            for run in (each for each in revocation.kept if each.chain in self._stored.chains):
                unread = spans.minus(self._stored.elsewhere(run.chain), self._known[run.chain])
                if spans.common([range(run.through + 1)], unread):
                    continue
                signed = f"batches up to {run.through} are signed by {revocation}"
                if self._evidence.kept.get(f"{run.chain} {key.fingerprint}") == run.digest:
                    detail = f"{signed}, and were kept as good then"
                    self._notes.add("revoked_key", detail, run.chain)
                else:
                    detail = f"{signed}, and are not the ones that were kept as good then"
                    self._problems.add("revoked_key", detail, run.chain)
