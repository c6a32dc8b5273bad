"""Ingest's Prometheus endpoint."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from setwatt_host.errors import CheckError, InputError
from setwatt_host.fleet.overview import GatewayHealth, fleet_health
from setwatt_host.ingest.service import Ingest
from setwatt_host.store.database import Location
from setwatt_host.store.set_aside import REASONS


class _IngestCollector(Collector):
    def __init__(self, ingest: Ingest, db: Location) -> None:
        self._ingest = ingest
        self._db = db

    def collect(self) -> Iterator[Metric]:
        yield from self._process()
        try:
            fleet = fleet_health(self._db)
        except (CheckError, InputError):
            fleet = None
        store_is_up = fleet is not None and self._ingest.store_is_up
        yield GaugeMetricFamily("setwatt_ingest_store_up", "1 if the store works", store_is_up)
        yield from _gateways(fleet or [])

    def _process(self) -> Iterator[Metric]:
        counts, listener = self._ingest.counts, self._ingest.listener
        for name, meaning, value in (
            ("batches", "Batches stored", counts.stored),
            ("duplicates", "Batches that were stored already", counts.duplicates),
            ("receipts", "Receipts sent", counts.receipts),
            ("resend_requests", "Requests to send batches again", counts.resend_requests),
            ("dropped", "Messages dropped because too many were waiting", listener.dropped),
        ):
            yield CounterMetricFamily(f"setwatt_ingest_{name}", meaning, value)
        refused = CounterMetricFamily(
            "setwatt_ingest_set_aside", "Messages refused", labels=["reason"]
        )
        for reason in REASONS:
            refused.add_metric([reason], counts.set_aside[reason])
        yield refused
        yield GaugeMetricFamily("setwatt_ingest_broker_up", "1 if subscribed", listener.subscribed)


def _gateways(fleet: list[GatewayHealth]) -> Iterator[Metric]:
    gauges: dict[str, tuple[str, list[int | None]]] = {
        "online": ("1 if its status says so", [each.online for each in fleet]),
        "last_contact_timestamp_seconds": ("Last heard", [each.last_contact_s for each in fleet]),
        "backlog_batches": ("Awaiting a receipt", [each.backlog_batches for each in fleet]),
        "missing_batches": ("Absent, unexplained", [each.missing_batches for each in fleet]),
        "lost_batches": ("Absent, and signed as lost", [each.lost_batches for each in fleet]),
        "alarms": ("Active alarms", [len(each.alarms) for each in fleet]),
    }
    for name, (meaning, values) in gauges.items():
        gauge = GaugeMetricFamily(f"setwatt_gateway_{name}", meaning, labels=["gateway"])
        for health, value in zip(fleet, values, strict=True):
            if value is not None:
                gauge.add_metric([health.gateway], value)
        yield gauge


@contextmanager
def serving_metrics(ingest: Ingest, db: Location, host: str, port: int) -> Iterator[None]:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_IngestCollector(ingest, db))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--metrics cannot listen on {host}, port {port} ({error}). Choose another."
        ) from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
