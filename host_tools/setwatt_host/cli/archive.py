from dataclasses import asdict
from pathlib import Path

import click

from setwatt_host.cli.output import json_option, print_json, printable
from setwatt_host.cli.store_options import keys_option
from setwatt_host.words import counted


@click.command(
    epilog="Example: setwatt archive telemetry.db --keys trusted --before 2026-01-01 --to archive"
)
@click.argument("db")
@keys_option
@click.option("--before", required=True, metavar="TIME", help="Eastern, unless it names a zone.")
@click.option(
    "--to",
    "folder",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The archive's folder, which is made if need be.",
)
@click.option("--gateway", metavar="ID", help="Archive only this gateway.")
@json_option
def command(
    db: str, keys: Path, before: str, folder: Path, gateway: str | None, as_json: bool
) -> None:
    """Move old batches to compact files that still verify and settle.

    A batch leaves the store only once its copy has been read back and its signature checked. This
    can run beside ingest, and be stopped at any time. Exits with 1 if a batch fails the check.
    """
    from setwatt_host.readers import parse_time
    from setwatt_host.verify.archiving import archive_store

    result = archive_store(db, keys, parse_time(before, None, "--before"), folder, gateway)
    lines = [
        f"Problem: {each}. Those batches stay where they were; run `setwatt verify`."
        for each in result.problems
    ]
    if result.relocated:
        lines.append(f"The store now looks in {folder} for {counted(result.relocated, 'file')}.")
    lines.append(
        f"Archived {counted(result.batches, 'batch')} in {counted(result.files, 'file')} "
        f"({result.bytes / 1e6:,.2f} MB) to {folder}."
    )
    if as_json:
        print_json(asdict(result))
    else:
        click.echo("\n".join(map(printable, lines)))
    click.get_current_context().exit(1 if result.problems else 0)
