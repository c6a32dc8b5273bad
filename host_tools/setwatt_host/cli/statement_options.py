"""The options that give the ISO's statement, for `reconcile` and `report`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from setwatt_host.cli.market_options import exact_number, in_zone
from setwatt_host.cli.market_output import refuse_if_unsettled
from setwatt_host.cli.trace_options import Command, file_options
from setwatt_host.errors import InputError
from setwatt_host.markets import Settlement
from setwatt_host.readers import FileOptions
from setwatt_host.readers.times import Marks
from setwatt_host.reconcile import Reconciliation, read_statement, reconcile


@dataclass(frozen=True)
class Stated:
    files: tuple[Path, ...]
    options: FileOptions
    unit: str | None
    stamps: Marks | None
    tolerance: Decimal | None

    def against(self, settlement: Settlement) -> Reconciliation:
        refuse_if_unsettled(settlement)
        options = in_zone(self.options, settlement.zone)
        statement = read_statement(
            self.files, settlement, options, unit=self.unit, stamps=self.stamps
        )
        return reconcile(settlement, statement, self.tolerance)


def statement_options(required: bool) -> Callable[[Command], Command]:
    """Adds --statement and its kin, and hands the command one `stated`."""

    def decorate(function: Command) -> Command:
        @click.option(
            "--statement",
            required=required,
            multiple=True,
            type=Path,
            metavar="FILE",
            help="The ISO's statement, a row for each interval, hour or day. Repeat for more.",
        )
        @click.option("--statement-unit", metavar="NAME", help="The unit, if it has several.")
        @click.option(
            "--statement-stamps",
            type=click.Choice(["start", "end"]),
            help="Whether a time starts or ends its interval, if its heading does not say.",
        )
        @click.option(
            "--tolerance",
            type=exact_number,
            metavar="DOLLARS",
            help="Let an interval differ by this much. [default: a cent for each line item]",
        )
        @file_options("statement_options", prefix="statement", what="the statement")
        @functools.wraps(function)
        def with_statement(tolerance: Decimal | None, **others: Any) -> None:
            if tolerance is not None and tolerance < 0:
                raise InputError(f"--tolerance is {tolerance}; give dollars, 0 or more.")
            files, options, unit, stamps = (
                others.pop(f"statement{part}") for part in ("", "_options", "_unit", "_stamps")
            )
            function(stated=Stated(files, options, unit, stamps, tolerance), **others)

        return with_statement

    return decorate
