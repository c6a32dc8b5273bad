"""setwatt probe"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.output import json_option, print_json, print_table

if TYPE_CHECKING:
    from setwatt_host.commission.probe import PointReading, UnitReading
    from setwatt_host.commission.sunspec import SunSpecDevice


@click.command(epilog="Example: setwatt probe my-site/site.toml")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option("--unit", "unit_id", metavar="ID", help="Probe only this unit.")
@click.option("--port", metavar="PORT", help="A serial port to use in place of the site's.")
@json_option
def command(site_path: Path, unit_id: str | None, port: str | None, as_json: bool) -> None:
    """Read a site's Modbus points, and show how to fix them.

    Nothing is written. The exit status is 1 if a point cannot be read or is not plausible.
    """
    from setwatt_host.commission.probe import probe_site
    from setwatt_host.site.load import load_site

    units = probe_site(load_site(site_path), unit_id, port)
    ok = all(unit.ok for unit in units)
    if as_json:
        print_json({"ok": ok, "units": [asdict(unit) for unit in units]})
    else:
        for unit in units:
            _print_unit(unit)
        if ok and not any(point.note for unit in units for point in unit.points):
            click.echo("Every point is plausible. Compare the values with the unit's own display.")
        click.echo("Nothing was written.")
    click.get_current_context().exit(0 if ok else 1)


def _print_unit(unit: "UnitReading") -> None:
    click.echo(f"Unit {unit.id} on {unit.bus}")
    if unit.points:
        headings = ("Point", "Device", "Place", "Raw", "Value")
        print_table(headings, map(_row, unit.points), text_columns=4)
    click.echo()
    for problem in unit.problems:
        click.echo(f"Problem: {problem}.")
    for point in unit.points:
        if point.problem or point.note:
            click.echo(f"{point.name}: {point.problem or point.note}.")
        for number, mend in enumerate(point.mends):
            keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in mend.keys.items())
            lead = "Or" if number else "Likely fix"
            click.echo(f"  {lead}: {keys} reads {mend.reads} ({mend.cause}).")
        if point.problem and point.raw and not point.mends:
            click.echo("  Check its address, type, order and scale against the device's manual.")
    if unit.sunspec:
        _print_sunspec(unit, unit.sunspec)


def _print_sunspec(unit: "UnitReading", device: "SunSpecDevice") -> None:
    models = ", ".join(map(str, device.models))
    click.echo(f"This is a SunSpec device: {device.maker} {device.model}, with models {models}.")
    mapped = {(point.name, point.address) for point in unit.points if not point.problem}
    if any((name, keys["address"]) not in mapped for name, keys in device.points.items()):
        click.echo(" ".join([*device.notes, "For the site file:"]) + "\n\n" + device.toml())


def _row(point: "PointReading") -> tuple[str, ...]:
    value = "-"
    if point.value is not None:
        value = f"{point.value:.3f} {point.unit}" if point.unit else str(point.value)
    return point.name, str(point.device), f"{point.table} {point.address}", point.raw or "-", value
