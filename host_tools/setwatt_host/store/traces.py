"""A unit's trace, decoded a day at a time from the signed batches in a store."""

import bisect
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from setwatt.telemetry.record import READING_SECONDS, RECORD_SECONDS
from setwatt_host.batches.payload import UnitPart, read_units
from setwatt_host.batches.records import records_to_trace
from setwatt_host.batches.varints import Integers, decode_records
from setwatt_host.errors import CheckError
from setwatt_host.store import index, spans
from setwatt_host.store.archives import ArchiveUnreadable
from setwatt_host.store.database import Location
from setwatt_host.store.index import DAY_S
from setwatt_host.store.quarantine import quarantine_of
from setwatt_host.store.rows import AHEAD_S, read_stored
from setwatt_host.store.schema import open_store
from setwatt_host.trace import Terms, Trace, joined
from setwatt_host.words import duration, when

_CACHED_DAYS = 3
_LONG_SILENCE_S = 31 * DAY_S
_SHORT_GAP_S = 900


@dataclass(frozen=True)
class Day:
    """About a day of one unit. Its parts are in order of time, and may reach beyond it."""

    parts: list[UnitPart]
    trace: Trace
    # Of the records that have a signed copy that differs. They are left out of the trace.
    disputed_s: Integers

    @classmethod
    def of(cls, parts: list[UnitPart], span_s: range) -> "Day":
        records = decode_records([part.records for part in parts])
        records = records[(records[:, 0] >= span_s.start) & (records[:, 0] < span_s.stop)]
        records, disputed_s = one_copy_each(records)
        return cls(parts, records_to_trace(records), disputed_s)


class StoredTrace:
    """A TraceSource. It checks no signature: `verify_store` does."""

    period_s = READING_SECONDS

    def __init__(
        self, db: Location, gateway: str | None, unit: str | None, chain: str | None
    ) -> None:
        self._db = db
        self._notes: dict[str, None] = {}
        self._terms_since_s: dict[Terms, int] = {}
        # For each day that was read: its first record that is ahead, and by how much.
        self._ahead_s: dict[int, tuple[int, int]] = {}
        self.day = functools.lru_cache(_CACHED_DAYS)(self._read_day)
        with open_store(db) as database:
            self.gateway = index.choose_gateway(database, gateway)
            units = index.stored_units(database, self.gateway)
            self.unit = index.choose("unit", unit, units, f"{database.name}, for {self.gateway},")
            self._admit = index.admission(database, self.gateway, chain)
            self.hours_s = index.stored_hours(database, self.gateway, self.unit, self._admit)
            for ruling in quarantine_of(database, self.gateway).in_force:
                if chain in (None, ruling.chain):
                    self._notes[f"{'Included' if chain else 'Left out'}: {ruling}"] = None
        self.start_s = self._first_s()
        last_s, self.terms = self._times_s(reversed(self.hours_s))[-1]
        self.end_s = last_s + RECORD_SECONDS
        self._note_silences()

    @property
    def notes(self) -> tuple[str, ...]:
        """These grow as windows are read."""
        notes = list(self._notes)
        if self._ahead_s:
            first_s, by_s = min(self._ahead_s.values())
            notes.append(
                f"Records of {self.unit} from {when(first_s)} are dated {duration(by_s)} after "
                "they arrived, so the gateway's clock was ahead. Run `setwatt verify`."
            )
        if len(self._terms_since_s) < 2:
            return tuple(notes)
        changes = "; ".join(
            f"{_in_words(terms)} at {when(since_s)}"
            for terms, since_s in sorted(self._terms_since_s.items(), key=lambda pair: pair[1])
        )
        mend = "Each hour is scored and settled under the terms at its end."
        return (f"The signed terms of {self.unit} change: {changes}. {mend}", *notes)

    def window(self, start_s: int, end_s: int) -> Trace:
        """Its terms are those that were in force at its end."""
        pieces = []
        in_force = self.terms
        for day_s in range(start_s - start_s % DAY_S, max(end_s, start_s + 1), DAY_S):
            day = self.day(day_s)
            pieces.append(day.trace.window(max(start_s, day_s), min(end_s, day_s + DAY_S)))
            in_force = _terms_before(day.parts, end_s) or in_force
        return replace(joined(pieces), terms=in_force)

    def recorded(self, start_s: int, end_s: int) -> Iterator[range]:
        """The stretches of the span that have records, across any short gap, a day at a time."""
        reached_s = start_s
        for day_s in dict.fromkeys(hour_s - hour_s % DAY_S for hour_s in self.hours_s):
            low_s, high_s = max(start_s, day_s), min(end_s, day_s + DAY_S)
            pieces = []
            for part in self.day(day_s).parts if low_s < high_s else []:
                for span in record_spans(part):
                    is_near = span.start - reached_s <= _SHORT_GAP_S
                    piece = range(reached_s if is_near else span.start, min(span.stop, high_s))
                    reached_s = piece.stop if piece else reached_s
                    pieces.append(piece)
            yield from spans.merged(pieces)
        if 0 < end_s - reached_s <= _SHORT_GAP_S:
            yield range(reached_s, end_s)

    def _parts(self, start_s: int, end_s: int) -> list[UnitPart]:
        parts, span_s = [], range(start_s, end_s)
        with open_store(self._db) as database:
            for stored in index.stored_between(
                database, self.gateway, [self.unit], span_s, self._admit
            ):
                for part in read_stored(database, self.gateway, stored, read_units):
                    first_s, last_s = part.times_s[0], part.times_s[-1]
                    if part.unit == self.unit and first_s < end_s and last_s >= start_s:
                        parts.append(part)
                        if (by_s := last_s + RECORD_SECONDS - stored.received_s) > AHEAD_S:
                            self._ahead_s.setdefault(start_s, (first_s, by_s))
        parts.sort(key=lambda part: part.times_s[0])
        previous = None
        for part in parts:
            if part.terms is not previous:
                since_s = self._terms_since_s.get(part.terms, part.times_s[0])
                self._terms_since_s[part.terms] = min(since_s, part.times_s[0])
            previous = part.terms
        return parts

    def _first_s(self) -> int:
        try:
            return self._times_s(self.hours_s)[0][0]
        except ArchiveUnreadable:  # which must not keep later days from being read
            return self.hours_s[0]

    def _times_s(self, hours_s: Iterable[int]) -> list[tuple[int, Terms]]:
        """The time and terms of each record in the first of these hours that has any."""
        for hour_s in hours_s:
            found = [
                (time_s, part.terms)
                for part in self._parts(hour_s, hour_s + index.HOUR_S)
                for time_s in part.times_s
                if hour_s <= time_s < hour_s + index.HOUR_S
            ]
            if found:
                return sorted(found, key=lambda pair: pair[0])
        raise CheckError(
            f"The store's index names unit {self.unit!r} of {self.gateway}, but leads to none of "
            "its records, or only to quarantined ones. Run `setwatt verify`."
        )

    def _read_day(self, day_s: int) -> Day:
        day = Day.of(self._parts(day_s, day_s + DAY_S), range(day_s, day_s + DAY_S))
        disputed_s = day.disputed_s
        if len(disputed_s):
            self._notes[
                f"{len(disputed_s)} records from {when(int(disputed_s[0]))} on were signed twice "
                "with different values, and are left out. Run `setwatt verify`."
            ] = None
        return day

    def _note_silences(self) -> None:
        for at in np.flatnonzero(np.diff(self.hours_s) > _LONG_SILENCE_S):
            self._notes[
                f"{self.unit} has no records from {when(self.hours_s[at] + index.HOUR_S)} to "
                f"{when(self.hours_s[at + 1])}. If its clock was wrong, give --from and --to."
            ] = None


