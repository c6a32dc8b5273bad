"""--all: a line for each unit of a store. A plant alone has records, so its units get none."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from setwatt_host.cli import market_output as out
from setwatt_host.cli.market_options import Market, market_options
from setwatt_host.cli.output import print_json, print_table, printable
from setwatt_host.cli.trace_options import Command, TraceArgument, print_notes, trace_argument
from setwatt_host.errors import CheckError, InputError
from setwatt_host.markets import Scores, Settlement
from setwatt_host.markets.combining import known_sum
from setwatt_host.markets.options import flag
from setwatt_host.readers import write_csv
from setwatt_host.trace_sources import EmptySpanError, is_store
from setwatt_host.words import counted

Work = Callable[[TraceArgument, Market], Scores | Settlement]
Line = dict[str, Any]

# Any other option describes one unit, and would give the others a wrong figure.
_OF_THE_MARKET = (
    "zone",
    "mileage_ratio",
    "payment_scaling_factor",
    "performance_charge",
    "undergeneration",
    "excess_only",
    "pickup_ratio",
    "fleet_index",
    "capacity_to_service_ratio",
    "voltage_rate",
    "scheduling_rate",
    "limit_percent",
    "limit_mw",
)
# The fields of a result that are shown, each with its heading and its decimal places.
_SCORES = {"mw": ("MW", 3), "score": ("Score", 4)}
_DOLLARS = {
    "total": ("Amount $", 2),
    "perfect_total": ("Perfect $", 2),
    "lost_to_performance": ("Lost $", 2),
}


def every_unit_options(function: Command) -> Command:
    function = click.option(
        "--jobs",
        type=click.Path(exists=True, file_okay=False, path_type=Path),
        metavar="DIR",
        help="With --all: a job file, GATEWAY.UNIT.toml, for each unit with options of its own.",
    )(function)
    return click.option("--all", "every_unit", is_flag=True, help="Every unit of the store.")(
        function
    )


def refuse_jobs(jobs: Path | None) -> None:
    if jobs:
        raise InputError("--jobs is for --all. For one unit, give --job FILE.")


def print_every_unit(
    trace: TraceArgument, market: Market, jobs: Path | None, work: Work, scoring: bool
) -> None:
    """A unit that cannot be worked out stops no other, and makes the exit status 1."""
    context = click.get_current_context()
    _refuse_what_is_for_one(trace, market, context.params["detail"])
    units = _stored_units(trace)
    own_jobs = _job_files(jobs, units, trace.gateway) if jobs else {}
    figures = _SCORES if scoring else _DOLLARS
    lines = []
    for gateway, unit in units:
        line: Line = dict.fromkeys(("gateway", "unit", "rules", *figures, "coverage", "problem"))
        line |= {"gateway": gateway, "unit": unit, "notes": []}
        try:
            result = _work_out(context, gateway, unit, own_jobs.get((gateway, unit)), work, scoring)
        except EmptySpanError:
            line["notes"] = ["It has no records between --from and --to."]
        except (InputError, CheckError) as error:
            line["problem"] = str(error)
        except click.UsageError as error:
            line["problem"] = error.format_message()
        else:
            for name in ("rules", *figures, "coverage"):
                value = getattr(result, name)
                line[name] = out.rounded(value) if isinstance(value, float) else value
            line["notes"] = list(dict.fromkeys(filter(None, (result.caveat, *result.notes))))
        lines.append(line)
    totals = {} if scoring else {name: known_sum(line[name] for line in lines) for name in figures}
    _print(lines, figures, totals, context.params)
    if failed := [line for line in lines if line["problem"]]:
        causes = (printable(f"{e['gateway']} {e['unit']}: {e['problem']}") for e in failed)
        left_out = "" if scoring else ", so the total is short"
        raise CheckError(
            "\n".join([f"No figure for {counted(len(failed), 'unit')}{left_out}.", *causes])
        )


def _refuse_what_is_for_one(trace: TraceArgument, market: Market, detail: bool) -> None:
    if len(trace.locations) > 1 or not is_store(trace.location):
        raise InputError(f"--all reads one store, and {trace.locations[-1]} is not that. Drop it.")
    if trace.options.unit or detail:
        raise InputError("--all gives a line for every unit. Drop it, or --unit and --detail.")
    for name in (*market.options.given(), *market.tables):
        if name not in _OF_THE_MARKET:
            raise InputError(
                f"{flag(name)} describes one unit, and --all would apply it to each. Put it in "
                "that unit's job file, DIR/GATEWAY.UNIT.toml, and give --jobs DIR."
            )


def _stored_units(trace: TraceArgument) -> list[tuple[str, str]]:
    from setwatt_host.store import index, rows
    from setwatt_host.store.schema import open_store

    with open_store(trace.location) as database:
        gateways = [] if trace.gateway else rows.stored_gateways(database)
        gateways = gateways or [index.choose_gateway(database, trace.gateway)]
        return [(name, unit) for name in gateways for unit in index.stored_units(database, name)]


def _job_files(
    folder: Path, units: list[tuple[str, str]], only_gateway: str | None
) -> dict[tuple[str, str], Path]:
    """A misnamed one is refused, since its unit would be settled without it."""
    found = {}
    for path in sorted(folder.iterdir()):
        if ".toml" not in path.name.lower() or path.name.startswith(".") or path.name[-1] == "~":
            continue
        gateway, _, unit = path.stem.partition(".")
        if (gateway, unit) in units:
            found[gateway, unit] = path
        elif only_gateway in (None, gateway):
            raise InputError(f"{path} is for no unit of this store. Name it GATEWAY.UNIT.toml.")
    return found


def _work_out(
    context: click.Context, gateway: str, unit: str, job: Path | None, work: Work, scoring: bool
) -> Scores | Settlement:
    """As the command does for one unit. A flag overrides its job, and that overrides --job."""
    results = []

    @click.command()
    @market_options(scoring=scoring)
    @trace_argument
    def one_unit(trace: TraceArgument, market: Market) -> None:
        results.append(work(trace, market))

    words = [*(["--job", str(job)] if job else []), "--", *context.params["locations"]]
    with one_unit.make_context(None, words, context) as own:
        for name in own.params:
            is_typed = context.get_parameter_source(name) == ParameterSource.COMMANDLINE
            if is_typed or own.get_parameter_source(name) != ParameterSource.DEFAULT_MAP:
                own.params[name] = context.params[name]
        own.params |= {"gateway": gateway, "unit": unit}
        one_unit.invoke(own)
    return results[0]


def _print(
    lines: list[Line],
    figures: Mapping[str, tuple[str, int]],
    totals: Line,
    params: Mapping[str, Any],
) -> None:
    if params["as_json"]:
        print_json({"units": lines, **totals})
        return
    rows = [*lines, {"gateway": "Total", **totals}] if totals else lines
    if params["as_csv"]:
        names = ["gateway", "unit", "rules", *figures, "coverage", "problem"]
        write_csv(sys.stdout, names, ([*map(r.get, names)] for r in rows))
    else:
        headings = ("Gateway", "Unit", "Rules", *(each[0] for each in figures.values()), "Coverage")
        cells = (
            [
                *(row.get(name) or "" for name in ("gateway", "unit", "rules")),
                *(out.number_text(row[name], places) for name, (_, places) in figures.items()),
                "" if row.get("coverage") is None else out.share_text(row["coverage"]),
            ]
            for row in rows
        )
        print_table(headings, cells, text_columns=3)
    noted: dict[str, list[str]] = {}
    for line in lines:
        for note in line["notes"]:
            noted.setdefault(note, []).append(f"{line['gateway']} {line['unit']}")
    print_notes(
        f"{'Every unit' if 1 < len(units) == len(lines) else ', '.join(units)}: {note}"
        for note, units in noted.items()
    )
