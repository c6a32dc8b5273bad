"""The options that `score`, `settle` and the commands built on them share."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import click

from setwatt_host import markets
from setwatt_host.cli.job import job_option
from setwatt_host.cli.trace_options import Command, TraceArgument, file_options
from setwatt_host.markets.choosing import CHOICES, LEDGERS, chosen_names, price_layouts
from setwatt_host.markets.options import flag
from setwatt_host.readers import EASTERN, FileOptions, Progress, parse_time
from setwatt_host.trace import TraceSource
from setwatt_host.trace_sources import is_store

Reading = TypeVar("Reading", bound=FileOptions)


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
_FIELDS = {each.name: each for each in fields(markets.Options)}
UNIT_OPTIONS = ("response_rate", "low_mw", "high_mw", "deadband_mw")
_SCORING = [name for name, each in _FIELDS.items() if each.metadata["scoring"]]


def _rule_names(_context: click.Context, _option: click.Parameter, given: list[str]) -> str | None:
    return ",".join(chosen_names(given)) or None


def _field_option(name: str) -> Callable[[Command], Command]:
    each = _FIELDS[name]
    return click.option(
        flag(name),
        type=Path if "read" in each.metadata else _TYPES.get(each.type),
        is_flag=each.type == bool | None,
        default=None,
        metavar=each.metadata["metavar"],
        help=each.metadata["help"],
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
            command = _field_option(name)(command)
        return command

    return decorate


@dataclass(frozen=True)
class Market:
    """What the user said about rules, prices and the unit. No table is read until it is needed."""

    rules: str | None
    options: markets.Options
    price_files: tuple[Path, ...] = ()
    price_options: FileOptions = field(default_factory=FileOptions)
    # By field of markets.Options.
    tables: Mapping[str, tuple[Path, FileOptions]] = field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        return [*self.price_files, *(path for path, _ in self.tables.values())]

    @property
    def has_dollars(self) -> bool:
        """Some services are paid at a rate, and need no file of prices."""
        names = chosen_names(self.rules)
        at_rates = bool(names) and not any(CHOICES[name][0].key_price for name in names)
        return at_rates or bool(self.price_files)

    def zone(self, source: TraceSource | None) -> ZoneInfo:
        names = chosen_names(self.rules) or [source.terms.rules if source and source.terms else ""]
        return CHOICES[names[0]][0].zone if names[0] in CHOICES else EASTERN

    def open(self, trace: TraceArgument) -> TraceSource:
        """Times that give no zone are the market's, in the trace and in --from and --to."""
        whole = replace(trace, from_s=None, to_s=None)
        signed = not self.rules and is_store(trace.location)
        options = in_zone(trace.options, self.zone(whole.open() if signed else None))
        if options is not trace.options:
            given = click.get_current_context().params
            from_s, to_s = (
                None if given[name] is None else parse_time(given[name], options.time_zone, option)
                for name, option in (("start", "--from"), ("end", "--to"))
            )
            trace = replace(trace, options=options, from_s=from_s, to_s=to_s)
        return trace.open()

    def all_options(self, source: TraceSource) -> markets.Options:
        tables = {
            name: _FIELDS[name].metadata["read"](path, in_zone(reading, self.zone(source)))
            for name, (path, reading) in self.tables.items()
        }
        return replace(self.options, **tables)

    def prices(self, source: TraceSource) -> markets.Prices:
        reading = in_zone(self.price_options, self.zone(source))
        layouts = price_layouts(self.rules, source)
        return markets.read_prices(self.price_files, self.options.zone, reading, layouts)

    def score(self, source: TraceSource) -> markets.Scores:
        options = self.all_options(source)
        with Progress("Scoring") as progress:
            return markets.score(source, self.rules, options, progress.update)

    def settle(self, source: TraceSource) -> markets.Settlement:
        prices, options = self.prices(source), self.all_options(source)
        with Progress("Settling") as progress:
            return markets.settle(source, self.rules, prices, options, progress.update)


def in_zone(options: Reading, zone: ZoneInfo) -> Reading:
    """The readers take Eastern by themselves, and say so."""
    if options.time_zone or zone.key == EASTERN.key:
        return options
    return replace(options, time_zone=zone.key)


def market_options(
    prices_required: bool = True, scoring: bool = False
) -> Callable[[Command], Command]:
    """Adds --rules, --job and every flag of a settlement, or of a score; hands over a `market`."""
    names = _SCORING if scoring else list(_FIELDS)
    tables = [name for name in names if "read" in _FIELDS[name].metadata]
    decorators = [
        job_option,
        click.option(
            "--rules",
            multiple=True,
            callback=_rule_names,
            metavar="NAME",
            help=f"{', '.join(name for name in CHOICES if name not in LEDGERS)} pick by "
            f"date. Or: {', '.join(LEDGERS)}. A store knows its own."
            + ("" if scoring else " Several services add up: repeat it, or use commas."),
        ),
        unit_options([name for name in names if name not in tables]),
        *map(_field_option, tables),
        *(file_options(f"{n}_options", flag(n)[2:], f"the file of {flag(n)}") for n in tables),
    ]
    if not scoring:
        prices_option = click.option(
            "--prices",
            "price_files",
            type=Path,
            metavar="FILE",
            multiple=True,
            help="An ISO's price or mileage file, or a folder of them. Repeat for more.",
        )
        decorators[2:2] = [prices_option, file_options("price_options", "prices", "a price file")]

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_market(rules: str | None, options: markets.Options, **others: Any) -> None:
            given = {name: (others.pop(name), others.pop(f"{name}_options")) for name in tables}
            prices = others.pop("price_files", ()), others.pop("price_options", FileOptions())
            files = {name: pair for name, pair in given.items() if pair[0]}
            market = Market(rules, options, *prices, files)
            if prices_required and not (scoring or market.has_dollars or others.get("jobs")):
                raise click.MissingParameter(param_hint="'--prices'", param_type="option")
            function(market=market, **others)

        command: Command = with_market
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate
