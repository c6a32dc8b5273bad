import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setwatt_host.cli.output import json_option, note, print_json, print_table, printable

if TYPE_CHECKING:
    from setwatt_host.fleet.overview import GatewayHealth

_HEADINGS = ("Gateway", "State", "Last contact", "Alarms", "Backlog", "Missing", "Lost", "Score")
_ABOUT_ITSELF = ("Version", "Bundle", "Clock")
_UNIT_HEADINGS = ("Gateway", "Unit", "AGC", "Mode", "Following", "Setpoint MW", "MW", "Score")
_NAMED_ALARMS = 2


@click.command(epilog="Example: setwatt fleet telemetry.db")
@click.argument("db")
@click.option(
    "--keys",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also list gateways that have a key here, but were never heard.",
)
@click.option("--set-aside", is_flag=True, help="List the refused messages instead.")
@click.option("--recount", is_flag=True, help="Search all history for deleted batches and clones.")
@json_option
def command(db: str, keys: Path | None, set_aside: bool, recount: bool, as_json: bool) -> None:
    """Show each gateway's health, and each unit's live values.

    All but the gaps and the clones is from the gateway's last status, which is unsigned.
    Backlog, missing and lost are counts of batches; the score is the lowest of its units'.
    """
    from setwatt_host.fleet.overview import fleet_health
    from setwatt_host.store.set_aside import set_aside_messages
    from setwatt_host.words import when

    refused = set_aside_messages(db)
    if set_aside and as_json:
        print_json({"set_aside": [asdict(each) for each in refused]})
    elif set_aside:
        rows = [(when(r.received_s), r.reason, r.topic, r.detail) for r in refused]
        print_table(("Received", "Reason", "Topic", "Detail"), rows, text_columns=4)
    elif as_json:
        print_json({"gateways": [asdict(health) for health in fleet_health(db, keys, recount)]})
    else:
        _print(fleet_health(db, keys, recount))
        if refused:
            note("Some messages were refused. List them with --set-aside.")


def _print(fleet: list["GatewayHealth"]) -> None:
    print_table(_HEADINGS + _ABOUT_ITSELF, map(_row, fleet), text_columns=4)
    if units := [_unit_row(health.gateway, unit) for health in fleet for unit in health.units]:
        click.echo()
        print_table(_UNIT_HEADINGS, units, text_columns=5)
    for health in fleet:
        if health.went_back_from:
            click.echo(
                printable(f"Warning: {health.gateway} has gone back from {health.went_back_from}. ")
                + "Its limits may be old ones: have its owner send it a new bundle."
            )
        for clone in health.clones:
            click.echo(
                printable(f"Warning: {health.gateway} seems to have a clone: {clone}. ")
                + "Switch the copy off, and rule its batches out with `setwatt quarantine`."
            )
    if any(health.missing_batches for health in fleet):
        note("`setwatt resend` asks the gateways for missing batches.")
    if any(health.uncounted_batches for health in fleet):
        note("Only the newest batches were counted. To find older ones deleted, add --recount.")


def _cell(value: object, form: str = "{}") -> str:
    return "-" if value is None else form.format(value)


def _unit_row(gateway: str, unit: dict[str, Any]) -> tuple[str, ...]:
    return (
        gateway,
        *(_cell(unit[name]) for name in ("id", "agc_state", "unit_mode")),
        {True: "yes", False: "no", None: "-"}[unit["following"]],
        *(_cell(unit[name], "{:.3f}") for name in ("setpoint_mw", "actual_mw", "score")),
    )


def _row(health: "GatewayHealth") -> tuple[str, ...]:
    from setwatt_host.words import duration

    heard_s, offset_s = health.last_contact_s, health.clock_offset_s
    names = [alarm["name"][:32] for alarm in health.alarms]
    more = len(names) - _NAMED_ALARMS
    scores = [score for score in health.scores.values() if score is not None]
    return (
        health.gateway,
        _cell(health.state),
        "never" if heard_s is None else f"{duration(max(0, int(time.time()) - heard_s))} ago",
        (", ".join(names[:_NAMED_ALARMS]) or "-") + (f" +{more}" if more > 0 else ""),
        _cell(health.backlog_batches, "{:,}"),
        f"{health.missing_batches:,}",
        f"{health.lost_batches:,}",
        _cell(min(scores, default=None), "{:.3f}"),
        _cell(health.firmware),
        _cell(health.bundle),
        "-" if offset_s is None else "+-"[offset_s < 0] + duration(abs(offset_s)),
    )
