import getpass
import time
from dataclasses import asdict

import click

from setwatt_host.cli.output import json_option, print_json, printable
from setwatt_host.errors import InputError

_BATCH = click.IntRange(0, (1 << 53) - 1)
_LONGEST_REASON = 500


@click.command(
    epilog='Example: setwatt quarantine telemetry.db --chain 8196bec4fbc4d399 --reason "a clone"'
)
@click.argument("db")
@click.option("--gateway", metavar="ID", help="The gateway, if the store has several.")
@click.option("--chain", metavar="ID", help="The chain to rule out, as `fleet` names it.")
@click.option("--first-batch", type=_BATCH, metavar="N", help="Only from this batch on.")
@click.option("--last-batch", type=_BATCH, metavar="N", help="Only up to this batch.")
@click.option("--reason", default="", metavar="TEXT", help="Why, for the record.")
@click.option("--release", is_flag=True, help="Let the batches count again.")
@json_option
def command(
    db: str,
    gateway: str | None,
    chain: str | None,
    first_batch: int | None,
    last_batch: int | None,
    reason: str,
    release: bool,
    as_json: bool,
) -> None:
    """Keep a chain, such as a cloned card's, out of traces and settlements.

    Nothing is deleted, and who did it, when and why goes on record. Without --chain, this shows
    the record.
    """
    from setwatt_host.store import index
    from setwatt_host.store.quarantine import Ruling, record_ruling, rulings
    from setwatt_host.store.rows import chain_ids
    from setwatt_host.store.schema import open_store

    if chain is None and (reason or release or (first_batch, last_batch) != (None, None)):
        raise InputError("Which chain? Give --chain; `setwatt verify` lists them.")
    if chain is not None and not 0 < len(reason.strip()) <= _LONGEST_REASON:
        raise InputError(
            f"The record needs a reason. Give --reason, within {_LONGEST_REASON} characters."
        )
    if last_batch is not None and last_batch < (first_batch or 0):
        raise InputError("--last-batch is below --first-batch. Swap them.")
    with open_store(db, write=chain is not None, create=False) as database:
        if chain is not None or gateway is not None:
            gateway = index.choose_gateway(database, gateway)
        if gateway is not None and chain is not None:
            index.choose("chain", chain, chain_ids(database, gateway), gateway)
            batches, signed = (first_batch or 0, last_batch), (int(time.time()), _person())
            ruling = Ruling(gateway, 0, chain, *batches, release, *signed, printable(reason))
            record_ruling(database, ruling)
        record = rulings(database, gateway)
    if as_json:
        print_json({"record": [asdict(ruling) for ruling in record]})
    else:
        lines = [printable(f"{ruling.gateway}: {ruling}") for ruling in record]
        click.echo("\n".join(lines) or "Nothing has been quarantined.")


def _person() -> str:
    try:
        return printable(getpass.getuser())
    except (KeyError, OSError):  # a container's user may have no name
        return "an unnamed user"
