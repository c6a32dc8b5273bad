"""Two gateways that run from copies of one card: their chains differ on the same records."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from setwatt.telemetry.record import NO_ACTUAL_0, NO_ACTUAL_1
from setwatt_host.batches.payload import UnitPart, read_units
from setwatt_host.batches.records import COLUMN
from setwatt_host.batches.varints import decode_records
from setwatt_host.errors import CheckError
from setwatt_host.store import index
from setwatt_host.store.database import Database
from setwatt_host.store.quarantine import Quarantine
from setwatt_host.store.rows import read_stored
from setwatt_host.store.schema import SPAN
from setwatt_host.store.traces import one_copy_each
from setwatt_host.words import TIME_LIMIT_S, counted, when

# Over a month of one chain.
_NEWEST_HOURS = 1000


@dataclass(frozen=True)
class Rival:
    chain: str
    first_batch: int
    # Of the unit's output, among the records in dispute. A clone with no unit wired has none.
    readings: int


@dataclass(frozen=True)
class Clone:
    """As seen in the first hour of the dispute."""

    unit: str
    from_s: int
    chains: list[Rival]

    def __str__(self) -> str:
        rivals = " and ".join(
            f"chain {each.chain} from batch {each.first_batch} "
            f"({counted(each.readings, 'reading')})"
            for each in self.chains
        )
        return f"{rivals} differ on {self.unit} from {when(self.from_s)}"


def find_clones(
    database: Database, gateway: str, quarantine: Quarantine, whole_history: bool
) -> list[Clone]:
    clones = []
    for unit in index.stored_units(database, gateway):
        chains_in: dict[int, set[str]] = defaultdict(set)
        for hour_s, chain, first, last in database.query(
            f"SELECT CAST(start_s AS BIGINT), chain, {SPAN} FROM hours "
            f"WHERE gateway = ? AND unit = ? AND start_s BETWEEN 0 AND {TIME_LIMIT_S} "
            f"ORDER BY start_s DESC {'' if whole_history else f'LIMIT {_NEWEST_HOURS}'}",
            *(gateway, unit),
        ):
            if quarantine.admit(chain, [range(first, last + 1)]):
                chains_in[hour_s].add(chain)
        reported: list[set[str]] = []
        for hour_s, chains in sorted(chains_in.items()):
            if len(chains) > 1 and chains not in reported:
                with suppress(CheckError):  # a damaged batch or an absent archive is for `verify`
                    if clone := _clone_in(database, gateway, unit, hour_s, quarantine):
                        clones.append(clone)
                        reported.append(chains)
    return clones


def _clone_in(
    database: Database, gateway: str, unit: str, hour_s: int, quarantine: Quarantine
) -> Clone | None:
    hour = range(hour_s, hour_s + index.HOUR_S)
    parts: list[UnitPart] = [
        part
        for stored in index.stored_between(database, gateway, [unit], hour, quarantine.admit)
        for part in read_stored(database, gateway, stored, read_units)
        if part.unit == unit
    ]
    records = decode_records([part.records for part in parts])
    _, disputed_s = one_copy_each(records)
    disputed = np.isin(records[:, 0], disputed_s)
    places = np.repeat(np.arange(len(parts)), [part.records.length for part in parts])
    first_batch: dict[str, int] = {}
    readings: dict[str, int] = defaultdict(int)
    for place, quality in zip(places[disputed], records[disputed, COLUMN["quality"]], strict=True):
        part = parts[place]
        first_batch.setdefault(part.chain, part.sequence)
        readings[part.chain] += sum(not quality & bit for bit in (NO_ACTUAL_0, NO_ACTUAL_1))
    rivals = [Rival(chain, batch, readings[chain]) for chain, batch in first_batch.items()]
    return Clone(unit, int(disputed_s[0]), rivals) if rivals else None
