"""How each gateway is doing, from ingest's bookkeeping and the gateways' unsigned status."""

from dataclasses import dataclass
from pathlib import Path

from setwatt_host.keys.folder import check_folder, listed_gateways
from setwatt_host.store.chain import Chain, load_losses, stored_chains
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import check_bookkeeping, open_store
from setwatt_host.store.spans import merged
from setwatt_host.store.status import LastStatus, Status, last_statuses

_NO_STATUS = Status(online=False)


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


def fleet_health(db: Location, keys: Path | None = None) -> list[GatewayHealth]:
    """With `keys`, gateways that have a key but have never been heard are listed too."""
    chains: dict[str, list[Chain]] = {}
    if keys:
        check_folder(keys)
        chains = {gateway: [] for gateway in listed_gateways(keys)}
    with open_store(db) as database, database.transaction():
        check_bookkeeping(database)
        every_chain = stored_chains(database)
        load_losses(database, every_chain)
        for chain in every_chain:
            chains.setdefault(chain.gateway, []).append(chain)
        statuses = last_statuses(database)
        return [
            _health(database, name, chains.get(name, []), statuses.get(name))
            for name in sorted({*chains, *statuses})
        ]


def _health(
    database: Database, gateway: str, chains: list[Chain], last: LastStatus | None
) -> GatewayHealth:
    status = last.status if last else _NO_STATUS
    lost = sum(_lost(database, chain) for chain in chains)
    heard_s = [each.heard_s for each in (*chains, last) if each]
    return GatewayHealth(
        gateway,
        last.online if last else None,
        max(filter(None, heard_s), default=None),
        sum(chain.stored for chain in chains),
        status.spool.backlog_batches,
        sum(chain.absent for chain in chains) - lost,
        lost,
        [alarm.model_dump() for alarm in status.alarms],
        {unit.id: unit.score for unit in status.units},
    )


def _lost(database: Database, chain: Chain) -> int:
    """A signed loss may include batches that did arrive."""
    end = (chain.newest or 0) + 1
    spans = merged(range(lost.start, min(lost.stop, end)) for lost in chain.losses)
    arrived = database.query_each(
        "SELECT count(*) FROM batches WHERE gateway = ? AND chain = ? AND sequence BETWEEN ? AND ?",
        [(chain.gateway, chain.chain, span[0], span[-1]) for span in spans],
    )
    return sum(len(span) - int(count) for span, (count,) in zip(spans, arrived, strict=True))
