"""Verifies a store on every core, in memory that does not grow with its batches."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from setwatt_host.errors import InputError
from setwatt_host.keys.folder import check_folder, listed_gateways
from setwatt_host.keys.trust import Trust
from setwatt_host.progress import Progress
from setwatt_host.store import index, rows
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import check_bookkeeping, open_store
from setwatt_host.verify.checkpoint import GONE, Verified, read_checkpoint, write_checkpoint
from setwatt_host.verify.findings import Finding, Verification
from setwatt_host.verify.gateways import GatewayCheck
from setwatt_host.verify.pages import Page
from setwatt_host.words import counted, when
from setwatt_host.workers import Workers


def verify_store(
    db: Location,
    keys: Path | str,
    gateway: str | None = None,
    *,
    checkpoint: Path | None = None,
    archives: Sequence[Path] = (),
    processes: bool = False,
) -> Verification:
    """Check every gateway in the store, or one. The database is only read.

    `processes` is faster, but needs the main script behind `if __name__ == "__main__"`.
    """
    keys = Path(keys)
    check_folder(keys)
    for folder in archives:
        if not folder.is_dir():
            raise InputError(
                f"--archive {folder} is not a folder. Name the one given to `archive`."
            )
    earlier = read_checkpoint(checkpoint) if checkpoint else {}
    result = Verification()
    with open_store(db) as database, Workers(processes) as workers:
        database.archive_folders = archives
        names, strays = _gateways(database)
        if gateway is None:
            for name in sorted(set(listed_gateways(keys)) - set(names)):
                result.notes.append(Finding("silent", name, "has a key, but nothing in the store"))
            for name in sorted(set(earlier) - set(names)):
                result.problems.append(Finding("cut_off", name, GONE))
        elif names:
            names, strays = [index.choose("gateway", gateway, names, database.name)], 0
        checks = _read(database, keys, names, earlier, workers)
        for check in checks:
            check.judge(result)
        # Traces check no signature, so no row may lie where the walk did not reach.
        if strays := strays + sum(check.strays for check in checks):
            detail = f"{counted(strays, 'message')} filed under no valid gateway, chain or number"
            result.problems.append(Finding("misfiled", gateway, detail))
        if not result.batches:
            result.problems.append(Finding("empty", gateway, f"{database.name} holds no batches"))
    if checkpoint:
        _move_checkpoint_on(checkpoint, earlier, checks, result)
    return result


def _gateways(database: Database) -> tuple[list[str], int]:
    """Their names, and how many batches are filed under something that is no name."""
    with database.transaction():
        check_bookkeeping(database)
        names = rows.distinct(database, "batches", "gateway")
        count = "(SELECT count(*) FROM batches WHERE gateway {} ?)"
        ((strays,),) = database.query(
            f"SELECT {count.format('<=')} + {count.format('>')}", "", ["", *names][-1]
        )
        for table in ("chains", "statuses"):
            names += rows.distinct(database, table, "gateway")
        return sorted({*names, *rows.stored_gateways(database)}), strays


def _read(
    database: Database, keys: Path, names: list[str], earlier: dict[str, Verified], workers: Workers
) -> list[GatewayCheck]:
    checks: list[GatewayCheck] = []

    def page_jobs() -> Iterator[tuple[GatewayCheck, Callable[[], Page]]]:
        for name in names:
            checks.append(check := GatewayCheck(database, Trust(keys, name), earlier.get(name)))
            yield from ((check, job) for job in check.page_jobs())

    with Progress("Verifying batches") as progress:
        done = 0
        for check, page in workers.run(page_jobs()):
            check.take_page(page)
            done += sum(len(run.span) for run in page.evidence.runs[page.chain])
            progress.update(done)
    with Progress("Recomputing days") as progress:
        jobs = (((check, day_s), job) for check in checks for day_s, job in check.day_jobs())
        for done, ((check, day_s), day) in enumerate(workers.run(jobs)):
            check.take_day(day_s, day)
            progress.update(done)
    return checks


def _move_checkpoint_on(
    path: Path, earlier: dict[str, Verified], checks: list[GatewayCheck], result: Verification
) -> None:
    if vouched := [check for check in checks if check.taken_as_verified]:
        count = counted(sum(check.taken_as_verified for check in vouched), "batch")
        since = when(min(earlier[check.gateway].since_s for check in vouched))
        detail = (
            f"{count} not read again: {path} has them as verified, the oldest at {since}. "
            "Only a run without --checkpoint would find one that has been altered since."
        )
        result.notes.append(Finding("checkpoint", None, detail))
    later = earlier | {check.gateway: check.verified for check in checks}
    write_checkpoint(path, {name: each for name, each in later.items() if each})
