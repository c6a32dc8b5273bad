import sys
from decimal import Decimal

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import exact_number
from setwatt_host.cli.output import json_option, print_json, print_table, printable
from setwatt_host.cli.trace_options import TraceArgument, print_notes, trace_argument
from setwatt_host.errors import CheckError, InputError
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.money import LARGEST
from setwatt_host.markets.nyiso.capability_test import CAVEAT, ENTRIES, Form, fill_in
from setwatt_host.readers import write_csv

RULES = "nyiso-voltage"
_Entries = dict[str, str | Decimal | None]


def _number(text: str | Decimal, what: str, least: int) -> Decimal:
    try:
        number = exact_number(text)
    except ValueError as problem:
        raise InputError(f"{what}: {problem}") from None
    if not least <= number <= LARGEST:
        raise InputError(f"{what} is {number}; give a number from {least:,} to {LARGEST:,}.")
    return number


def _entries(_context: click.Context, _option: click.Parameter, pairs: list[str]) -> _Entries:
    entries: _Entries = dict.fromkeys(ENTRIES)
    for pair in pairs:
        name, _, text = map(str.strip, pair.partition("="))
        if name not in entries or not text:
            raise click.BadParameter(
                f"{pair!r} is not NAME=VALUE, for one of {', '.join(ENTRIES)}."
            )
        is_text = name == "reason" or name.endswith("_tap")
        entries[name] = printable(text) if is_text else _number(text, f"--entry {name}", -LARGEST)
    return entries


@click.command(
    epilog="Example: setwatt capability trace.csv --from '2025-07-15 14:00' --direction leading "
    "--metered gross"
)
@click.option("--direction", type=click.Choice(["lagging", "leading"]), required=True)
@click.option(
    "--metered",
    type=click.Choice(["gross", "net"]),
    required=True,
    help="Whether the trace's MW and MVAr are at the terminals, or after station service.",
)
@click.option("--dmnc-mw", metavar="MW", help="The dependable maximum net capability.")
@click.option(
    "--entry",
    "entries",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_entries,
    help=f"A column that the trace lacks: {', '.join(ENTRIES)}. Repeat for more.",
)
@json_option
@out.csv_option
@trace_argument
def command(
    trace: TraceArgument,
    direction: str,
    metered: str,
    dmnc_mw: str | None,
    entries: _Entries,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Fill in NYISO's form for the yearly test of reactive capability.

    The hour begins at --from, or else with the trace. Exits with 1 if the test is void.
    """
    out.refuse_both_forms(as_json, as_csv)
    dmnc = None if dmnc_mw is None else _number(dmnc_mw, "--dmnc-mw", 0)
    stations = (entries[name] for name in ("station_mw", "station_mvar"))
    source = trace.open()
    form = fill_in(
        source,
        source.start_s if trace.from_s is None else trace.from_s,
        direction == "lagging",
        metered == "gross",
        dmnc,
        *(each if isinstance(each, Decimal) else None for each in stations),
    )
    notes = list(source.notes)
    if blank := [name for name, value in {**form.means, **entries}.items() if value is None]:
        notes.append(f"Still to fill in: {', '.join(blank)}.")
    if as_json:
        readings = [{"time": out.iso_time(t), **row} for t, row in form.readings.items()]
        print_json(
            {"rules": RULES, "caveat": CAVEAT, "direction": direction}
            | {"tested_mvar": form.tested_mvar, "faults": form.faults, "entries": entries}
            | {"readings": readings, "means": form.means, "notes": notes}
        )
    else:
        (_print_csv if as_csv else _print_table)(form, entries)
        print_notes(notes)
    if form.faults:
        raise CheckError(f"The test is void: {'; '.join(form.faults)}.")


def _print_csv(form: Form, entries: _Entries) -> None:
    print_notes([f"{RULES}: {CAVEAT}"])
    rows = [[out.iso_time(t), *row.values(), *entries.values()] for t, row in form.readings.items()]
    mean = ["Mean", *form.means.values(), *[None] * len(entries)]
    write_csv(sys.stdout, ["time", *form.means, *entries], [*rows, mean])


def _print_table(form: Form, entries: _Entries) -> None:
    out.print_title(RULES, CAVEAT)
    rows = {market_text(t): row for t, row in form.readings.items()} | {"Mean": form.means}
    print_table(
        ["Time", *map(out.heading, form.means)],
        [[label, *(out.number_text(v, 2) for v in row.values())] for label, row in rows.items()],
    )
    click.echo()
    for name, value in entries.items():
        if value is not None:
            click.echo(f"{out.heading(name)}: {value}")
    if form.tested_mvar is not None:
        direction = "lagging" if form.is_lagging else "leading"
        click.echo(f"Tested: {abs(form.tested_mvar):,.2f} MVAr {direction}.")
