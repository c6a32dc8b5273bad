from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.every_unit import every_unit_options, print_every_unit, refuse_jobs
from setwatt_host.cli.market_help import GroupedCommand
from setwatt_host.cli.market_options import (
    Market,
    market_options,
)
from setwatt_host.cli.output import json_option, print_table
from setwatt_host.cli.trace_options import TraceArgument, trace_argument
from setwatt_host.markets import ScoredInterval, Scores
from setwatt_host.markets.choosing import LEDGERS


@click.command(cls=GroupedCommand, epilog="Example: setwatt score trace.csv --rules pjm")
@market_options(scoring=True)
@every_unit_options
@out.detail_option
@json_option
@out.csv_option
@trace_argument
def command(
    trace: TraceArgument,
    market: Market,
    every_unit: bool,
    jobs: Path | None,
    detail: bool,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Score how well a unit followed its signal."""
    out.refuse_both_forms(as_json, as_csv)
    if every_unit:
        print_every_unit(trace, market, jobs, _score, scoring=True)
        return
    refuse_jobs(jobs)
    scores = _score(trace, market)
    lines = (_as_json(interval, scores.zone) for interval in scores.intervals)
    if as_json:
        summary = out.preface_json(scores) | {
            "score": out.rounded(scores.score),
            "coverage": out.rounded(scores.coverage),
            "notes": (*scores.notes, *(each.basis for each in scores.summaries if each.basis)),
            **{each.name: each.rows for each in scores.summaries},
        }
        out.print_intervals_json(summary, lines)
    elif as_csv:
        headings = list(_as_json(scores.intervals[0], scores.zone))
        rows = (list((line | {"remarks": "; ".join(line["remarks"])}).values()) for line in lines)
        out.print_csv(scores, scores.notes, headings, rows)
    else:
        _print_table(scores, detail)
        out.print_summaries(scores.summaries)
        out.print_other_notes(scores, scores.notes)


def _score(trace: TraceArgument, market: Market) -> Scores:
    scores = market.score(market.open(trace))
    needs = LEDGERS[scores.intervals[0].rules].measure.needs
    out.refuse_if_unread(scores.coverage, scores.notes, needs)
    return scores


def _as_json(interval: ScoredInterval, zone: ZoneInfo) -> dict[str, Any]:
    figures = {name: getattr(interval, name) for name in ("score", "mileage", "mw", "coverage")}
    return {
        "start": out.iso_time(interval.start_s, zone),
        "end": out.iso_time(interval.end_s, zone),
        "rules": interval.rules,
        **{name: out.rounded(value) for name, value in {**figures, **interval.details}.items()},
        "remarks": interval.remarks,
    }


def _print_table(scores: Scores, detail: bool) -> None:
    measures = [LEDGERS[name].measure for name in scores.rules.split(",")]
    level, groups = out.table_rows(scores.intervals, scores.zone, detail)
    shown = list(dict.fromkeys(name for measure in measures for name in measure.shown))
    shown = shown if level == "start" else ["lowest"]
    mileage = [measures[0].mileage_heading] if measures[0].mileage_heading else []
    rows = []
    for label, intervals in groups:
        part = replace(scores, intervals=intervals)
        lowest = min((i.score for i in intervals if i.score is not None), default=None)
        details = {**intervals[0].details, "lowest": lowest}
        mileages = [i.mileage for i in intervals if i.mileage is not None]
        rows.append(
            [
                label,
                out.number_text(part.mw, 3),
                out.number_text(part.score, 4),
                *(out.number_text(details[n], 1 if n == "minutes" else 4) for n in shown),
                *(out.number_text(sum(mileages) if mileages else None, 3) for _ in mileage),
                out.share_text(part.coverage),
                ", ".join(dict.fromkeys(remark for i in intervals for remark in i.remarks)),
            ]
        )
    mean = ["Mean", "", out.number_text(scores.score, 4), *[""] * len(shown + mileage)]
    headings = map(out.heading, [level, "mw", "score", *shown])
    out.print_preface(scores)
    print_table(
        [*headings, *mileage, "Coverage", "Remarks"],
        [*rows, [*mean, out.share_text(scores.coverage), ""]],
    )
    out.print_detail_hint(level, len(scores.intervals))
