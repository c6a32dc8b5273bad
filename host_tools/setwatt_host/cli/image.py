"""setwatt image"""

from pathlib import Path

import click

from setwatt_host.atomic_files import write_private
from setwatt_host.cli.output import json_option, note, print_json


@click.command(epilog="Example: setwatt image my-site/site.toml --out site-1.img")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The littlefs image to write. It holds the gateway's private keys.",
)
@click.option(
    "--firmware",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The MicroPython .bin to lay it out for, if not the stock 1.28.",
)
@json_option
def command(site_path: Path, out: Path, firmware: Path | None, as_json: bool) -> None:
    """Build an ESP32's file system: code, site, keys, certificates."""
    from setwatt_host.provision.board_config import board_of
    from setwatt_host.provision.image import build_image
    from setwatt_host.provision.littlefs_image import has_superblock
    from setwatt_host.provision.micropython_file import read_micropython_file
    from setwatt_host.provision.outputs import check_output
    from setwatt_host.site.load import load_site

    site = load_site(site_path)
    check_output(out, "a littlefs image", has_superblock)
    image = build_image(site, read_micropython_file(firmware) if firmware else None)
    write_private(out, image.pack())

    model, region = board_of(site).model, image.region
    if as_json:
        print_json(
            {
                "out": str(out),
                "model": model,
                "offset": region.offset,
                "bytes": region.size,
                "files": len(image.files),
                "spool_bytes": image.spool_bytes,
                "warnings": image.warnings,
            }
        )
        return
    for warning in image.warnings:
        note(f"Warning: {warning}")
    click.echo(f"Wrote {out} for the {model}: {region.size / 2**20:g} MB at {region.offset:#x}.")
    click.echo(f"The spool gets {image.spool_bytes / 2**20:g} MB. The image holds private keys.")
