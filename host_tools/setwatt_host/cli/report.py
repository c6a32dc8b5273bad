from pathlib import Path
from typing import TYPE_CHECKING

import click

from setwatt_host.cli.market_help import GroupedCommand
from setwatt_host.cli.market_options import Market, market_options
from setwatt_host.cli.market_output import (
    number_text,
    preface_json,
    print_other_notes,
    print_preface,
    rounded,
)
from setwatt_host.cli.output import json_option, print_json, printable
from setwatt_host.cli.statement_options import Stated, statement_options
from setwatt_host.cli.trace_options import (
    TraceArgument,
    refuse_to_overwrite,
    trace_argument,
)
from setwatt_host.errors import InputError
from setwatt_host.reconcile.wording import answer
from setwatt_host.trace_sources import is_store
from setwatt_host.words import share_text

if TYPE_CHECKING:
    from setwatt_host.report import Report, Store
    from setwatt_host.verify import Verification


@click.command(
    cls=GroupedCommand, epilog="Example: setwatt report telemetry.db --keys keys --out report.html"
)
@click.option("--out", required=True, metavar="FILE.html", type=Path, help="The page to write.")
@click.option("--keys", metavar="DIR", type=Path, help="The gateways' keys, to verify a store.")
@click.option("--title", metavar="TEXT", help="[default: the unit, or the trace's name]")
@market_options(prices_required=False)
@statement_options(required=False)
@json_option
@trace_argument
def command(
    trace: TraceArgument,
    market: Market,
    stated: Stated,
    out: Path,
    keys: Path | None,
    title: str | None,
    as_json: bool,
) -> None:
    """Write one offline page on how a unit followed and what it earned.

    It shows dollars if there are --prices, and with --statement it begins with whether they were
    paid. If a store fails verification, the page says so and the exit status is 1.
    """
    from setwatt_host.report import write_report

    refuse_to_overwrite(out, *trace.locations, *market.files, *stated.files)
    if out.is_dir() or (out.is_file() and out.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"--out {out} exists and is not a page. Give a name that ends in .html.")
    if keys and not is_store(trace.location) and Path(trace.location).exists():
        raise InputError(f"{trace.location} is not a store, so it has no signatures. Drop --keys.")
    if stated.files and not market.has_dollars:
        raise InputError("--statement is checked against dollars, which need --prices. Add them.")
    source = market.open(trace)
    prices = market.prices(source) if market.has_dollars else None
    store = _store(trace, keys) if is_store(trace.location) else None
    report = write_report(
        out,
        source,
        rules=market.rules,
        prices=prices,
        options=market.all_options(source),
        check=stated.against if stated.files else None,
        store=store,
        title=printable(title or ("" if store else Path(trace.location).name)),
    )
    verification = store.verification if store else None
    (_print_json if as_json else _print)(out, report, verification)
    click.get_current_context().exit(1 if verification and not verification.ok else 0)


def _store(trace: TraceArgument, keys: Path | None) -> "Store":
    from setwatt_host.report import Store
    from setwatt_host.verify import verify_store

    verification = verify_store(trace.location, keys, trace.gateway) if keys else None
    return Store(trace.location, trace.gateway, trace.options.unit, verification)


def _print_json(out: Path, report: "Report", verification: "Verification | None") -> None:
    checked = report.reconciliation
    print_json(
        {
            **preface_json(report),
            "out": str(out),
            "score": rounded(report.total.score),
            "total": report.total.earned,
            "lost_to_performance": report.total.lost,
            "coverage": rounded((report.settlement or report.total).coverage),
            "verified": verification.ok if verification else None,
            "statement_ok": checked.ok if checked else None,
            "statement_difference": checked.difference if checked else None,
            "notes": report.notes,
        }
    )


def _print(out: Path, report: "Report", verification: "Verification | None") -> None:
    total = report.total
    figures = [f"score {number_text(total.score, 3)}"]
    if total.earned is not None:
        figures += [f"earned ${total.earned:,}", f"lost to performance ${total.lost:,}"]
    figures.append(f"coverage {share_text((report.settlement or total).coverage)}")
    print_preface(report)
    if report.reconciliation:
        click.echo(f"Was I paid right? {answer(report.reconciliation)}")
    click.echo(f"Wrote {printable(str(out))}: {', '.join(figures)}.")
    if verification:
        click.echo(str(verification))
    print_other_notes(report, report.notes)
