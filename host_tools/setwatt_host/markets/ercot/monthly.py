"""ERCOT's monthly report and test, and its test during emergency alerts (8.1.1.4.1)."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from setwatt_host.markets.clock import market_text, market_time, month_of
from setwatt_host.markets.ercot.conditions import Condition
from setwatt_host.markets.grid import FIVE_MINUTES_S
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import ScoredInterval, Summary
from setwatt_host.readers.zones import CENTRAL

PASS_PERCENT = 85
MOST_FAILED_IN_ALERT = 3
_LOW_BAND, _HIGH_BAND = 2.5, 5.0
_MONTH_HEADINGS = {
    "month": "Month",
    "intervals": "Intervals",
    "unread": "Unread",
    "counted": "Counted",
    "regulating": "Regulating",
    "failed": "Failed",
    "passed_share": "Passed",
    "verdict": "Verdict",
}
_BAND_HEADINGS = {
    "month": "Month",
    "among": "Among",
    "unit": "In",
    "counted": "Counted",
    "under_2_5": "Under 2.5",
    "from_2_5_to_5": "2.5 to 5.0",
    "over_5": "Over 5.0",
}
_ALERT_HEADINGS = {
    "start": "Start",
    **{name: _MONTH_HEADINGS[name] for name in ("unread", "counted", "failed", "verdict")},
}
Row = dict[str, Any]


def monthly_report(intervals: Sequence[ScoredInterval], options: Options) -> list[Summary]:
    name = "ESREDP" if options.storage else "GREDP"
    months: list[Row] = []
    bands: list[Row] = []
    for span_s, group in groupby(intervals, lambda i: month_of(i.start_s, CENTRAL)):
        month, within = f"{market_time(span_s[0], CENTRAL):%Y-%m}", list(group)
        months.append({"month": month} | _month(within, span_s, options))
        bands += ({"month": month} | row for row in _bands(_counted(within)))
    alerts = [
        _alert(intervals, start_s, end_s, options)
        for start_s, end_s in (options.conditions.of(Condition.EEA) if options.conditions else ())
        if start_s < intervals[-1].end_s and intervals[0].start_s < end_s
    ]
    summaries = [
        Summary("months", f"{name} by month", _MONTH_HEADINGS, months, _basis(options)),
        Summary("bands", f"Share of intervals by {name}", _BAND_HEADINGS, bands),
        Summary("alerts", "Energy emergency alerts", _ALERT_HEADINGS, alerts),
    ]
    return [summary for summary in summaries if summary.rows]


def _basis(options: Options) -> str:
    test = (
        "There is no verdict without --limit-percent and --limit-mw, which ERCOT sets outside the "
        "Protocols."
        if options.limit_mw is None
        else f"A month passes if {PASS_PERCENT} % of its counted intervals are under "
        f"{options.limit_percent:g} % or {options.limit_mw:g} MW (source)."
    )
    if options.low_mw is None and not options.storage:
        test += " Without --low-mw, intervals under the low limit are counted."
    if options.conditions is None:
        test += (
            " The readings cannot show ONTEST, STARTUP, time off line, emergency base points, "
            "forced outages and derates, network outages, abnormal periods or emergency alerts: "
            "give those with --conditions."
        )
    return test


def _counted(intervals: Sequence[ScoredInterval]) -> list[ScoredInterval]:
    return [i for i in intervals if i.details["counted"]]


def _tally(intervals: Sequence[ScoredInterval], whole: int, options: Options) -> Row:
    counted, failed = _counted(intervals), None
    if options.limit_mw is not None and options.limit_percent is not None:
        failed = sum(
            not (
                _is_under(i.details["gredp_mw"], options.limit_mw)
                or _is_under(i.details["gredp_percent"], options.limit_percent)
            )
            for i in counted
        )
    unread = whole - sum(i.coverage > 0 for i in intervals)
    return {"unread": unread, "counted": len(counted), "failed": failed}


def _is_under(error: float | None, limit: float) -> bool:
    return error is not None and error < limit


def _month(intervals: Sequence[ScoredInterval], span_s: tuple[int, int], options: Options) -> Row:
    whole = (span_s[1] - span_s[0]) // FIVE_MINUTES_S
    row = _tally(intervals, whole, options)
    unread, counted, failed = row.values()
    share = verdict = None
    if failed is not None and counted:
        passed = counted - failed
        share = passed / counted
        needed = PASS_PERCENT * (counted + unread)
        verdict = _verdict(
            100 * passed >= PASS_PERCENT * counted,
            at_worst=100 * passed >= needed,
            at_best=100 * (passed + unread) >= needed,
        )
    regulating = sum(bool(i.details["regulating"]) for i in _counted(intervals))
    row |= {"intervals": whole, "regulating": regulating, "passed_share": share, "verdict": verdict}
    return {name: row[name] for name in _MONTH_HEADINGS if name in row}


def _alert(intervals: Sequence[ScoredInterval], start_s: int, end_s: int, options: Options) -> Row:
    within = [i for i in intervals if i.start_s < end_s and start_s < i.end_s]
    row = _tally(within, -(-end_s // FIVE_MINUTES_S) - start_s // FIVE_MINUTES_S, options)
    verdict = None
    if row["failed"] is not None:
        passes = row["failed"] <= MOST_FAILED_IN_ALERT
        verdict = _verdict(passes, row["failed"] + row["unread"] <= MOST_FAILED_IN_ALERT, passes)
    return {"start": market_text(start_s, CENTRAL), **row, "verdict": verdict}


def _verdict(passes: bool, at_worst: bool, at_best: bool) -> str:
    """It is final only if the unread intervals could not change it."""
    return ("pass" if passes else "fail") + ("" if at_worst == at_best else " so far")


def _bands(counted: Sequence[ScoredInterval]) -> Iterator[Row]:
    regulating = [i for i in counted if i.details["regulating"]]
    for among, chosen in (("all", counted), ("regulating", regulating)):
        for unit, name in (("%", "gredp_percent"), ("MW", "gredp_mw")):
            errors = [error for i in chosen if (error := i.details[name]) is not None]
            if errors:
                under = sum(error < _LOW_BAND for error in errors)
                over = sum(error > _HIGH_BAND for error in errors)
                yield {
                    "among": among,
                    "unit": unit,
                    "counted": len(errors),
                    "under_2_5": under / len(errors),
                    "from_2_5_to_5": (len(errors) - under - over) / len(errors),
                    "over_5": over / len(errors),
                }
