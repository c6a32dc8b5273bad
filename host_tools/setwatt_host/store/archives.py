"""Archive files: each a run of one chain's batches without a gap, byte for byte, in Parquet."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.errors import CheckError
from setwatt_host.store.database import ARCHIVE_INDEX, Database, Row
from setwatt_host.store.schema import SPAN, ChainKey, is_extended
from setwatt_host.store.spans import EVERY

# About a day, which is what a trace reads at a time.
_GROUP_ROWS = 1440


class Stored(NamedTuple):
    chain: str
    sequence: int
    received_s: int
    message: bytes


class ArchiveUnreadable(CheckError):
    """A file of the archive is absent or damaged."""


class Archived(NamedTuple):
    """A row of `archives`."""

    gateway: str
    chain: str
    first: int
    last: int
    # None in an archive's own index, for a file that another archive has.
    folder: str | None

    @property
    def span(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def name(self) -> str:
        return f"{self.gateway}/{self.chain}-{self.first:012}.parquet"

    def find(self, database: Database) -> Path | None:
        remembered = [database.home / self.folder] if self.folder else []
        paths = (folder / self.name for folder in (*database.archive_folders, *remembered))
        return next(filter(Path.is_file, paths), None)

    def has_folder_at_hand(self, database: Database) -> bool:
        """An empty mount point is not the folder."""
        return bool(self.folder and (database.home / self.folder / ARCHIVE_INDEX).is_file())

    def read(self, database: Database, wanted: range) -> Iterator[Stored]:
        path = self.find(database)
        if path is None:
            raise ArchiveUnreadable(
                f"Batches {self.first} to {self.last} of {self.gateway} are archived, but "
                f"{self.name} is not in {self.folder or 'this archive'}. Put it back, or name the "
                "archive's new place with `setwatt archive --to`."
            )
        return self.read_file(path, wanted)

    def read_file(self, path: Path, wanted: range) -> Iterator[Stored]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        start, stop = max(self.first, wanted.start), min(self.last + 1, wanted.stop)
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                while start < stop:
                    group, place = divmod(start - self.first, _GROUP_ROWS)
                    table = file.read_row_group(group, Stored._fields[1:], use_threads=False)
                    table = table.slice(place, stop - start)
                    columns = [table[name].to_pylist() for name in Stored._fields[1:]]
                    if columns[0] != list(range(start, stop)[: _GROUP_ROWS - place]):
                        raise ValueError("it holds other batches")
                    yield from (Stored(self.chain, *row) for row in zip(*columns, strict=True))
                    start += len(table)
        except (OSError, ValueError, LookupError, pa.ArrowException) as error:
            cause = str(error).partition("\n")[0].rstrip(". ")
            raise ArchiveUnreadable(
                f"{path} cannot be read ({cause}). Restore it from a backup."
            ) from None

    def write_file(self, path: Path, rows: list[Stored]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        columns = dict(zip(Stored._fields, zip(*rows, strict=True), strict=True))
        with replacing_bytes(path) as file:
            pq.write_table(
                pa.table({"gateway": [self.gateway] * len(rows)} | columns),
                file,
                row_group_size=_GROUP_ROWS,
                compression="zstd",
                compression_level=9,
                use_dictionary=["gateway", "chain"],
                write_statistics=["gateway", "chain", "sequence", "received_s"],
                write_page_checksum=True,
            )


def archived_files(database: Database, gateway: str) -> list[Archived]:
    return _files(database, "gateway = ?", [(gateway,)])


def files_holding(database: Database, wanted: dict[ChainKey, range]) -> list[Archived]:
    """Those with any of these numbers."""
    where = "gateway = ? AND chain = ? AND last_sequence >= ? AND first_sequence < ?"
    return _files(database, where, [(*key, span.start, span.stop) for key, span in wanted.items()])


def _files(database: Database, where: str, values: list[Row]) -> list[Archived]:
    if not values or not is_extended(database):
        return []
    rows = database.query_each(
        f"SELECT gateway, CAST(chain AS TEXT), {SPAN}, CAST(folder AS TEXT) FROM archives "
        f"WHERE {where} AND first_sequence BETWEEN 0 AND last_sequence "
        f"AND last_sequence < {EVERY.stop} ORDER BY chain, first_sequence",
        values,
    )
    return list(map(Archived._make, rows))
