"""setwatt update roll-out"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.broker import Broker
from setwatt_host.cli.broker_options import broker_options
from setwatt_host.cli.bundle import healthy_option, only_option
from setwatt_host.cli.output import json_option, note, print_json, print_table, printable
from setwatt_host.errors import CheckError, InputError
from setwatt_host.words import counted

if TYPE_CHECKING:
    from setwatt_host.provision.bundle import Only, Target
    from setwatt_host.provision.contents import Files
    from setwatt_host.provision.rollout import Entry, Job
    from setwatt_host.provision.update_key import UpdateKey

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command(
    "roll-out",
    epilog="Example: setwatt update roll-out sites/* --update-key owner.key "
    "--record roll-out.json --broker mqtts://broker --ca ca.crt",
)
@click.argument("site_paths", metavar="SITE...", nargs=-1, required=True, type=Path)
@click.option("--update-key", required=True, type=_FILE, help="The owner's update key.")
@click.option("--record", required=True, type=_FILE, help="Where to keep what each gateway did.")
@click.option(
    "--at-once",
    type=click.IntRange(1, 100),
    default=3,
    show_default=True,
    help="How many gateways restart together.",
)
@only_option
@healthy_option
@click.option("--retry", is_flag=True, help="Send again what a gateway has rolled back.")
@broker_options
@click.option(
    "--timeout",
    type=click.IntRange(1),
    default=960,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for each step of each gateway.",
)
@json_option
def command(
    site_paths: tuple[Path, ...],
    update_key: Path,
    record: Path,
    at_once: int,
    only: "Only | None",
    healthy_seconds: int,
    retry: bool,
    broker: Broker,
    timeout: int,
    as_json: bool,
) -> None:
    """Update many gateways, a few at a time, stopping at the first rollback.

    Run it again to go on: a gateway that has kept the same update is left alone.
    """
    from setwatt_host.provision.rollout import RollOut
    from setwatt_host.provision.update_key import UpdateKey

    key = UpdateKey(update_key)
    jobs = _jobs(site_paths, key, only, healthy_seconds)
    roll_out = RollOut(jobs, key, record, retry)
    roll_out.run(broker, at_once, timeout, lambda name, state: note(printable(f"{name}: {state}")))
    entries = {job.gateway: roll_out.entries[job.gateway] for job in jobs}
    if as_json:
        shown = {"state", "detail", "serial"}
        rows = [{"gateway": name, **e.model_dump(include=shown)} for name, e in entries.items()]
        print_json({"gateways": rows})
    else:
        lines = [(name, each.state, each.detail) for name, each in entries.items()]
        print_table(("Gateway", "State", "Detail"), lines, text_columns=3)
    if complaint := _complaint(entries):
        raise CheckError(printable(complaint))


def _jobs(
    paths: tuple[Path, ...], key: "UpdateKey", only: "Only | None", healthy_s: int
) -> list["Job"]:
    """Every site is checked before any gateway is touched."""
    from setwatt_host.provision.bundle import draft_bundle, likely_target
    from setwatt_host.provision.rollout import Job
    from setwatt_host.site.load import load_site

    jobs: dict[str, Job] = {}
    code: dict[Target, Files] = {}
    for path in paths:
        site = load_site(path)
        try:
            if site.gateway.id in jobs:
                raise InputError(f"An earlier site is {site.gateway.id} too. Give each only once.")
            key.check_enrolled(site)
            draft = draft_bundle(site, likely_target(site), only, healthy_s=healthy_s, code=code)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        for warning in draft.warnings:
            note(f"Warning: {site.gateway.id}: {warning}")
        jobs[site.gateway.id] = Job(site, draft)
    return list(jobs.values())


def _complaint(entries: dict[str, "Entry"]) -> str | None:
    from setwatt_host.provision.rollout import NOT_SENT, SILENT

    left = {name: entry for name, entry in entries.items() if entry.state != "kept"}
    for name, entry in sorted(left.items(), key=lambda pair: pair[1].state != "rolled_back"):
        if entry.state == "rolled_back":
            return (
                f"Stopped: {name} rolled the update back. Fix the cause and run this again; to "
                "send the same update, add --retry."
            )
        if entry.state == "refused":
            return f"Stopped: {name} refused the update. Fix the cause and run this again."
        if entry.state not in (NOT_SENT, SILENT):
            return (
                f"Stopped: no news of {name}, at the step '{entry.state}'. See to that gateway "
                "and run this again, or leave its site out."
            )
    if left:
        return (
            f"{counted(len(left), 'gateway')} did not answer. Check that each is online, and "
            "listed for your certificate in the broker's access rules; then run this again."
        )
    return None
