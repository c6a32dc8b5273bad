from decimal import Decimal
from pathlib import Path

import click

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import exact_number
from setwatt_host.cli.output import json_option, print_json, print_table
from setwatt_host.cli.trace_options import file_options, print_notes
from setwatt_host.errors import InputError
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.money import LARGEST
from setwatt_host.readers import FileOptions

_RULES = {name: rules.clearing for name, rules in LEDGERS.items() if rules.clearing}


@click.command(epilog="Example: setwatt clearing offers.csv --rules pjm-2018 --requirement-mw 90")
@click.argument("offers", type=Path)
@click.option("--rules", type=click.Choice(list(_RULES)), required=True)
@click.option(
    "--requirement-mw",
    type=exact_number,
    required=True,
    metavar="MW",
    help="PJM's requirement in effective MW, or NYISO's target: for reserves, the state's total.",
)
@json_option
@file_options("reading", what="the table of offers")
def command(
    offers: Path, rules: str, requirement_mw: Decimal, as_json: bool, reading: FileOptions
) -> None:
    """Clear one hour's regulation offers or reserve requirements, and give the prices."""
    if not 0 < requirement_mw <= LARGEST:
        raise InputError(f"--requirement-mw must be above 0, and at most {LARGEST:,}.")
    cleared = _RULES[rules](offers, requirement_mw, reading)
    if as_json:
        print_json({"rules": rules, **cleared._asdict()})
        return
    out.print_title(rules, cleared.caveat)
    rows = (
        [name, *(out.number_text(value, 2) for value in figures)]
        for name, *figures in (offer.values() for offer in cleared.offers)
    )
    print_table(list(map(out.heading, cleared.offers[0])), rows)
    prices = (f"{out.heading(name)}: ${price:,}." for name, price in cleared.prices.items())
    shortfall = f" Short by {cleared.shortfall_mw:,.2f} MW." if cleared.shortfall_mw else ""
    click.echo("\n" + ("\n" if len(cleared.prices) > 3 else " ").join(prices) + shortfall)
    print_notes(cleared.notes)
