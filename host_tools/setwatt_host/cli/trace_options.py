"""The TRACE|DB argument, and the options that say how to read a file."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from setwatt_host.cli.output import note, printable
from setwatt_host.errors import InputError
from setwatt_host.readers import FileOptions, TraceOptions, parse_time
from setwatt_host.trace import TraceSource
from setwatt_host.trace_sources import between, open_trace

Command = Callable[..., None]


def _columns(_context: click.Context, _option: click.Parameter, pairs: list[str]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        name, _, heading = pair.partition("=")
        if not heading.strip():
            raise click.BadParameter(f"{pair!r} is not NAME=HEADING, such as time='Local Time'.")
        columns[name.strip()] = heading.strip()
    return columns


def _finite(_context: click.Context, _option: click.Parameter, mw: float | None) -> float | None:
    if mw is not None and not math.isfinite(mw):
        raise click.BadParameter(f"{mw} is not a number of MW.")
    return mw


# By field of FileOptions: the flag, and the rest of click.option's arguments.
_FILE_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "columns": (
        "column",
        {
            "multiple": True,
            "metavar": "NAME=HEADING",
            "callback": _columns,
            "help": "Where {} has a column under another heading.",
        },
    ),
    "sheet": ("sheet", {"metavar": "NAME", "help": "The sheet, if {} is a workbook."}),
    "time_zone": (
        "time-zone",
        {"metavar": "ZONE", "help": "The zone of times in {} that give none. [default: Eastern]"},
    ),
    "date_order": (
        "date-order",
        {"type": click.Choice(["mdy", "dmy"]), "help": "How {} means 01/02/2024."},
    ),
    "decimal": (
        "decimal",
        {"type": click.Choice(["point", "comma"]), "help": "The decimal mark in {}."},
    ),
    "encoding": ("encoding", {"metavar": "NAME", "help": "The code page of {}, such as cp1251."}),
}


def file_options(
    argument: str, prefix: str = "", what: str = "the file"
) -> Callable[[Command], Command]:
    """Adds --sheet and the rest, and hands the command a FileOptions as `argument`.

    A command that reads several files gives each a prefix: "prices" makes --prices-sheet.
    """
    flag_prefix = f"--{prefix}-" if prefix else "--"

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_options(**others: Any) -> None:
            given = {field: others.pop(f"{argument}_{field}") for field in _FILE_OPTIONS}
            function(**others, **{argument: FileOptions(**given, flag_prefix=flag_prefix)})

        command: Command = with_options
        for field, (flag, settings) in reversed(_FILE_OPTIONS.items()):
            settings = settings | {"help": settings["help"].format(what)}
            command = click.option(flag_prefix + flag, f"{argument}_{field}", **settings)(command)
        return command

    return decorate


@dataclass(frozen=True)
class TraceArgument:
    """What the user gave as TRACE|DB. Nothing is read until `open`."""

    locations: tuple[str, ...]
    gateway: str | None
    options: TraceOptions
    from_s: int | None
    to_s: int | None

    @property
    def location(self) -> str:
        """The store, or the first file."""
        return self.locations[0]

    def open(self) -> TraceSource:
        return between(
            open_trace(self.locations, self.gateway, self.options), self.from_s, self.to_s
        )


def trace_argument(function: Command) -> Command:
    """Adds TRACE|DB and its options, and hands the command one `trace`, a TraceArgument."""

    @click.argument("locations", metavar="TRACE...|DB", nargs=-1, required=True)
    @click.option("--gateway", metavar="ID", help="The gateway, if the store has several.")
    @click.option("--unit", metavar="ID", help="The unit, if there are several.")
    @click.option("--from", "start", metavar="TIME", help="Start here, such as 2024-08-01.")
    @click.option("--to", "end", metavar="TIME", help="Stop just before this time.")
    @click.option(
        "--basepoint-mw", type=float, callback=_finite, help="For a trace with no such column."
    )
    @click.option(
        "--assigned-mw",
        type=click.FloatRange(min=0),
        callback=_finite,
        help="The regulation assignment, for a trace with no such column.",
    )
    @click.option("--good-quality", metavar="VALUE", help="What a good reading's quality is.")
    @click.option(
        "--on-change",
        is_flag=True,
        help="The historian stores a value only when it changes, so each holds until its next.",
    )
    @file_options("trace_file", what="the trace")
    @functools.wraps(function)
    def with_trace(
        locations: tuple[str, ...],
        gateway: str | None,
        start: str | None,
        end: str | None,
        trace_file: FileOptions,
        **others: Any,
    ) -> None:
        own = ("unit", "basepoint_mw", "assigned_mw", "good_quality", "on_change")
        options = TraceOptions(**vars(trace_file), **{name: others.pop(name) for name in own})
        from_s = None if start is None else parse_time(start, options.time_zone, "--from")
        to_s = None if end is None else parse_time(end, options.time_zone, "--to")
        function(trace=TraceArgument(locations, gateway, options, from_s, to_s), **others)

    return with_trace


def print_notes(notes: Iterable[str]) -> None:
    for remark in dict.fromkeys(notes):
        note(f"Note: {printable(remark)}")


def refuse_to_overwrite(out: Path, *inputs: Path | str | None) -> None:
    for given in filter(None, inputs):
        if out.exists() and Path(given).exists() and out.samefile(given):
            raise InputError(f"--out {out} is one of the inputs. Give the result another name.")
