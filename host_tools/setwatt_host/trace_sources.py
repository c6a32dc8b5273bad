"""A trace from files or from the store, whole or in part."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from setwatt_host.errors import InputError
from setwatt_host.readers.options import TraceOptions
from setwatt_host.readers.traces import read_traces
from setwatt_host.readers.zones import EASTERN
from setwatt_host.store.database import ARCHIVE_INDEX, is_postgresql
from setwatt_host.trace import Terms, Trace, TraceSource

_SQLITE_MAGIC = b"SQLite format 3\0"


class EmptySpanError(InputError):
    """A trace has nothing between --from and --to."""


def is_store(location: str) -> bool:
    """Whether this is a PostgreSQL URL, an archive's folder, or an SQLite file of any name."""
    if is_postgresql(location) or Path(location, ARCHIVE_INDEX).is_file():
        return True
    if not Path(location).is_file():
        return False
    with open(location, "rb") as file:
        return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC


def open_trace(
    locations: str | Sequence[str], gateway: str | None, options: TraceOptions
) -> TraceSource:
    location, *others = locations = [locations] if isinstance(locations, str) else locations
    if not any(map(is_store, locations)):
        if gateway is not None and Path(location).exists():
            raise InputError(f"{location} is not a store, so it has no gateways. Drop --gateway.")
        return read_traces(locations, options)
    if others:
        raise InputError("A store is read alone. Give one store, or any number of files.")
    if options != TraceOptions(unit=options.unit, time_zone=options.time_zone):
        raise InputError(
            "A store's readings are signed, and the options that describe a file do not apply to "
            "them. Keep to --gateway, --unit, --from and --to, or work on an export."
        )
    from setwatt_host.store.traces import stored_trace

    return stored_trace(location, gateway, options.unit)


@dataclass(frozen=True)
class _Span:
    """Narrower bounds. Windows still reach past them, since an hour's score looks ahead."""

    whole: TraceSource
    start_s: int
    end_s: int

    @property
    def period_s(self) -> int:
        return self.whole.period_s

    @property
    def terms(self) -> Terms | None:
        return self.whole.window(self.end_s - self.period_s, self.end_s).terms

    @property
    def notes(self) -> tuple[str, ...]:
        return self.whole.notes

    def window(self, start_s: int, end_s: int) -> Trace:
        return self.whole.window(start_s, end_s)


def between(source: TraceSource, from_s: int | None, to_s: int | None) -> TraceSource:
    """The part of `source` in from_s <= t < to_s."""
    if from_s is None and to_s is None:
        return source

    def next_reading_s(time_s: int) -> int:
        return time_s + (source.start_s - time_s) % source.period_s

    start_s = source.start_s if from_s is None else max(source.start_s, next_reading_s(from_s))
    end_s = source.end_s if to_s is None else min(source.end_s, next_reading_s(to_s))
    if start_s >= end_s:
        first, last = (
            datetime.fromtimestamp(time_s, EASTERN).isoformat()
            for time_s in (source.start_s, source.end_s)
        )
        raise EmptySpanError(
            f"--from and --to leave no readings. Choose a span between {first} and {last}."
        )
    return _Span(source, start_s, end_s)
