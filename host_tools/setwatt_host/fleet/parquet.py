"""Exports a store to Parquet: as one file, or as a folder to which each run adds what is new.

A file's footer says which batches it and the parts before it hold. So a part and the knowledge of
it appear in one step, and removing the latest parts takes the export back to where it was.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.batches.payload import read_batch
from setwatt_host.errors import CheckError, InputError
from setwatt_host.fleet.parquet_tables import TABLES, Signed
from setwatt_host.progress import Progress
from setwatt_host.store import index, rows, spans
from setwatt_host.store.database import Database, Location
from setwatt_host.store.quarantine import quarantine_of, quarantines
from setwatt_host.store.schema import open_store
from setwatt_host.words import TIME_LIMIT_S

_FOOTER_KEY = b"setwatt"
_GROUP_ROWS = 250_000
_PARTS = "part-" + "[0-9]" * 6 + ".parquet"

# By gateway and chain.
Numbers = dict[str, dict[str, list[spans.Span]]]


@dataclass(frozen=True)
class Selection:
    table: str
    gateway: str | None = None
    unit: str | None = None
    chain: str | None = None
    from_s: int = 0
    to_s: int = TIME_LIMIT_S


class _Footer(BaseModel):
    selection: Selection
    exported: Numbers


class Export(NamedTuple):
    # None if there was nothing to add.
    path: Path | None
    rows: int
    notes: list[str]


def export_parquet(db: Location, out: Path, selection: Selection, append: bool) -> Export:
    with open_store(db) as database:
        held, notes = _held(database, selection)
        path, before = _next_part(database, out, selection) if append else (out, {})
        new = {
            gateway: fresh
            for gateway, chains in held.items()
            if (fresh := _less(chains, before.get(gateway, {})))
        }
        if append and not new:
            return Export(None, 0, notes)
        if append:
            out.mkdir(exist_ok=True)
        exported = {gateway: dict(chains) for gateway, chains in before.items()}
        for gateway, chains in new.items():
            for chain, numbers in chains.items():
                earlier = exported.setdefault(gateway, {}).get(chain, [])
                exported[gateway][chain] = spans.merged(earlier + numbers)
        tables: Iterator[pa.Table] = (
            table
            for gateway, fresh in new.items()
            for table in _tables(database, gateway, exported[gateway], fresh, selection)
        )
        if append:
            tables = _unless_overtaken(tables, path)
        count = _write(path, tables, _Footer(selection=selection, exported=exported))
    return Export(path, count, notes)


def _unless_overtaken(tables: Iterator[pa.Table], path: Path) -> Iterator[pa.Table]:
    """Later parts count on what this one holds, so it is never written over."""
    yield from tables
    if path.exists():
        raise CheckError(f"Another `setwatt export` wrote {path} meanwhile. Append again.")


def _less(chains: dict[str, list[range]], others: dict[str, list[range]]) -> dict[str, list[range]]:
    left = {chain: spans.minus(numbers, others.get(chain, [])) for chain, numbers in chains.items()}
    return {chain: numbers for chain, numbers in left.items() if numbers}


def _held(database: Database, selection: Selection) -> tuple[Numbers, list[str]]:
    """The batches that the selection may draw on at this moment, and notes on those left out."""
    gateways = rows.stored_gateways(database)
    if selection.gateway is not None or not gateways:
        gateways = [index.choose("gateway", selection.gateway, gateways, database.name)]
    for kind, names_of in (("unit", index.stored_units), ("chain", rows.chain_ids)):
        if (wanted := getattr(selection, kind)) is not None:
            names = {gateway: names_of(database, gateway) for gateway in gateways}
            index.choose(kind, wanted, sorted(set().union(*names.values())), database.name)
            gateways = [gateway for gateway in gateways if wanted in names[gateway]]
    held, notes = {}, []
    for gateway in gateways:
        admit = index.admission(database, gateway, selection.chain)
        chains = {(gateway, chain): spans.EVERY for chain in rows.chain_ids(database, gateway)}
        found = rows.held_batches(database, chains)
        held[gateway] = {chain: admit(chain, numbers) for (_, chain), numbers in found.items()}
        if selection.chain is None:
            notes += [
                f"Left out of {gateway}: {r}" for r in quarantine_of(database, gateway).in_force
            ]
    return held, notes


def _next_part(database: Database, folder: Path, selection: Selection) -> tuple[Path, Numbers]:
    """Its path, and what the parts so far hold."""
    if folder.is_file():
        raise InputError(
            f"--append adds to a folder, but {folder} is a file. Name a new folder; to carry on "
            "from this file, move it there as part-000000.parquet."
        )
    parts = sorted(folder.glob(_PARTS))
    if not parts:
        return folder / "part-000001.parquet", {}
    footer = _footer(parts[-1])
    if footer.selection != selection:
        raise InputError(
            f"{folder} was made with other options ({json.dumps(asdict(footer.selection))}). "
            "Give the same, or name another folder."
        )
    if selection.chain is None and (gateway := _quarantined_since(database, footer)):
        first = next(part for part in parts if _quarantined_since(database, _footer(part)))
        raise InputError(
            f"{first} has batches of {gateway} that have since been quarantined. Remove it and "
            "every later part, and append again."
        )
    return folder / f"part-{int(parts[-1].stem[-6:]) + 1:06}.parquet", footer.exported


def _quarantined_since(database: Database, footer: _Footer) -> str | None:
    for gateway, quarantine in quarantines(database).items():
        chains = footer.exported.get(gateway, {})
        if any(spans.common(numbers, quarantine.of(chain)) for chain, numbers in chains.items()):
            return gateway
    return None


def _footer(path: Path) -> _Footer:
    try:
        return _Footer.model_validate_json((pq.read_metadata(path).metadata or {})[_FOOTER_KEY])
    except (KeyError, ValueError, pa.ArrowException):
        raise InputError(
            f"{path} is damaged, or was not written by `setwatt export`. Remove it and every "
            "later part, and append again."
        ) from None


def _tables(
    database: Database,
    gateway: str,
    held: dict[str, list[range]],
    new: dict[str, list[range]],
    selection: Selection,
) -> Iterator[pa.Table]:
    table = TABLES[selection.table]
    units = [selection.unit] if selection.unit else index.stored_units(database, gateway)
    units = [index.EVENTS] if selection.table == "events" else units
    hours_s = {
        hour_s
        for unit in units
        for hour_s in index.stored_hours(database, gateway, unit, index.only(new))
    }
    # With a single chain no record can come twice, so nothing old need be read.
    admit = index.only(held if len(held) > 1 else new)
    for day_s in sorted({hour_s - hour_s % index.DAY_S for hour_s in hours_s}):
        span_s = range(max(day_s, selection.from_s), min(day_s + index.DAY_S, selection.to_s))
        day = [
            Signed(
                rows.read_stored(database, gateway, stored, read_batch),
                min(max(stored.received_s, 0), TIME_LIMIT_S),
                spans.holds(new.get(stored.chain, []), stored.sequence),
            )
            for stored in index.stored_between(
                database, gateway, units if span_s else [], span_s, admit
            )
        ]
        day.sort(key=lambda signed: (signed.is_new, signed.received_s))
        for columns in table.rows(day, span_s, selection.unit):
            columns["gateway"] = pa.repeat(gateway, len(columns["time"]))
            yield pa.table({name: columns[name] for name in table.schema.names}).cast(table.schema)


def _write(path: Path, tables: Iterator[pa.Table], footer: _Footer) -> int:
    schema, count = TABLES[footer.selection.table].schema, 0
    steps = dict.fromkeys(("time", "sequence", "sealed", "received"), "DELTA_BINARY_PACKED")
    with (
        replacing_bytes(path) as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="zstd",
            use_dictionary=[name for name in schema.names if name not in steps],
            column_encoding=steps,
        ) as writer,
        Progress(f"Writing {path.name}") as progress,
    ):
        group, written = [], 0
        for table in tables:
            group.append(table)
            count += len(table)
            progress.update(count)
            if count - written >= _GROUP_ROWS:
                writer.write_table(pa.concat_tables(group))
                group, written = [], count
        if group:
            writer.write_table(pa.concat_tables(group))
        writer.add_key_value_metadata({_FOOTER_KEY: footer.model_dump_json()})
    return count
