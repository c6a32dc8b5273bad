import gc
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import click

from setwatt_host.broker import Broker
from setwatt_host.cli.broker_options import broker_options
from setwatt_host.cli.output import printable, utc_text
from setwatt_host.cli.store_options import keys_option
from setwatt_host.errors import InputError
from setwatt_host.names import check_name_option


@click.command(
    epilog="Example: setwatt ingest --broker mqtt://127.0.0.1:1883 --keys keys --db telemetry.db"
)
@broker_options
@keys_option
@click.option(
    "--db",
    required=True,
    metavar="FILE|URL",
    help="A SQLite file, or postgresql://user@host/name, which several processes can share.",
)
@click.option(
    "--share",
    default="setwatt-ingest",
    show_default=True,
    metavar="NAME",
    help="With PostgreSQL, the shared subscription. Each store needs its own.",
)
@click.option(
    "--metrics",
    metavar="[HOST:]PORT",
    help="Serve Prometheus metrics, on 127.0.0.1 unless a host is given.",
)
def command(broker: Broker, keys: Path, db: str, share: str, metrics: str | None) -> None:
    """Check and store the gateways' signed batches, and send receipts.

    Runs until it is stopped, and rides out outages of the broker and the database.
    """
    from setwatt_host.ingest.service import Ingest

    check_name_option("--share", share)
    ingest = Ingest(broker, keys, db, _log, share)
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: ingest.stop()))
        if metrics is not None:
            from setwatt_host.ingest.metrics import serving_metrics

            stack.enter_context(serving_metrics(ingest, db, *_address(metrics)))
        # A group's many small objects would have the collector sweep every module again and again.
        gc.freeze()
        stack.callback(gc.unfreeze)
        ingest.run()
    counts = ingest.counts
    _log(
        f"stopped: {counts.stored:,} stored, {counts.duplicates:,} duplicate, "
        f"{counts.set_aside.total():,} set aside"
    )


def _log(line: str) -> None:
    click.echo(f"{utc_text(time.time())} {printable(line)}")


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536):
        raise InputError(f"--metrics: {text!r} has no port. Write 9464, or 10.0.0.5:9464.")
    return host.strip("[]") or "127.0.0.1", int(port)
