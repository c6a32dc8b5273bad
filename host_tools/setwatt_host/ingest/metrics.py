"""Ingest's Prometheus endpoint."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from setwatt_host.errors import CheckError, InputError
from setwatt_host.fleet.overview import GatewayHealth, fleet_health
from setwatt_host.ingest.service import Ingest
from setwatt_host.store.database import Location
from setwatt_host.store.set_aside import REASONS

_GATEWAY_GAUGES: dict[str, tuple[str, Callable[[GatewayHealth], int | None]]] = {
    "online": ("1 if a recent status says so", lambda g: g.online),
    "last_contact_timestamp_seconds": ("Last heard", lambda g: g.last_contact_s),
    "backlog_batches": ("Awaiting a receipt", lambda g: g.backlog_batches),
    "missing_batches": ("Absent, unexplained", lambda g: g.missing_batches),
    "lost_batches": ("Absent, and signed as lost", lambda g: g.lost_batches),
    "alarms": ("Active alarms", lambda g: len(g.alarms)),
    "clock_offset_seconds": ("Its clock less ingest's", lambda g: g.clock_offset_s),
    "clones": ("Disputes between its chains", lambda g: len(g.clones)),
    "went_back": ("1 if it ran newer software before", lambda g: bool(g.went_back_from)),
}
_UNIT_GAUGES = {
    "actual_mw": "Its output",
    "setpoint_mw": "What the ISO asks for",
    "command_mw": "What the gateway asks of it",
    "following": "1 if it follows the ISO's signal",
    "score": "The gateway's own running score",
}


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
        yield from _units(fleet or [])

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
    for name, (meaning, value_of) in _GATEWAY_GAUGES.items():
        values = {(each.gateway,): value_of(each) for each in fleet}
        yield _gauge(f"gateway_{name}", meaning, ["gateway"], values)
    known = [each for each in fleet if each.firmware is not None]
    yield _gauge(
        "gateway_info",
        "What it last said that it runs",
        ["gateway", "version", "bundle"],
        {(g.gateway, str(g.firmware), "" if g.bundle is None else str(g.bundle)): 1 for g in known},
    )
    online = [each for each in fleet if each.online]
    yield _gauge(
        "gateway_alarm",
        "An active alarm",
        ["gateway", "unit", "alarm"],
        {(g.gateway, a["unit"][:64], a["name"][:64]): 1 for g in online for a in g.alarms},
    )


def _units(fleet: list[GatewayHealth]) -> Iterator[Metric]:
    units = {(each.gateway, unit["id"][:64]): unit for each in fleet for unit in each.units}
    for name, meaning in _UNIT_GAUGES.items():
        values = {labels: unit[name] for labels, unit in units.items()}
        yield _gauge(f"unit_{name}", meaning, ["gateway", "unit"], values)
    yield _gauge(
        "unit_state",
        "Its AGC state and its mode",
        ["gateway", "unit", "agc_state", "unit_mode"],
        {(*key, u["agc_state"] or "", u["unit_mode"] or ""): 1 for key, u in units.items()},
    )


def _gauge(
    name: str, meaning: str, labels: list[str], values: Mapping[Any, float | None]
) -> Metric:
    """What is unknown has no series."""
    gauge = GaugeMetricFamily(f"setwatt_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            gauge.add_metric(label_values, value)
    return gauge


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