def _in_words(terms: Terms) -> str:
    governor = {
        "droop {:g}": terms.droop,
        "deadband {:g} Hz": terms.governor_deadband_hz,
        "{:g} MW responsive": terms.responsive_mw,
    }
    words = [terms.rules, f"{terms.response_mw_per_min:g} MW/min"]
    words += [f"{terms.low_mw:g} to {terms.high_mw:g} MW", *["storage"] * terms.storage]
    words += [text.format(value) for text, value in governor.items() if value is not None]
    return ", ".join(words)


def _terms_before(parts: list[UnitPart], end_s: int) -> Terms | None:
    count = bisect.bisect_left(parts, end_s, key=lambda part: part.times_s[0])
    return parts[max(count - 1, 0)].terms if parts else None


def record_spans(part: UnitPart) -> list[range]:
    """The seconds that its records cover."""
    times_s = part.times_s
    if isinstance(times_s, range):
        return [range(times_s.start, times_s.stop)]
    return spans.merged(range(time_s, time_s + RECORD_SECONDS) for time_s in times_s)


def one_copy_each(records: Integers) -> tuple[Integers, Integers]:
    """The records whose copies all agree, and the times of the others."""
    if np.all(np.diff(records[:, 0]) > 0):
        return records, records[:0, 0]
    records = np.unique(records, axis=0)
    times_s, copies = np.unique(records[:, 0], return_counts=True)
    disputed_s = times_s[copies > 1]
    return records[~np.isin(records[:, 0], disputed_s)], disputed_s


def stored_trace(
    db: Location, gateway: str | None = None, unit: str | None = None, chain: str | None = None
) -> StoredTrace:
    """`gateway` and `unit` may be left out where the store has only one.

    With `chain` it has only that chain's records, even if they are quarantined.
    """
    return StoredTrace(db, gateway, unit, chain)
