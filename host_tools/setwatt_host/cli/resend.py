from dataclasses import asdict

import click

from setwatt_host.cli.output import json_option, print_json, printable
from setwatt_host.words import counted


@click.command(epilog="Example: setwatt resend telemetry.db")
@click.argument("db")
@click.option("--gateway", metavar="ID", help="Ask only this gateway.")
@json_option
def command(db: str, gateway: str | None, as_json: bool) -> None:
    """Ask the gateways for the batches that a store lacks.

    Ingest passes the request on with each gateway's next receipt. Exits with 1 if a gateway has
    dropped any of them.
    """
    from setwatt_host.fleet.resend import request_missing

    recall = request_missing(db, gateway)
    lines = [
        f"{each.gateway}: ingest will ask for {counted(each.batches, 'batch')}, "
        f"from batch {each.first_batch} of chain {each.chain}."
        for each in recall.requests
    ]
    if recall.beyond_recall:
        lines.append(
            f"The gateways have dropped {counted(recall.beyond_recall, 'missing batch')}. "
            "`setwatt verify` names them; restore them from a backup."
        )
    if as_json:
        print_json(asdict(recall))
    else:
        click.echo("\n".join(map(printable, lines)) or "No batch is missing.")
    click.get_current_context().exit(1 if recall.beyond_recall else 0)
