"""How each gateway is doing, from ingest's bookkeeping and the gateways' unsigned status."""

import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setwatt_host.fleet.clones import Clone, find_clones
from setwatt_host.keys.folder import check_folder, listed_gateways
from setwatt_host.store import spans
from setwatt_host.store.chain import Chain, stored_chains
from setwatt_host.store.database import Database, Location
from setwatt_host.store.quarantine import Quarantine, quarantines
from setwatt_host.store.rows import AHEAD_S, held_batches
from setwatt_host.store.schema import ChainKey, check_bookkeeping, open_store
from setwatt_host.store.software import Software
from setwatt_host.store.status import LastStatus, Status, last_statuses

# Five statuses.
STALE_S = 20
# Rows are counted to find any that were deleted. So that this costs the same in a store of any
# age, the chains share one allowance, which each spends on its newest batches.
COUNTED_BATCHES = 50_000
LEAST_PER_CHAIN = 240
# A clone is looked for while two chains have been heard within this time of each other.
_CLONE_WATCH_S = 31 * 86_400
_NO_STATUS = LastStatus(False, None, Status(online=False))


@dataclass(frozen=True)
class GatewayHealth:
    """None is unknown."""

    gateway: str
    online: bool | None
    last_contact_s: int | None
    batches: int
    backlog_batches: int | None
    # Absent below the newest stored batch: without, and with, a signed report of their loss.
    missing_batches: int
    lost_batches: int
    alarms: list[dict[str, str]]
    scores: dict[str, float | None]
    # "online", "offline", or "stale": it last said that it was online, and then fell silent.
    state: str | None
    firmware: str | None
    bundle: int | None
    # The gateway's clock less ingest's.
    clock_offset_s: int | None
    # Live values, so none unless the gateway is online.
    units: list[dict[str, Any]]
    clones: list[Clone]
    # Older batches, which are taken to be there because ingest stored them.
    uncounted_batches: int
    # The newer software that it ran before, as when its state folder has been wiped since.
    went_back_from: Software | None


def fleet_health(
    db: Location, keys: Path | None = None, recount: bool = False
) -> list[GatewayHealth]:
    """With `keys`, gateways that have a key but have never been heard are listed too.

    With `recount`, the whole history is searched for deleted batches and for clones.
    """
    by_gateway: dict[str, list[Chain]] = defaultdict(list)
    if keys:
        check_folder(keys)
        by_gateway.update({gateway: [] for gateway in listed_gateways(keys)})
    with open_store(db) as database:
        with database.transaction():
            check_bookkeeping(database)
            chains, statuses = stored_chains(database), last_statuses(database)
            ruled_out, now_s = quarantines(database), time.time()
        for chain in chains:
            by_gateway[chain.gateway].append(chain)
        most = max(LEAST_PER_CHAIN, COUNTED_BATCHES // max(len(chains), 1))
        counted = {(c.gateway, c.chain): c.numbers[0 if recount else -most :] for c in chains}
        survey = _Survey(database, counted, held_batches(database, counted), recount, now_s)
        return [
            survey.health(name, by_gateway[name], statuses.get(name, _NO_STATUS), ruled_out[name])
            for name in sorted({*by_gateway, *statuses})
        ]


@dataclass
class _Survey:
    database: Database
    counted: dict[ChainKey, range]
    held: dict[ChainKey, list[range]]
    recount: bool
    now_s: float

    def health(
        self, gateway: str, chains: list[Chain], last: LastStatus, quarantine: Quarantine
    ) -> GatewayHealth:
        status, state = last.status, self._state(last)
        tallies = [self._tally(chain, quarantine) for chain in chains] or [(0, 0, 0, 0)]
        batches, missing, lost, uncounted = map(sum, zip(*tallies, strict=True))
        heard_s = [chain.heard_s for chain in chains]
        suspect = len(chains) > 1 and (self.recount or heard_s[-1] - heard_s[-2] < _CLONE_WATCH_S)
        return GatewayHealth(
            gateway,
            None if state is None else state == "online",
            max([last.heard_s or 0, *heard_s]) or None,
            batches,
            status.spool.backlog_batches,
            missing,
            lost,
            [alarm.model_dump() for alarm in status.alarms],
            {unit.id: unit.score for unit in status.units},
            state,
            status.firmware,
            status.bundle,
            _clock_offset_s(status, chains),
            [unit.model_dump() for unit in status.units if state == "online"],
            find_clones(self.database, gateway, quarantine, self.recount) if suspect else [],
            uncounted,
            status.went_back_from,
        )

    def _state(self, last: LastStatus) -> str | None:
        if last is _NO_STATUS:
            return None
        if not last.online:
            return "offline"
        return "online" if self.now_s - (last.heard_s or 0) <= STALE_S else "stale"

    def _tally(self, chain: Chain, quarantine: Quarantine) -> tuple[int, int, int, int]:
        """How many batches are stored, missing, lost and uncounted."""
        key = (chain.gateway, chain.chain)
        counted, held = self.counted[key], self.held[key]
        absent = quarantine.admit(chain.chain, spans.without(counted, held))
        missing = spans.total(spans.minus(absent, chain.losses))
        lost = spans.total(absent) - missing
        older = range(chain.numbers.start, counted.start)
        # Of these only ingest's tally is known.
        older_stored = max(0, min(len(older), chain.stored - spans.total(held)))
        if older and not quarantine.of(chain.chain):
            older_lost = sum(self._absent(key, s) for s in spans.common([older], chain.losses))
            missing += max(0, len(older) - older_stored - older_lost)
            lost += older_lost
        return spans.total(held) + older_stored, missing, lost, len(older)

    def _absent(self, key: ChainKey, span: range) -> int:
        """A signed loss may include batches that did arrive."""
        return len(span) - spans.total(held_batches(self.database, {key: span})[key])


def _clock_offset_s(status: Status, chains: list[Chain]) -> int | None:
    """A batch can show only a clock that is ahead: one that seems behind may be a backlog."""
    if status.clock_offset_s is not None or not chains:
        return status.clock_offset_s
    ahead_s = chains[-1].sealed_s - chains[-1].heard_s
    return ahead_s if ahead_s > AHEAD_S else None
