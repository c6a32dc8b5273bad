"""Batches that the ISO has ruled out, such as a cloned card's. They stay stored, but unread.

The table is a record that only grows: a release is a further row.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace

from setwatt_host.store import spans
from setwatt_host.store.database import Database
from setwatt_host.store.schema import extend, insertion, table_rows
from setwatt_host.words import when


@dataclass(frozen=True)
class Ruling:
    gateway: str
    number: int
    chain: str
    first_batch: int
    # None is to the chain's end, with all that is yet to arrive.
    last_batch: int | None
    released: bool
    time_s: int
    person: str
    reason: str

    @property
    def span(self) -> range:
        stop = spans.EVERY.stop if self.last_batch is None else self.last_batch + 1
        return range(self.first_batch, stop)

    def __str__(self) -> str:
        end = "on" if self.last_batch is None else f"to {self.last_batch}"
        verb = "released" if self.released else "quarantined"
        return (
            f"chain {self.chain}, from batch {self.first_batch} {end}, was {verb} by "
            f"{self.person} at {when(self.time_s)}: {self.reason}"
        )


class Quarantine:
    """What is ruled out of one gateway."""

    def __init__(self, rulings: Iterable[Ruling] = ()) -> None:
        record = list(rulings)
        self.spans: dict[str, list[range]] = {}
        for ruling in record:
            before = self.of(ruling.chain)
            self.spans[ruling.chain] = (
                spans.minus(before, [ruling.span])
                if ruling.released
                else spans.merged([*before, ruling.span])
            )
        self.in_force = [
            ruling
            for ruling in record
            if not ruling.released and spans.common([ruling.span], self.of(ruling.chain))
        ]

    def of(self, chain: str) -> list[range]:
        return self.spans.get(chain, [])

    def admit(self, chain: str, numbers: list[range]) -> list[range]:
        return spans.minus(numbers, self.of(chain))


def rulings(database: Database, gateway: str | None = None) -> list[Ruling]:
    found = (Ruling(*row) for row in sorted(table_rows(database, "quarantine", gateway)))
    return [replace(ruling, released=bool(ruling.released)) for ruling in found]


def quarantine_of(database: Database, gateway: str) -> Quarantine:
    return Quarantine(rulings(database, gateway))


def quarantines(database: Database) -> defaultdict[str, Quarantine]:
    """Of every gateway."""
    records = defaultdict(list)
    for ruling in rulings(database):
        records[ruling.gateway].append(ruling)
    return defaultdict(Quarantine, {name: Quarantine(each) for name, each in records.items()})


def record_ruling(database: Database, ruling: Ruling) -> None:
    with database.transaction(write=True):
        extend(database)
        number = max((each.number for each in rulings(database, ruling.gateway)), default=0) + 1
        row = astuple(replace(ruling, number=number))
        database.query(insertion("quarantine"), *row[:5], int(ruling.released), *row[6:])
