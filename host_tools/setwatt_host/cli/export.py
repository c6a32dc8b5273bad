from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.output import json_option, print_json, printable, utc_text
from setwatt_host.errors import InputError

if TYPE_CHECKING:
    from setwatt_host.store.traces import StoredTrace

# A clock that was once years out would otherwise fill the disk with empty rows.
_MOST_EMPTY_HOURS = 366 * 24


@click.command(epilog="Example: setwatt export telemetry.db --from 2026-03-01 --out march.csv")
@click.argument("db")
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The CSV file to write.",
)
@click.option("--gateway", metavar="ID", help="The gateway, if the store has several.")
@click.option("--unit", metavar="ID", help="The unit, if there are several.")
@click.option("--from", "start", metavar="TIME", help="Start here, such as 2024-08-01.")
@click.option("--to", "end", metavar="TIME", help="Stop just before this time.")
@click.option("--time-zone", metavar="ZONE", help="The zone of --from and --to. [default: Eastern]")
@click.option("--events", is_flag=True, help="Write the events and alarms instead of the trace.")
@json_option
def command(
    db: str,
    out: Path,
    gateway: str | None,
    unit: str | None,
    start: str | None,
    end: str | None,
    time_zone: str | None,
    events: bool,
    as_json: bool,
) -> None:
    """Write a unit's trace from a store as CSV.

    There is a row for each 2-second reading, and a missing reading is an empty cell.
    """
    from setwatt_host.cli.trace_options import print_notes, refuse_to_overwrite
    from setwatt_host.readers import parse_time
    from setwatt_host.trace_sources import is_store

    from_s = None if start is None else parse_time(start, time_zone, "--from")
    to_s = None if end is None else parse_time(end, time_zone, "--to")
    if "://" not in db:
        refuse_to_overwrite(out, db, f"{db}-wal")
    if is_store(str(out)):
        raise InputError(f"--out {out} is a database. Give the result another name.")
    rows, notes = (_write_events if events else _write_trace)(db, gateway, unit, from_s, to_s, out)
    print_notes(notes)
    if as_json:
        print_json({"out": str(out), "rows": rows, "notes": notes})
    else:
        click.echo(f"Wrote {rows:,} rows to {printable(str(out))}.", err=not out.is_file())


def _write_trace(
    db: str, gateway: str | None, unit: str | None, from_s: int | None, to_s: int | None, out: Path
) -> tuple[int, tuple[str, ...]]:
    from setwatt_host.readers import write_trace
    from setwatt_host.store.traces import stored_trace
    from setwatt_host.trace_sources import between

    trace = stored_trace(db, gateway, unit)
    span = between(trace, from_s, to_s)
    _refuse_empty_years(trace, span.start_s, span.end_s)
    return write_trace(span, out), trace.notes


def _refuse_empty_years(trace: "StoredTrace", start_s: int, end_s: int) -> None:
    filled = sum(start_s <= hour_s < end_s for hour_s in trace.hours_s)
    if (end_s - start_s) // 3600 - filled > _MOST_EMPTY_HOURS:
        raise InputError(
            f"{printable(trace.unit)} has records from {utc_text(start_s)} to {utc_text(end_s)}, "
            "but none for over a year of that. Choose a span with --from and --to."
        )


def _write_events(
    db: str, gateway: str | None, unit: str | None, from_s: int | None, to_s: int | None, out: Path
) -> tuple[int, tuple[str, ...]]:
    from setwatt_host.readers import replacing, write_csv
    from setwatt_host.store.events import stored_events
    from setwatt_host.words import TIME_LIMIT_S

    events = stored_events(db, gateway, unit, from_s or 0, TIME_LIMIT_S if to_s is None else to_s)
    rows = [
        (f"{utc_text(time_ms // 1000)[:-1]}.{time_ms % 1000:03}Z", unit_id, name, detail)
        for time_ms, name, unit_id, detail in events
    ]
    with replacing(out) as file:
        write_csv(file, ("time", "unit", "event", "detail"), rows)
    return len(rows), ()
