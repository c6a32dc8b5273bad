"""The options that `score`, `settle` and the commands built on them share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import click

from setwatt_host import markets
from setwatt_host.cli.trace_options import Command, file_options
from setwatt_host.markets.options import flag
from setwatt_host.readers import FileOptions, Progress
from setwatt_host.trace import TraceSource


def exact_number(text: str | Decimal) -> Decimal:
    """A click type for numbers that enter a sum of money."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite():
        raise ValueError(f"{text!r} is not a number. Write it like 2.5.")
    return number


_TYPES: dict[object, Any] = {float | None: float, Decimal | None: exact_number}
# By field of markets.Options: click.option's arguments.
_OPTIONS: dict[str, dict[str, Any]] = {
    each.name: {**each.metadata, "type": _TYPES.get(each.type), "is_flag": each.type == bool | None}
    for each in fields(markets.Options)
    if each.metadata
}
UNIT_OPTIONS = ("response_rate", "low_mw", "high_mw", "deadband_mw")
SCORE_OPTIONS = (*UNIT_OPTIONS, "storage", "payment_scaling_factor")

rules_option = click.option(
    "--rules",
    type=click.Choice(list(markets.RULE_SETS)),
    metavar="NAME",
    help=f"{', '.join(markets.RULE_SETS)}. A store knows its own.",
)


def unit_options(names: Sequence[str]) -> Callable[[Command], Command]:
    """Adds the flags of these fields, and hands the command one `options`."""

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_options(**others: Any) -> None:
            options = markets.Options(**{name: others.pop(name) for name in names})
            function(options=options, **others)

        command: Command = with_options
        for name in reversed(names):
            command = click.option(flag(name), default=None, **_OPTIONS[name])(command)
        return command

    return decorate


@dataclass(frozen=True)
class Market:
    """What the user said about rules, prices and the unit."""

    rules: str | None
    options: markets.Options
    price_files: tuple[Path, ...] = ()
    price_options: FileOptions | None = None
    bid_file: Path | None = None

    def score(self, source: TraceSource) -> markets.Scores:
        with Progress("Scoring") as progress:
            return markets.score(source, self.rules, self.options, progress.update)

    def settle(self, source: TraceSource) -> markets.Settlement:
        prices = markets.read_prices(self.price_files, self.options.zone, self.price_options)
        with Progress("Settling") as progress:
            return markets.settle(source, self.rules, prices, self.options, progress.update)


def market_options(prices_required: bool = True) -> Callable[[Command], Command]:
    """Adds --rules, --prices and every flag of a settlement; hands the command one `market`."""

    def decorate(function: Command) -> Command:
        @rules_option
        @click.option(
            "--prices",
            "price_files",
            type=Path,
            metavar="FILE",
            multiple=True,
            required=prices_required,
            help="An ISO's price or mileage file, or a folder of them. Repeat for more.",
        )
        @unit_options(list(_OPTIONS))
        @click.option("--bids", type=Path, metavar="FILE", help="The unit's energy bid curve.")
        @file_options("price_options", prefix="prices", what="a price file")
        @file_options("bid_options", prefix="bids", what="the bid file")
        @functools.wraps(function)
        def with_market(
            options: markets.Options, bids: Path | None, bid_options: FileOptions, **others: Any
        ) -> None:
            if bids:
                options = replace(options, bids=markets.read_bids(bids, bid_options))
            prices = others.pop("price_files"), others.pop("price_options")
            market = Market(others.pop("rules"), options, *prices, bids)
            function(market=market, **others)

        return with_market

    return decorate
