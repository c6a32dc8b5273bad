import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.output import json_option, note, print_json, print_table

if TYPE_CHECKING:
    from setwatt_host.fleet.overview import GatewayHealth

_HEADINGS = ("Gateway", "State", "Last contact", "Alarms", "Backlog", "Missing", "Lost", "Score")
_STATES = {True: "online", False: "offline", None: "-"}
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
@json_option
def command(db: str, keys: Path | None, set_aside: bool, as_json: bool) -> None:
    """Show each gateway's last contact, backlog, gaps, alarms and score.

    State, alarms, backlog and score are from the gateway's last status, which is unsigned.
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
        print_json({"gateways": [asdict(health) for health in fleet_health(db, keys)]})
    else:
        print_table(_HEADINGS, map(_row, fleet_health(db, keys)), text_columns=4)
        if refused:
            note("Some messages were refused. List them with --set-aside.")


def _row(health: "GatewayHealth") -> tuple[str, ...]:
    from setwatt_host.words import duration

    heard_s = health.last_contact_s
    names = [alarm["name"][:32] for alarm in health.alarms]
    more = len(names) - _NAMED_ALARMS
    scores = [score for score in health.scores.values() if score is not None]
    return (
        health.gateway,
        _STATES[health.online],
        "never" if heard_s is None else f"{duration(max(0, int(time.time()) - heard_s))} ago",
        (", ".join(names[:_NAMED_ALARMS]) or "-") + (f" +{more}" if more > 0 else ""),
        "-" if health.backlog_batches is None else f"{health.backlog_batches:,}",
        f"{health.missing_batches:,}",
        f"{health.lost_batches:,}",
        f"{min(scores):.3f}" if scores else "-",
    )
