"""setwatt check"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.output import json_option, note, print_json, print_table

if TYPE_CHECKING:
    from setwatt_host.site.control import ControlKeys
    from setwatt_host.site.model import Site


@click.command(epilog="Example: setwatt check my-site/site.toml")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@json_option
def command(site_path: Path, as_json: bool) -> None:
    """Check a site file, and the keys and ports that it names."""
    from setwatt_host.site.load import load_site
    from setwatt_host.site.readiness import check_files, check_serial_ports

    site = load_site(site_path)
    check_serial_ports(site, on_this_machine=False)
    warnings = check_files(site)
    if as_json:
        units = [unit.id for unit in site.units]
        found = {"ok": True, "gateway": site.gateway.id, "units": units, "warnings": warnings}
        plants = {plant.id: [unit.id for unit in site.units_of(plant)] for plant in site.plants}
        print_json(found | {"plants": plants} if plants else found)
        return
    click.echo(f"{site_path} is a valid site file for the gateway {site.gateway.id}.\n")
    print_table(
        ("Unit", "Rules", "Source", "Modbus", "Low MW", "High MW", "MW/min"),
        _rows(site),
        text_columns=4,
    )
    for warning in warnings:
        note(f"Warning: {warning}")


def _rows(site: "Site") -> Iterator[tuple[str, ...]]:
    def figures(keys: "ControlKeys") -> Iterator[str]:
        return (f"{value:g}" for value in (keys.low_mw, keys.high_mw, keys.ramp_mw_per_min))

    for resource in site.resources():
        terms, units = (
            (resource.rules or "", ", ".join(resource.sources())),
            site.units_of(resource),
        )
        if units[0].plant:
            yield resource.id, *terms, "", *figures(resource)
            terms = ("", f"plant {resource.id}")
        for unit in units:
            yield unit.id, *terms, f"{unit.modbus.bus} device {unit.modbus.device}", *figures(unit)
