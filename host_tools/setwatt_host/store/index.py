"""Finding stored batches by the hours that their records and events fall in."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from setwatt_host.batches.payload import Batch
from setwatt_host.errors import InputError
from setwatt_host.store.database import Database
from setwatt_host.store.quarantine import quarantine_of
from setwatt_host.store.rows import Stored, chain_ids, distinct, stored_gateways, stored_run
from setwatt_host.store.schema import SPAN, insertion
from setwatt_host.store.spans import EVERY, common, merged
from setwatt_host.words import TIME_LIMIT_S

HOUR_S = 3600
DAY_S = 86_400
# In place of a unit: the hours in which the gateway, or any of its units, has events.
EVENTS = ""

# Given a chain and some of its numbers: those of them that may be read.
Admit = Callable[[str, list[range]], list[range]]


class HourIndex:
    """Rows of the `hours` table, as ingest writes them and as `verify` expects them."""

    def __init__(self) -> None:
        self._spans: dict[tuple[str, str, int, str], tuple[int, int]] = {}

    def add(self, batch: Batch) -> None:
        for event in batch.events:
            self._add(batch, EVENTS, event.time_ms // 1000)
        for part in batch.units:
            times_s = part.times_s
            within_an_hour = times_s[0] // HOUR_S == times_s[-1] // HOUR_S
            for time_s in (times_s[0],) if within_an_hour else times_s:
                self._add(batch, part.unit, time_s)

    def _add(self, batch: Batch, unit: str, time_s: int) -> None:
        key, sequence = (batch.gateway, unit, time_s - time_s % HOUR_S, batch.chain), batch.sequence
        first, last = self._spans.get(key, (sequence, sequence))
        self._spans[key] = (sequence, last) if sequence < first else (first, max(last, sequence))

    def hidden(self, database: Database) -> Iterator[tuple[str, int, int]]:
        """The chain, first and last of each span that the stored index would not lead to.

        It may lead to more without harm: readers take only what the signed bytes say.
        """
        rows = database.query_each(
            f"SELECT gateway, unit, start_s, chain, {SPAN} FROM hours "
            "WHERE gateway = ? AND unit = ? AND start_s = ? AND chain = ?",
            list(self._spans),
        )
        stored = {row[:4]: row[4:] for row in rows}
        for key, (first, last) in self._spans.items():
            if key not in stored or not stored[key][0] <= first <= last <= stored[key][1]:
                yield key[3], first, last

    def write(self, database: Database) -> None:
        database.query_each(
            f"""{insertion("hours")}
            ON CONFLICT (gateway, unit, start_s, chain) DO UPDATE SET
            first_sequence = CASE WHEN excluded.first_sequence < hours.first_sequence
                THEN excluded.first_sequence ELSE hours.first_sequence END,
            last_sequence = CASE WHEN excluded.last_sequence > hours.last_sequence
                THEN excluded.last_sequence ELSE hours.last_sequence END""",
            [key + span for key, span in self._spans.items()],
        )


def stored_between(
    database: Database, gateway: str, units: Iterable[str], span_s: range, admit: Admit
) -> Iterator[Stored]:
    """Every admitted batch with something of these units in the span, and a few more."""
    rows = database.query_each(
        f"SELECT chain, {SPAN} FROM hours WHERE gateway = ? AND unit = ? "
        "AND start_s > ? AND start_s < ? AND chain = CAST(chain AS TEXT)",
        [(gateway, unit, span_s.start - HOUR_S, span_s.stop) for unit in units],
    )
    by_chain = defaultdict(list)
    for chain, first, last in rows:
        by_chain[chain].append(range(max(first, 0), min(last + 1, EVERY.stop)))
    for chain in sorted(by_chain):
        for run in admit(chain, merged(by_chain[chain])):
            yield from stored_run(database, gateway, chain, run)


def admission(database: Database, gateway: str, chain: str | None) -> Admit:
    """All but the quarantined. A chain that is named is read whole, so that it can be judged."""
    if chain is None:
        return quarantine_of(database, gateway).admit
    choose("chain", chain, chain_ids(database, gateway), f"{database.name}, for {gateway},")
    return only({chain: [EVERY]})


def only(chains: dict[str, list[range]]) -> Admit:
    return lambda chain, numbers: common(numbers, chains.get(chain, []))


def stored_hours(database: Database, gateway: str, unit: str, admit: Admit) -> list[int]:
    """The start of each hour in which an admitted batch may have something of the unit."""
    scope = f"FROM hours WHERE gateway = ? AND unit = ? AND start_s BETWEEN 0 AND {TIME_LIMIT_S}"
    rows = database.query(f"SELECT CAST(start_s AS BIGINT), chain, {SPAN} {scope}", gateway, unit)
    is_whole = {chain: admit(chain, [EVERY]) == [EVERY] for chain in {row[1] for row in rows}}
    return sorted(
        {
            start_s
            for start_s, chain, first, last in rows
            if is_whole[chain] or admit(chain, [range(first, last + 1)])
        }
    )


def stored_units(database: Database, gateway: str) -> list[str]:
    return distinct(database, "hours", "unit", gateway)


def choose_gateway(database: Database, gateway: str | None) -> str:
    # A gateway that is named and has an index needs no list of the whole fleet.
    if gateway and database.query("SELECT 1 FROM hours WHERE gateway = ? LIMIT 1", gateway):
        return gateway
    return choose("gateway", gateway, stored_gateways(database), database.name)


def choose(kind: str, wanted: str | None, present: list[str], where: str) -> str:
    """The gateway, unit or chain that the user named, or else the only one."""
    if wanted in present or (wanted is None and len(present) == 1):
        return wanted or present[0]
    if not present:
        raise InputError(f"{where} holds no telemetry yet. Run `setwatt ingest` first.")
    names = ", ".join(map(repr, present[:10])) + (", ..." if len(present) > 10 else "")
    cause = f"several {kind}s" if wanted is None else f"no {kind} {wanted!r}"
    raise InputError(f"{where} has {cause}. Give --{kind}, one of {names}.")
