"""Lays a report out as one HTML file that needs nothing else, and can fetch nothing."""

import base64
import hashlib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from setwatt import VERSION
from setwatt_host import markets
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.readers import replacing
from setwatt_host.reconcile import wording
from setwatt_host.report import words
from setwatt_host.report.contents import Check, Report, gather
from setwatt_host.report.periods import Period, by_day, by_hour, worst_first
from setwatt_host.report.series import pack_periods, pack_readings
from setwatt_host.report.signed import Store
from setwatt_host.trace import TraceSource
from setwatt_host.words import cell_text, duration, heading, share_text

_WORST_SHOWN = 10
_MOST_DIFFERENCES = 10, 500  # in view, and on request
_MOST_TABLE_ROWS = 50
_MOST_ALARMS_LISTED = 100
_MOST_ALARMS_DRAWN = 5_000
# The rule sets' own figures that say why a score was low.
_REASONS = ("accuracy", "delay", "precision", "pce_mw", "nce_mw", "gredp_mw", "gredp_percent")
_SCRIPTS = ("series.js", "time.js", "chart.js", "page.js")


def write_report(
    out: Path | str,
    source: TraceSource,
    *,
    rules: str | None = None,
    prices: markets.Prices | Iterable[Path | str] | None = None,
    options: markets.Options | None = None,
    store: Store | None = None,
    title: str | None = None,
    subtitle: str = "",
    check: Check | None = None,
) -> Report:
    """Score `source`, settle it if there are prices, and write the page in one step.

    `store` adds alarms and the verification, and its unit is the default title. `check` sets
    the settlement against a statement, and the page begins with what it finds.
    """
    # Opened first, so that a path that cannot be written is refused before the long work.
    with replacing(out) as file:
        report = gather(source, rules, prices, options, store, check)
        signed = report.signed
        title = title or (f"{signed.unit} at {signed.gateway}" if signed else "Regulation report")
        file.write(_render(report, source, title, subtitle))
    return report


def _render(report: Report, source: TraceSource, title: str, subtitle: str) -> str:
    worst = worst_first(report.scored, _WORST_SHOWN)
    levels = {"interval": report.intervals}
    if report.intervals[0].span_s < HOUR_S:
        levels["hour"] = by_hour(report.intervals)
    levels["day"] = by_day(report.intervals, report.zone)
    table = next((name for name, rows in levels.items() if len(rows) <= _MOST_TABLE_ROWS), "day")
    chart = _chart(report, source, levels, worst)
    style, script = _asset("page.css"), "\n".join(map(_asset, _SCRIPTS))
    return _template().render(
        report=report,
        source=source,
        times=words.Times(report.zone),
        wording=wording,
        most_differences=_MOST_DIFFERENCES,
        title=title,
        subtitle=subtitle,
        version=VERSION,
        worst=worst,
        reasons=[name for name in _REASONS if any(name in period.details for period in worst)],
        table_name=table,
        table=levels[table],
        most_alarms=_MOST_ALARMS_LISTED,
        chart=chart,
        style=style,
        script=script,
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}",
    )


def _chart(
    report: Report, source: TraceSource, levels: dict[str, list[Period]], worst: list[Period]
) -> dict[str, Any]:
    alarms = report.signed.alarms[:_MOST_ALARMS_DRAWN] if report.signed else []
    return {
        "readings": pack_readings(source, worst),
        "levels": [{"name": name, "columns": pack_periods(rows)} for name, rows in levels.items()],
        "hasDollars": report.settlement is not None,
        "alarms": [
            {
                "name": words.spaced(alarm.name),
                "start": alarm.raised_ms / 1000,
                "end": source.end_s if alarm.cleared_ms is None else alarm.cleared_ms / 1000,
            }
            for alarm in alarms
        ],
    }


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"heading": heading, "share": share_text}
    environment.globals.update(words=words, cell_text=cell_text, duration=duration)
    return environment.from_string(_asset("page.html"))
