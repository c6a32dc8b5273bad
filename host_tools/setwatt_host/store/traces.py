"""A unit's trace, decoded a day at a time from the signed batches in a store."""

import bisect
import functools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from setwatt.telemetry.record import READING_SECONDS, RECORD_SECONDS
from setwatt_host.batches.payload import UnitPart, read_units
from setwatt_host.batches.records import records_to_trace
from setwatt_host.batches.varints import Integers, decode_records
from setwatt_host.errors import CheckError
from setwatt_host.store import index
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import open_store
from setwatt_host.trace import Terms, Trace, joined
from setwatt_host.words import when

DAY_S = 86_400
_CACHED_DAYS = 3
_LONG_SILENCE_S = 31 * DAY_S


@dataclass(frozen=True)
class Day:
    """A UTC day of one unit. Its parts are in order of time, and may reach beyond it."""

    parts: list[UnitPart]
    trace: Trace
    # Of the records that have a signed copy that differs. They are left out of the trace.
    disputed_s: Integers


class StoredTrace:
    """A TraceSource. It checks no signature: `verify_store` does."""

    period_s = READING_SECONDS

    def __init__(
        self,
        connect: Callable[[], AbstractContextManager[Database]],
        gateway: str,
        unit: str,
        admits: Callable[[str, int], bool] = lambda chain, sequence: True,
    ) -> None:
        self.gateway = gateway
        self.unit = unit
        self._connect = connect
        self._admits = admits
        self._notes: dict[str, None] = {}
        self._terms_since_s: dict[Terms, int] = {}
        self.day = functools.lru_cache(_CACHED_DAYS)(self._read_day)
        with connect() as database:
            self.hours_s = index.stored_hours(database, gateway, unit)
        self.start_s = self._times_s(self.hours_s)[0][0]
        last_s, self.terms = self._times_s(reversed(self.hours_s))[-1]
        self.end_s = last_s + RECORD_SECONDS
        self._note_silences()

    @property
    def days_s(self) -> list[int]:
        """The start of each UTC day that has records."""
        return list(dict.fromkeys(hour_s - hour_s % DAY_S for hour_s in self.hours_s))

    @property
    def notes(self) -> tuple[str, ...]:
        """These grow as windows are read."""
        if len(self._terms_since_s) < 2:
            return tuple(self._notes)
        changes = "; ".join(
            f"{terms.rules}, {terms.response_mw_per_min:g} MW/min, {terms.low_mw:g} to "
            f"{terms.high_mw:g} MW at {when(since_s)}"
            for terms, since_s in sorted(self._terms_since_s.items(), key=lambda pair: pair[1])
        )
        mend = "Each hour is scored and settled under the terms at its end."
        return (f"The signed terms of {self.unit} change: {changes}. {mend}", *self._notes)

    def window(self, start_s: int, end_s: int, terms: Terms | None = None) -> Trace:
        """Its terms are those that were in force at its end, unless others are given."""
        pieces = []
        in_force = self.terms
        for day_s in range(start_s - start_s % DAY_S, max(end_s, start_s + 1), DAY_S):
            day = self.day(day_s)
            pieces.append(day.trace.window(max(start_s, day_s), min(end_s, day_s + DAY_S)))
            in_force = terms or _terms_before(day.parts, end_s) or in_force
        return replace(joined(pieces), terms=in_force)

    def _parts(self, start_s: int, end_s: int) -> list[UnitPart]:
        with self._connect() as database:
            parts = [
                part
                for stored in index.stored_between(
                    database, self.gateway, self.unit, start_s, end_s
                )
                if self._admits(stored.chain, stored.sequence)
                for part in index.read_stored(database, self.gateway, stored, read_units)
                if part.unit == self.unit
                and part.times_s[0] < end_s
                and part.times_s[-1] >= start_s
            ]
        parts.sort(key=lambda part: part.times_s[0])
        previous = None
        for part in parts:
            if part.terms is not previous:
                since_s = self._terms_since_s.get(part.terms, part.times_s[0])
                self._terms_since_s[part.terms] = min(since_s, part.times_s[0])
            previous = part.terms
        return parts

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
            "its records. Run `setwatt verify`."
        )

    def _read_day(self, day_s: int) -> Day:
        parts = self._parts(day_s, day_s + DAY_S)
        records = decode_records([part.records for part in parts])
        records = records[(records[:, 0] >= day_s) & (records[:, 0] < day_s + DAY_S)]
        records, disputed_s = _one_copy_each(records)
        if len(disputed_s):
            self._notes[
                f"{len(disputed_s)} records from {when(int(disputed_s[0]))} on were signed twice "
                "with different values, and are left out. Run `setwatt verify`."
            ] = None
        return Day(parts, records_to_trace(records), disputed_s)

    def _note_silences(self) -> None:
        for at in np.flatnonzero(np.diff(self.hours_s) > _LONG_SILENCE_S):
            self._notes[
                f"{self.unit} has no records from {when(self.hours_s[at] + index.HOUR_S)} to "
                f"{when(self.hours_s[at + 1])}. If its clock was wrong, give --from and --to."
            ] = None


def _terms_before(parts: list[UnitPart], end_s: int) -> Terms | None:
    count = bisect.bisect_left(parts, end_s, key=lambda part: part.times_s[0])
    return parts[max(count - 1, 0)].terms if parts else None


def _one_copy_each(records: Integers) -> tuple[Integers, Integers]:
    """The records whose copies all agree, and the times of the others."""
    if np.all(np.diff(records[:, 0]) > 0):
        return records, records[:0, 0]
    records = np.unique(records, axis=0)
    times_s, copies = np.unique(records[:, 0], return_counts=True)
    disputed_s = times_s[copies > 1]
    return records[~np.isin(records[:, 0], disputed_s)], disputed_s


def choose_gateway(database: Database, gateway: str | None) -> str:
    return index.choose(
        "gateway", gateway, index.distinct(database, "batches", "gateway"), database.name
    )


def stored_trace(db: Location, gateway: str | None = None, unit: str | None = None) -> StoredTrace:
    """`gateway` and `unit` may be left out where the store has only one."""
    with open_store(db) as database:
        gateway = choose_gateway(database, gateway)
        units = index.distinct(database, "hours", "unit", gateway)
        unit = index.choose("unit", unit, units, f"{database.name}, for {gateway},")
    return StoredTrace(lambda: open_store(db), gateway, unit)
