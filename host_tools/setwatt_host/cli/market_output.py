"""How scores and settlements print."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import groupby
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import click

from setwatt_host.cli.output import print_table, printable
from setwatt_host.cli.trace_options import print_notes
from setwatt_host.errors import InputError
from setwatt_host.markets import Settlement
from setwatt_host.markets.choosing import CHOICES
from setwatt_host.markets.clock import hour_of, market_text, market_time
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.markets.measure import Measure
from setwatt_host.markets.results import Result, ScoredInterval, SettledInterval, Summary
from setwatt_host.readers import EASTERN, write_csv
from setwatt_host.words import cell_text
from setwatt_host.words import heading as heading
from setwatt_host.words import share_text as share_text

MISSING = "-"
MOST_ROWS = 36
MOST_HOURS = 48
Interval = TypeVar("Interval", ScoredInterval, SettledInterval)

csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
detail_option = click.option(
    "--detail", is_flag=True, help=f"List every interval, even if there are over {MOST_ROWS}."
)


def number_text(value: float | Decimal | None, places: int) -> str:
    return MISSING if value is None else f"{value:,.{places}f}"


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def iso_time(time_s: int, zone: ZoneInfo = EASTERN) -> str:
    return market_time(time_s, zone).isoformat()


def print_title(rules: str, caveat: str) -> None:
    click.echo(f"Rules: {rules}. {caveat}\n")


def print_preface(result: Result) -> None:
    doubts = "".join(f"\nWarning: {doubt}" for doubt in result.doubts)
    print_title(result.rules, result.headline + doubts)


def print_other_notes(result: Result, notes: Iterable[str]) -> None:
    """Those that the preface has not told."""
    print_notes(note for note in notes if note not in result.warnings)


def print_csv(
    result: Result, notes: Iterable[str], headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    print_notes((f"{result.rules}: {result.headline}", *result.doubts))
    write_csv(sys.stdout, headings, rows)
    sys.stdout.flush()
    print_other_notes(result, notes)


def preface_json(result: Result) -> dict[str, Any]:
    return {"warnings": result.warnings, "rules": result.rules, "caveat": result.caveat}


def refuse_both_forms(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("--json and --csv are two forms of the one result. Give only one.")


def table_rows(
    intervals: Sequence[Interval], zone: ZoneInfo, detail: bool
) -> tuple[str, list[tuple[str, list[Interval]]]]:
    """The first column's heading, and each row's label and intervals. A long table is summed up."""
    if detail or len(intervals) <= MOST_ROWS:
        return "start", [(market_text(i.start_s, zone), [i]) for i in intervals]
    if intervals[-1].end_s - intervals[0].start_s <= MOST_HOURS * HOUR_S:
        hours = groupby(intervals, lambda i: hour_of(i.start_s)[0])
        return "hour", [(market_text(start_s, zone), list(group)) for start_s, group in hours]
    days = groupby(intervals, lambda i: market_time(i.start_s, zone).date())
    return "day", [(f"{day} {day:%a}", list(group)) for day, group in days]


def print_detail_hint(level: str, count: int) -> None:
    if level != "start":
        click.echo(f"By the {level}. --detail, --csv and --json give all {count:,} intervals.")


def refuse_if_unread(coverage: float, notes: Iterable[str], needs: str = Measure.needs) -> None:
    if not coverage:
        raise InputError(
            f"There is nothing to score. No reading has all of {needs}.\n"
            + "\n".join(map(printable, notes))
        )


def print_summaries(summaries: Iterable[Summary]) -> None:
    for summary in summaries:
        click.echo(f"\n{summary.title}")
        rows = (
            [cell_text(row[name], MISSING) for name in summary.headings] for row in summary.rows
        )
        print_table(list(summary.headings.values()), rows)
        if summary.basis:
            click.echo(summary.basis)


def refuse_if_unsettled(settlement: Settlement) -> None:
    """A total of no known amounts would read as $0.00."""
    rules = CHOICES[settlement.rules.partition(",")[0]][0]
    coverage = max(i.coverage for i in settlement.intervals)
    refuse_if_unread(coverage, settlement.notes, (rules.settled_by or rules.measure).needs)
    if all(interval.amount is None for interval in settlement.intervals):
        raise InputError(
            "No interval has both its score and its prices, so there is no total. Give what is "
            "missing, or a longer trace.\n" + "\n".join(map(printable, settlement.notes))
        )


def print_intervals_json(
    summary: Mapping[str, Any], intervals: Iterable[Mapping[str, Any]]
) -> None:
    """An interval to a line, as each is made: a year has 105,000. Decimals go out as strings."""
    encode = json.JSONEncoder(default=lambda value: format(value, "f"), allow_nan=False).encode
    sys.stdout.write("{\n")
    for name, value in summary.items():
        sys.stdout.write(f'  "{name}": {encode(value)},\n')
    sys.stdout.write('  "intervals": [')
    for count, interval in enumerate(intervals):
        sys.stdout.write(f"{',' if count else ''}\n    {encode(interval)}")
    sys.stdout.write("\n  ]\n}\n")
    sys.stdout.flush()
