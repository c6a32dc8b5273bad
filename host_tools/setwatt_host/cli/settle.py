from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.every_unit import every_unit_options, print_every_unit, refuse_jobs
from setwatt_host.cli.market_help import GroupedCommand
from setwatt_host.cli.market_options import Market, market_options
from setwatt_host.cli.output import json_option, print_table
from setwatt_host.cli.trace_options import TraceArgument, trace_argument
from setwatt_host.markets import SettledInterval, Settlement
from setwatt_host.markets.choosing import CHOICES
from setwatt_host.markets.combining import summed
from setwatt_host.markets.money import dollar_text

# So that release 1's columns keep their places.
_LAST_COLUMNS = ("measured_k", "amount_at_measured_k")


@click.command(
    cls=GroupedCommand, epilog="Example: setwatt settle trace.csv --rules pjm --prices prices.csv"
)
@market_options()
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
    """Work out what a unit should have been paid."""
    out.refuse_both_forms(as_json, as_csv)
    if every_unit:
        print_every_unit(trace, market, jobs, _settle, scoring=False)
        return
    refuse_jobs(jobs)
    settlement = _settle(trace, market)
    if as_json:
        lines = (_as_json(interval, settlement.zone) for interval in settlement.intervals)
        out.print_intervals_json(_summary(settlement), lines)
    elif as_csv:
        headings = list(_flattened(settlement, settlement.intervals[0]))
        out.print_csv(settlement, settlement.notes, headings, _csv_rows(settlement, headings))
    else:
        _print(settlement, detail)
        out.print_other_notes(settlement, settlement.notes)


def _settle(trace: TraceArgument, market: Market) -> Settlement:
    settlement = market.settle(market.open(trace))
    out.refuse_if_unsettled(settlement)
    return settlement


def _summary(settlement: Settlement) -> dict[str, Any]:
    return out.preface_json(settlement) | {
        "total": settlement.total,
        "item_totals": settlement.item_totals,
        "rules_totals": {part.rules: part.total for part in settlement.parts or [settlement]},
        "perfect_total": settlement.perfect_total,
        "lost_to_performance": settlement.lost_to_performance,
        "coverage": round(settlement.coverage, 6),
        "notes": settlement.notes,
    }


def _number(value: Decimal | None) -> float | None:
    return None if value is None else float(value)


def _as_json(interval: SettledInterval, zone: ZoneInfo) -> dict[str, Any]:
    """Dollars and prices are strings, so that no reader rounds them; measurements are numbers."""
    return {
        "start": out.iso_time(interval.start_s, zone),
        "end": out.iso_time(interval.end_s, zone),
        "rules": interval.rules,
        "mw": _number(interval.mw),
        "score": _number(interval.score),
        "mileage": _number(interval.mileage),
        "coverage": round(interval.coverage, 6),
        "prices": interval.prices,
        "details": interval.details,
        "items": interval.items,
        "amount": interval.amount,
        "perfect_amount": interval.perfect_amount,
        "remarks": interval.remarks,
    }


def _flattened(settlement: Settlement, interval: SettledInterval) -> dict[str, object]:
    line: dict[str, object] = {
        "start": out.iso_time(interval.start_s, settlement.zone),
        "end": out.iso_time(interval.end_s, settlement.zone),
        "rules": interval.rules,
        "mw": interval.mw,
        "score": interval.score,
        "mileage": interval.mileage,
        **{f"{name}_price": price for name, price in interval.prices.items()},
        **interval.details,
        **interval.items,
        "amount": interval.amount,
        "perfect_amount": interval.perfect_amount,
        "coverage": round(interval.coverage, 6),
        "remarks": "; ".join(interval.remarks),
    }
    return dict(sorted(line.items(), key=lambda cell: cell[0] in _LAST_COLUMNS))


def _csv_rows(settlement: Settlement, headings: list[str]) -> Iterator[list[object]]:
    for interval in settlement.intervals:
        yield list(_flattened(settlement, interval).values())
    totals: dict[str, object] = {
        "start": "Total",
        "rules": settlement.rules,
        **settlement.item_totals,
        "amount": settlement.total,
        "perfect_amount": settlement.perfect_total,
        "coverage": round(settlement.coverage, 6),
    }
    yield [totals.get(name) for name in headings]


def _print(settlement: Settlement, detail: bool) -> None:
    out.print_preface(settlement)
    for part in settlement.parts or [settlement]:
        if settlement.parts:
            click.secho(part.rules, bold=True)
        _print_table(part, detail)
        click.echo()
    if settlement.parts:
        click.echo(f"In all: {dollar_text(settlement.total)}.")
    click.echo(
        f"At a perfect score: {dollar_text(settlement.perfect_total)}. "
        f"Lost to performance: {dollar_text(settlement.lost_to_performance)}."
    )


def _print_table(settlement: Settlement, detail: bool) -> None:
    first = settlement.intervals[0]
    level, groups = out.table_rows(settlement.intervals, settlement.zone, detail)
    ratio = ["mileage_ratio"] if "mileage_ratio" in first.details else []
    own = CHOICES[first.rules][0].headings
    prices = [name for name in first.prices if name in own or not own]
    # The table is wide enough without "credit" or "payment" over each column of dollars.
    items = [
        own.get(name) or name.removesuffix("_credit").removesuffix("_payment") + "_$"
        for name in first.items
    ]
    names = [level, "mw", "score", *(own.get(name, name) for name in prices), *ratio, *items]
    rows = []
    for label, intervals in groups:
        line = summed(intervals) if intervals[1:] else intervals[0]
        known = replace(settlement, intervals=intervals).item_totals
        rows.append(
            [
                label,
                out.number_text(line.mw, 3),
                out.number_text(line.score, 4),
                *(out.number_text(line.prices[name], 2) for name in prices),
                *(out.number_text(line.details[name], 3) for name in ratio),
                *(out.number_text(dollars, 2) for dollars in (*known.values(), line.amount)),
                out.share_text(line.coverage),
                ", ".join(line.remarks),
            ]
        )
    sums = [out.number_text(d, 2) for d in (*settlement.item_totals.values(), settlement.total)]
    blanks = [""] * (2 + len(prices) + len(ratio))
    print_table(
        list(map(out.heading, [*names, "amount_$", "coverage", "remarks"])),
        [*rows, ["Total", *blanks, *sums, out.share_text(settlement.coverage), ""]],
    )
    out.print_detail_hint(level, len(settlement.intervals))
