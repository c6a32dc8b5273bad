from typing import Any
from zoneinfo import ZoneInfo

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_help import GroupedCommand
from setwatt_host.cli.market_options import Market, market_options
from setwatt_host.cli.output import json_option, print_json, print_table
from setwatt_host.cli.statement_options import Stated, statement_options
from setwatt_host.cli.trace_options import TraceArgument, trace_argument
from setwatt_host.markets.clock import market_text
from setwatt_host.reconcile import (
    Difference,
    Reconciliation,
    Unchecked,
)
from setwatt_host.reconcile.wording import in_brief, told, verdict


@click.command(
    cls=GroupedCommand,
    epilog="Example: setwatt reconcile trace.csv --rules pjm --prices prices.csv "
    "--statement statement.csv",
)
@click.option(
    "--top", type=click.IntRange(1), default=20, metavar="N", help="Rows to show. [default: 20]"
)
@json_option
@out.csv_option
@market_options()
@statement_options(required=True)
@trace_argument
def command(
    trace: TraceArgument, market: Market, stated: Stated, top: int, as_json: bool, as_csv: bool
) -> None:
    """Set the ISO's statement against what the unit should have been paid.

    Ranks the differences by dollars, each with the quantity that differs. Exits with 1 if an
    interval differs or could not be checked.
    """
    out.refuse_both_forms(as_json, as_csv)
    result = stated.against(market.settle(market.open(trace)))
    if as_json:
        print_json(_as_json(result))
    elif as_csv:
        _print_csv(result)
    else:
        _print(result, top)
        out.print_other_notes(result, result.notes)
    click.get_current_context().exit(0 if result.ok else 1)


def _sides(found: Difference | Unchecked, zone: ZoneInfo) -> dict[str, Any]:
    times = {"start": out.iso_time(found.start_s, zone), "end": out.iso_time(found.end_s, zone)}
    return times | {"ours": found.ours, "statement": found.statement}


def _as_json(result: Reconciliation) -> dict[str, Any]:
    names = ("ok", "compared", "our_total", "statement_total", "difference")
    return (
        out.preface_json(result)
        | {name: getattr(result, name) for name in (*names, "by_cause", "notes")}
        | {
            "differences": [
                _sides(found, result.zone)
                | {
                    "difference": found.difference,
                    "cause": found.cause,
                    "quantities": list(map(vars, found.quantities)),
                    "items": list(map(vars, found.items)),
                }
                for found in result.differences
            ],
            "unchecked": [
                _sides(found, result.zone) | {"reason": found.reason} for found in result.unchecked
            ],
        }
    )


def _print_csv(result: Reconciliation) -> None:
    rows = [
        [*_sides(d, result.zone).values(), d.difference, d.cause, told([*d.quantities, *d.items])]
        for d in result.differences
    ]
    rows += [
        [*_sides(u, result.zone).values(), None, "unchecked", u.reason] for u in result.unchecked
    ]
    headings = ("start", "end", "ours", "statement", "difference", "cause", "detail")
    out.print_csv(result, result.notes, headings, rows)


def _print(result: Reconciliation, top: int) -> None:
    out.print_preface(result)
    rows = [
        [
            market_text(d.start_s, result.zone),
            d.cause,
            in_brief(d),
            *(out.number_text(dollars, 2) for dollars in (d.ours, d.statement)),
            f"{d.difference:+,.2f}",
        ]
        for d in result.differences
    ]
    headings = ["Start", "Cause", "Ours vs statement", "Ours $", "Statement $", "Difference $"]
    _print_some(headings, rows, top, text_columns=3)
    rows = [
        [
            market_text(u.start_s, result.zone),
            u.reason,
            *(out.number_text(d, 2) for d in (u.ours, u.statement)),
        ]
        for u in result.unchecked
    ]
    _print_some(["Not checked", "Why", "Ours $", "Statement $"], rows, top, text_columns=2)
    click.echo(verdict(result))
    if result.differences:
        causes = (f"{cause} {dollars:+,.2f}" for cause, dollars in result.by_cause.items())
        click.echo(f"By cause: {', '.join(causes)}.")


def _print_some(headings: list[str], rows: list[list[str]], top: int, text_columns: int) -> None:
    if rows:
        print_table(headings, rows[:top], text_columns)
        more = len(rows) - top
        click.echo(f"And {more:,} more: see --top or --csv.\n" if more > 0 else "")
