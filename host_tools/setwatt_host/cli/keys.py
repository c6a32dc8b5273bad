from dataclasses import asdict
from pathlib import Path

import click

from setwatt_host.cli.output import json_option, print_json, print_table, printable
from setwatt_host.cli.store_options import keys_option
from setwatt_host.errors import InputError


@click.group(epilog="Example: setwatt keys add site/keys/site-1.pub --keys trusted")
def command() -> None:
    """List, add, revoke and rotate the gateways' keys.

    A running ingest follows each change without a restart.
    """


@command.command("list", epilog="Example: setwatt keys list --keys trusted")
@keys_option
@click.option("--db", metavar="FILE|URL", help="Also list keys handed over to in this store.")
@json_option
def list_command(keys: Path, db: str | None, as_json: bool) -> None:
    """Show each key's fingerprint and state."""
    from setwatt_host.fleet.key_changes import list_keys

    listed = list_keys(keys, db)
    if as_json:
        print_json({"keys": [asdict(key) for key in listed]})
        return
    rows = [(k.gateway, k.fingerprint, k.state, "yes" if k.has_secret else "no") for k in listed]
    print_table(("Gateway", "Key", "State", "Secret"), rows, text_columns=4)


@command.command(epilog="Example: setwatt keys add site/keys/site-1.pub --keys trusted")
@click.argument("files", metavar="ID.pub...", nargs=-1, required=True, type=Path)
@keys_option
@click.option("--replace-secret", is_flag=True, help="Replace a secret that differs.")
def add(files: tuple[Path, ...], keys: Path, replace_secret: bool) -> None:
    """Trust a gateway's public key.

    An ID.secret beside the file is copied too: ingest needs it to send receipts.
    """
    from setwatt_host.fleet.key_changes import add_keys

    for file in files:
        added = ", ".join(key.fingerprint for key in add_keys(keys, file, replace_secret))
        click.echo(f"{file.stem}: " + (f"added key {added}." if added else "no new key."))
        if not (keys / f"{file.stem}.secret").exists():
            click.echo(f"{file.stem}: no secret, so it can be verified but gets no receipts.")


@command.command(epilog="Example: setwatt keys revoke site-1 --keys trusted --keep telemetry.db")
@click.argument("gateway")
@click.argument("fingerprint", required=False)
@keys_option
@click.option("--reason", default="", metavar="TEXT", help="Shown wherever the key is refused.")
@click.option("--keep", metavar="DB", help="Keep as good what the key has signed in this store.")
@click.option("--before", metavar="TIME", help="Keep only what was received before this time.")
def revoke(
    gateway: str,
    fingerprint: str | None,
    keys: Path,
    reason: str,
    keep: str | None,
    before: str | None,
) -> None:
    """Stop trusting one key of a gateway, or all of them."""
    from setwatt_host.fleet.key_changes import revoke_keys
    from setwatt_host.readers import parse_time

    if before is not None and keep is None:
        raise InputError("--before says how much history to keep. Name its store with --keep.")
    before_s = None if before is None else parse_time(before, None, "--before")
    revoked = revoke_keys(keys, gateway, fingerprint, reason, keep, before_s)
    for revocation in revoked.revocations:
        click.echo(f"{gateway}: {printable(str(revocation))}.")
        for run in revocation.kept:
            click.echo(f"  Kept as good: its batches up to {run.through} in chain {run.chain}.")
        if not revocation.kept:
            click.echo("  Nothing is kept: its batches and its handovers now fail `verify`.")
    for key in revoked.successors:
        click.echo(f"{gateway}: key {key.fingerprint}, which it handed over to, stays trusted.")


@command.command(epilog="Example: setwatt keys rotate site-1 --keys site/keys")
@click.argument("gateway")
@keys_option
def rotate(gateway: str, keys: Path) -> None:
    """Give a gateway a new signing key, in its own keys folder.

    The gateway signs a handover with the old key, so ingest needs nothing new.
    """
    from setwatt_host.keys.rotation import rotate_key

    key = rotate_key(keys, gateway)
    click.echo(f"{gateway}: new key {key.fingerprint}. The gateway hands over at its next batch.")
