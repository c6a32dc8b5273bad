from typing import Any

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import SCORE_OPTIONS, Market, rules_option, unit_options
from setwatt_host.cli.output import json_option, print_table
from setwatt_host.cli.trace_options import TraceArgument, print_notes, trace_argument
from setwatt_host.markets import RULE_SETS, Options, ScoredInterval, Scores
from setwatt_host.markets.clock import market_text


@click.command(epilog="Example: setwatt score trace.csv --rules pjm-2015")
@rules_option
@unit_options(SCORE_OPTIONS)
@json_option
@trace_argument
def command(trace: TraceArgument, rules: str | None, options: Options, as_json: bool) -> None:
    """Score how well a unit followed its signal."""
    scores = Market(rules, options).score(trace.open())
    out.refuse_if_unread(scores.coverage, scores.notes)
    if as_json:
        summary = {
            "rules": scores.rules,
            "caveat": scores.caveat,
            "score": out.rounded(scores.score),
            "coverage": out.rounded(scores.coverage),
            "notes": scores.notes,
        }
        out.print_intervals_json(summary, map(_as_json, scores.intervals))
    else:
        _print_table(scores)
        print_notes(scores.notes)


def _as_json(interval: ScoredInterval) -> dict[str, Any]:
    figures = {name: getattr(interval, name) for name in ("score", "mileage", "mw", "coverage")}
    return {
        "start": out.iso_time(interval.start_s),
        "end": out.iso_time(interval.end_s),
        **{name: out.rounded(value) for name, value in {**figures, **interval.details}.items()},
        "remarks": interval.remarks,
    }


def _print_table(scores: Scores) -> None:
    measure = RULE_SETS[scores.rules].measure
    shown, mileage = measure.shown, measure.mileage_heading
    rows = [
        [
            market_text(interval.start_s),
            out.number_text(interval.mw, 3),
            out.number_text(interval.score, 4),
            *(out.number_text(interval.details[n], 1 if n == "minutes" else 4) for n in shown),
            out.number_text(interval.mileage, 3),
            out.share_text(interval.coverage),
            ", ".join(interval.remarks),
        ]
        for interval in scores.intervals
    ]
    mean = ["Mean", "", out.number_text(scores.score, 4), *[""] * (len(shown) + 1)]
    out.print_title(scores.rules, scores.caveat)
    print_table(
        ["Start", "MW", "Score", *map(out.heading, shown), mileage, "Coverage", "Remarks"],
        [*rows, [*mean, out.share_text(scores.coverage), ""]],
    )
