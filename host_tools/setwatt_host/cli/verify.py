from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setwatt_host.cli.output import json_option, print_json, print_table, printable
from setwatt_host.cli.store_options import keys_option

if TYPE_CHECKING:
    from setwatt_host.verify import Verification


@click.command(epilog="Example: setwatt verify telemetry.db --keys keys")
@click.argument("db")
@keys_option
@click.option("--gateway", metavar="ID", help="Check only this gateway.")
@click.option(
    "--checkpoint",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Read only what is new since the last run with this file, which is made if need be.",
)
@click.option(
    "--archive",
    "archives",
    metavar="DIR",
    multiple=True,
    type=Path,
    help="Where the archive is. With this, a file of it that is absent is a problem.",
)
@json_option
def command(
    db: str,
    keys: Path,
    gateway: str | None,
    checkpoint: Path | None,
    archives: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Check a store's signatures, chains, gaps and figures.

    DB is a SQLite file, a PostgreSQL URL or an archive's folder, and is only read. Exits with 1 if
    there is a problem.
    """
    from setwatt_host.verify import verify_store

    result = verify_store(
        db, keys, gateway, checkpoint=checkpoint, archives=archives, processes=True
    )
    if as_json:
        print_json(_as_json(result))
    else:
        _print(result)
    click.get_current_context().exit(0 if result.ok else 1)


def _as_json(result: "Verification") -> dict[str, Any]:
    findings = {
        name: [asdict(finding) | {"message": str(finding)} for finding in getattr(result, name)]
        for name in ("problems", "notes")
    }
    return {"ok": result.ok} | asdict(result) | findings


def _print(result: "Verification") -> None:
    if result.chains:
        rows = [
            (c.gateway, c.chain, str(c.first_batch), str(c.last_batch), f"{c.batches:,}")
            for c in result.chains
        ]
        print_table(("Gateway", "Chain", "First", "Last", "Batches"), rows, text_columns=2)
    for label, findings in (("Note", result.notes), ("Problem", result.problems)):
        for finding in findings:
            click.echo(f"{label}: {printable(str(finding))}")
    click.secho(str(result), bold=True)
