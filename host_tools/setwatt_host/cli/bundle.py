"""setwatt bundle"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.atomic_files import write_private
from setwatt_host.cli.output import json_option, note, print_json
from setwatt_host.errors import InputError

if TYPE_CHECKING:
    from setwatt_host.provision.bundle import Only, Target

_FILE = click.Path(dir_okay=False, path_type=Path)
only_option = click.option(
    "--only",
    type=click.Choice(["config", "certificates"]),
    help="Leave out the code, or all but the certificates.",
)
healthy_option = click.option(
    "--healthy-seconds",
    type=click.IntRange(1, 3600),
    default=60,
    show_default=True,
    help="How long the gateway must be healthy before it keeps the update.",
)


@click.command(epilog="Example: setwatt bundle my-site --key owner.key --out site-1.bundle")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option("--key", "key_path", required=True, type=_FILE, help="The owner's update key.")
@click.option("--enrol", is_flag=True, help="Have the site trust that key, making it if need be.")
@click.option("--out", type=_FILE, help="The bundle to write.")
@only_option
@click.option("--with-keys", is_flag=True, help="Add a board's signing key and console password.")
@click.option(
    "--target",
    type=click.Choice(["board", "linux"]),
    help="By default board, if the site has [board] or a UART's number.",
)
@healthy_option
@click.option(
    "--serial",
    type=click.IntRange(1, 2**53),
    help="Above that of every earlier bundle. By default, Unix time in milliseconds.",
)
@json_option
def command(
    site_path: Path,
    key_path: Path,
    enrol: bool,
    out: Path | None,
    only: "Only | None",
    with_keys: bool,
    target: "Target | None",
    healthy_seconds: int,
    serial: int | None,
    as_json: bool,
) -> None:
    """Sign an update of a gateway's code, site or certificates."""
    from setwatt.update.bundle import MAGIC
    from setwatt_host.provision import update_key
    from setwatt_host.provision.bundle import draft_bundle, likely_target
    from setwatt_host.provision.outputs import check_output
    from setwatt_host.site.load import load_site

    if not (out or enrol):
        raise InputError("There is nothing to do. Give --out FILE, or --enrol.")
    site = load_site(site_path)
    created = update_key.enrol(site, key_path) if enrol else []
    result: dict[str, object] = {"created": [str(path) for path in created]}
    lines = [f"Wrote {path}" for path in created]
    if enrol:
        lines.append(f"{site.gateway.id} trusts {key_path}. Keep that key off the gateway.")
    if out:
        check_output(out, "a bundle", lambda start: start.startswith(MAGIC[:-1]))
        key = update_key.UpdateKey(key_path)
        key.check_enrolled(site)
        target = target or likely_target(site)
        draft = draft_bundle(site, target, only, with_keys, healthy_seconds, serial)
        for warning in draft.warnings:
            note(f"Warning: {warning}")
        signed = draft.signed(key)
        write_private(out, signed)
        result |= draft.manifest | {"out": str(out), "bytes": len(signed)}
        parts = ", ".join(draft.manifest["parts"])
        lines.append(f"Wrote {out} for {site.gateway.id} ({target}): {parts}.")
    if as_json:
        print_json(result)
    else:
        click.echo("\n".join(lines))
