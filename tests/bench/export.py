"""The size of a unit-day in Parquet and in an archive, on PJM's real RegD day."""

import tempfile
from pathlib import Path

from bench.result import Result
from bench.size import simulated_day
from setwatt_host.batches.payload import read_batch
from setwatt_host.ingest.commit import Group, commit_group
from setwatt_host.store.schema import open_store
from support.batches import Chain, meters
from support.commands import setwatt, setwatt_json
from support.stores import Store

BATCH_RECORDS = 15


def measure() -> list[Result]:
    terms, records = simulated_day()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, figures = Store(folder / "telemetry.db", folder / "keys"), meters(terms)
        chain = Chain(store.keys)
        for start in range(0, len(records), BATCH_RECORDS):
            minute = records[start : start + BATCH_RECORDS]
            closed = [figure for record in minute for figure in figures.add(record)]
            chain.time_s = minute[-1].time_s + 4
            chain.seal(["g1", terms, records[0].time_s, minute, closed])
        with open_store(store.db, write=True) as database:
            for batch in map(read_batch, chain.messages.values()):
                commit_group(database, Group([batch]), batch.sealed_s + 1)
        store_kb = store.db.stat().st_size / 1e3
        setwatt("export", store.db, "--out", folder / "day.parquet")
        parquet_kb = (folder / "day.parquet").stat().st_size / 1e3
        words = ("--keys", store.keys, "--before", "2030-01-01", "--to", folder / "archive")
        archived = setwatt_json("archive", store.db, *words)
        assert archived["batches"] == chain.sequence
    return [
        Result(
            f"A unit-day of {len(records):,} records",
            f"{parquet_kb:.0f} kB exported to Parquet, {archived['bytes'] / 1e3:.0f} kB archived",
            f"{store_kb:.0f} kB in SQLite",
            "",
            None,
        )
    ]
