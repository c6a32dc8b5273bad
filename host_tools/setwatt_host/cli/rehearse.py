"""setwatt rehearse"""

import hashlib
import signal
import time
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt import VERSION
from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.cli.output import json_option, note, print_json, printable, utc_text
from setwatt_host.errors import InputError
from setwatt_host.launch import RUNTIMES

if TYPE_CHECKING:
    from setwatt_host.site.model import Site


@click.command(epilog="Example: setwatt rehearse my-site")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option("--runtime", type=click.Choice(RUNTIMES), default="cpython", show_default=True)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="rehearsal.html",
    help="The page with the plots. [default: rehearsal.html]",
)
@click.option(
    "--serve",
    type=click.Choice(["plant", "master"]),
    help="Only play this part, in real time, for a real gateway on a bench.",
)
@click.option("--at", metavar="HOST:PORT|DEVICE", help="With --serve: where.")
@click.option("--unit", "unit_id", help="With --serve: for which unit. [default: the first]")
@click.option(
    "--seconds", type=click.IntRange(min=1), help="With --serve: how long. [default: until Ctrl-C]"
)
@json_option
def command(
    site_path: Path,
    runtime: str,
    out: Path,
    serve: str | None,
    at: str | None,
    unit_id: str | None,
    seconds: int | None,
    as_json: bool,
) -> None:
    """Try a site file here, against a model plant and ISO. It opens none of the site's ports."""
    from setwatt_host.site.load import load_site

    if bool(serve) != bool(at) or (not serve and (unit_id or seconds)):
        raise InputError("--serve needs --at, and --at, --unit and --seconds need --serve.")
    if serve and as_json:
        raise InputError("--serve prints a line each second, and no JSON. Leave out --json.")
    site = load_site(site_path)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)  # end the gateway too, as on Ctrl-C
    if serve and at:
        _serve(site, serve, at, unit_id, seconds)
    else:
        file = site_path / "site.toml" if site_path.is_dir() else site_path
        _rehearse(site, file, runtime, out, as_json)


def _rehearse(site: "Site", file: Path, runtime: str, out: Path, as_json: bool) -> None:
    from setwatt_host.rehearse.page import render_page
    from setwatt_host.rehearse.run import rehearse, remarks

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} would be replaced by a web page. End its name in .html.")
    facts = {
        "Site file": str(file),
        "Its SHA-256": hashlib.sha256(file.read_bytes()).hexdigest(),
        "Rehearsed": utc_text(time.time()),
        "Gateway": f"setwatt {VERSION} on {runtime}",
    }
    results, notes = [], remarks(site)
    width = max(len(each.id) for each in site.resources())
    with replacing_bytes(out) as page:
        for result in rehearse(site, runtime):
            results.append(result)
            if not as_json:
                verdict = click.style(*(("pass", "green") if result.passed else ("FAIL", "red")))
                click.echo(
                    f"{verdict}  {result.check.name:11}  {result.unit:{width}}  {result.detail}"
                )
                for alarm in () if result.passed else result.alarms:
                    click.echo(f"      alarm {printable(alarm)}")
        page.write(render_page(site.gateway.id, facts, results, notes).encode(errors="replace"))
    failures = sum(not result.passed for result in results)
    if as_json:
        checks = [
            {
                "check": result.check.name,
                "unit": result.unit,
                "passed": result.passed,
                "detail": result.detail,
                "alarms": result.alarms,
            }
            for result in results
        ]
        summary = {"ok": not failures, "gateway": site.gateway.id, "page": str(out)}
        print_json(summary | {"checks": checks, "notes": notes})
    else:
        for remark in notes:
            note(f"Note: {remark}")
        click.echo(f"\n{len(results) - failures} of {len(results)} passed. The plots are in {out}.")
    click.get_current_context().exit(1 if failures else 0)


def _serve(site: "Site", part: str, at: str, unit_id: str | None, seconds: int | None) -> None:
    from setwatt_host.rehearse.bench import serve_master, serve_plant
    from setwatt_host.site.fields import parse_address

    units = {unit.id: unit for unit in site.units}
    units |= {plant.id: site.units_of(plant)[0] for plant in site.plants}
    if unit_id and unit_id not in units:
        raise InputError(f"--unit: the site has no unit {unit_id!r}; use {', '.join(units)}.")
    unit = units[unit_id] if unit_id else site.units[0]
    try:
        place = at if "/" in at else parse_address(at)
    except ValueError as error:
        raise InputError(f"--at: {error}, or give a serial port's path.") from error
    if part == "master":
        name = unit.plant or unit.id
        question = f"This sends real setpoints for {name} to {at}. Is that gateway on a bench?"
        click.confirm(question, abort=True, err=True)
    serve = serve_master if part == "master" else serve_plant
    for line in islice(serve(site, unit, place), seconds):
        click.echo(line)
