from pathlib import Path

import click

from setwatt_host.cli.output import json_option, print_json, printable, utc_text
from setwatt_host.errors import InputError
from setwatt_host.words import TIME_LIMIT_S


@click.command(epilog="Example: setwatt export telemetry.db --from 2026-03-01 --out march.csv")
@click.argument("db")
@click.option(
    "--out",
    required=True,
    type=Path,
    help="The file to write: Parquet if its name ends in .parquet, or else CSV.",
)
@click.option("--gateway", metavar="ID", help="The gateway, if the store has several.")
@click.option("--unit", metavar="ID", help="The unit, if there are several.")
@click.option("--chain", metavar="ID", help="Only this chain, even if it is quarantined.")
@click.option("--from", "start", metavar="TIME", help="Start here, such as 2024-08-01.")
@click.option("--to", "end", metavar="TIME", help="Stop just before this time.")
@click.option("--time-zone", metavar="ZONE", help="The zone of --from and --to. [default: Eastern]")
@click.option("--events", is_flag=True, help="Write the events and alarms instead of the trace.")
@click.option(
    "--figures", is_flag=True, help="Write the gateways' own figures instead, in Parquet."
)
@click.option("--append", is_flag=True, help="Add what is new to the Parquet folder --out.")
@json_option
def command(
    db: str,
    out: Path,
    gateway: str | None,
    unit: str | None,
    chain: str | None,
    start: str | None,
    end: str | None,
    time_zone: str | None,
    events: bool,
    figures: bool,
    append: bool,
    as_json: bool,
) -> None:
    """Write a store's records as Parquet, or a unit's trace as CSV.

    Parquet has a row for each 4-second record, with every signed field, and holds the whole fleet
    unless --gateway or --unit is given. CSV has a row for each 2-second reading of one unit.
    """
    from setwatt_host.cli.trace_options import print_notes, refuse_to_overwrite
    from setwatt_host.readers import parse_time, write_trace
    from setwatt_host.trace_sources import between, is_store

    from_s = None if start is None else parse_time(start, time_zone, "--from")
    to_s = None if end is None else parse_time(end, time_zone, "--to")
    if "://" not in db:
        refuse_to_overwrite(out, db, f"{db}-wal")
    if is_store(str(out)):
        raise InputError(f"--out {out} is a database. Give the result another name.")
    if out.is_dir() and not append:
        raise InputError(f"--out {out} is a folder. Name a file, or add --append.")
    is_parquet = append or out.suffix.lower() == ".parquet"
    if figures and (events or not is_parquet):
        raise InputError("--figures needs a Parquet file of its own. Give --out figures.parquet.")
    span_s = range(from_s or 0, TIME_LIMIT_S if to_s is None else to_s)
    written: Path | None = out
    if is_parquet:
        from setwatt_host.fleet.parquet import Selection, export_parquet

        table = "events" if events else "figures" if figures else "records"
        selection = Selection(table, gateway, unit, chain, span_s.start, span_s.stop)
        written, rows, notes = export_parquet(db, out, selection, append)
    elif events:
        rows, notes = _write_events(db, gateway, unit, chain, span_s, out), []
    else:
        from setwatt_host.store.traces import stored_trace

        trace = stored_trace(db, gateway, unit, chain)
        span = between(trace, from_s, to_s)
        rows = write_trace(span, out, list(trace.recorded(span.start_s, span.end_s)))
        notes = list(trace.notes)
    print_notes(notes)
    if as_json:
        print_json({"out": written and str(written), "rows": rows, "notes": notes})
    elif written is None:
        click.echo(f"{printable(str(out))} is up to date.")
    else:
        click.echo(f"Wrote {rows:,} rows to {printable(str(written))}.", err=not written.is_file())


def _write_events(
    db: str, gateway: str | None, unit: str | None, chain: str | None, span_s: range, out: Path
) -> int:
    from setwatt_host.readers import replacing, write_csv
    from setwatt_host.store.events import stored_events

    events = stored_events(db, gateway, unit, span_s.start, span_s.stop, chain)
    rows = [
        (f"{utc_text(time_ms // 1000)[:-1]}.{time_ms % 1000:03}Z", unit_id, name, detail)
        for time_ms, name, unit_id, detail in events
    ]
    with replacing(out) as file:
        write_csv(file, ("time", "unit", "event", "detail"), rows)
    return len(rows)
