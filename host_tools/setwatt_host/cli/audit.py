from dataclasses import asdict
from decimal import Decimal
from typing import Any

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import UNIT_OPTIONS, exact_number, unit_options
from setwatt_host.cli.output import json_option, print_table
from setwatt_host.cli.trace_options import TraceArgument, print_notes, trace_argument
from setwatt_host.errors import CheckError
from setwatt_host.markets import Options
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.isone.audit import FEWEST_SCORES, PASS_PERCENT, Audit, AuditReport, audit
from setwatt_host.markets.results import Result
from setwatt_host.readers import Progress

RULES = "isone-hourly"
_HEADINGS = (
    *("Start", "End"),
    *("Offer MW", "Seen MW", "Score %", "Rating %", "Audited MW"),
    *("Offer MW/min", "Seen MW/min", "Score %", "Rating %", "Audited MW/min"),
)
_PLACES = (2, 2, 1, 1, 1) * 2


@click.command(epilog="Example: setwatt audit trace.csv --response-rate 2")
@unit_options(UNIT_OPTIONS)
@click.option(
    "--pass-percent",
    type=exact_number,
    default=f"{PASS_PERCENT:g}",
    show_default=True,
    metavar="PERCENT",
    help="The least rating that passes.",
)
@json_option
@trace_argument
def command(trace: TraceArgument, options: Options, pass_percent: Decimal, as_json: bool) -> None:
    """Audit a unit's capability and response rate, as ISO-NE does.

    Exits with 1 if the latest rating fails.
    """
    source = trace.open()
    with Progress("Auditing") as progress:
        result = audit(source, options, float(pass_percent), progress.update)
    out.refuse_if_unread(result.coverage, result.notes)
    ended = LEDGERS[RULES].out_of_force(source.start_s, source.end_s)
    preface = Result(RULES, result.caveat, out_of_force=ended)
    if as_json:
        summary = {
            **out.preface_json(preface),
            "passed": result.passed,
            "coverage": round(result.coverage, 6),
            "notes": result.notes,
        }
        out.print_intervals_json(summary, map(_as_json, result.reports))
    else:
        out.print_preface(preface)
        _print_table(result)
        print_notes(result.notes)
    if result.passed is False:
        raise CheckError(f"The audit fails: a rating is under {pass_percent}%.")


def _as_json(report: AuditReport) -> dict[str, Any]:
    items = asdict(report)
    times = {"start": out.iso_time(items.pop("start_s")), "end": out.iso_time(items.pop("end_s"))}
    return times | {name: out.rounded(value) for name, value in items.items()}


def _print_table(result: Audit) -> None:
    rows = []
    for report in result.reports:
        start_s, end_s, *figures = asdict(report).values()
        rows.append(
            [market_text(start_s), market_text(end_s), *map(out.number_text, figures, _PLACES)]
        )
    print_table(_HEADINGS, rows, text_columns=2)
    verdict = {True: "Passed", False: "Failed", None: f"A rating needs {FEWEST_SCORES}"}
    click.echo(
        f"\nCoverage: {out.share_text(result.coverage)}. "
        f"Qualifying intervals: {len(rows)}. {verdict[result.passed]}."
    )
