"""Requests for reactive power, each judged at ten minutes, and AVR outages (manual, 3.4, 3.6)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

import numpy as np

from setwatt_host.errors import InputError
from setwatt_host.markets import grid
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.measure import Figures, Progress
from setwatt_host.markets.money import quantity
from setwatt_host.markets.nyiso.draft import Metered, required
from setwatt_host.markets.nyiso.log import Event, Log
from setwatt_host.markets.options import Options
from setwatt_host.markets.results import Remark, ScoredInterval
from setwatt_host.trace import Flags, Floats, Trace, TraceSource

DEADLINE_S = 600
BAND_SHARE, FULL_SHARE = Decimal("0.05"), Decimal("0.95")
# A unit that gives under this share of its lagging capability, in MW and in MVAr, is at rest.
REST_SHARE = 0.01


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    REPLACED = "replaced by a newer request"
    GAP = "no verdict, for a gap at the request or at ten minutes"
    NO_BAND = "no verdict without --least-band-mvar"


@dataclass(frozen=True)
class Request:
    deadline_s: int
    asked_mvar: Decimal
    given_mvar: Decimal | None
    verdict: Verdict

    def __str__(self) -> str:
        given = "" if self.given_mvar is None else f", at {self.given_mvar:,.2f} MVAr"
        return (
            f"Request for {self.asked_mvar:,.2f} MVAr at "
            f"{market_text(self.deadline_s - DEADLINE_S)}: {self.verdict}{given}."
        )


def _changes(trace: Trace, levels: Floats) -> Iterator[tuple[int, float, bool]]:
    """The time of each new level, the level, and whether the reading before it was recorded."""
    known = np.flatnonzero(~np.isnan(levels))
    # The same level after a short gap or a restart is the old request.
    is_old = (np.diff(levels[known]) == 0) & (np.diff(known) * trace.period_s <= DEADLINE_S)
    recorded = ~np.isnan(np.fmax(levels, np.fmax(trace.actual_mw, trace.column("reactive_mvar"))))
    for index in np.append(known[:1], known[1:][~is_old]).tolist():
        if index:
            yield trace.start_s + index * trace.period_s, levels[index], bool(recorded[index - 1])


class Requests(Metered):
    """A request is scored in the interval of its deadline."""

    before_s = 2 * DEADLINE_S + 60
    shown = ("passed", "failed", "avr_off_share")
    without_readings = ("passed", "failed", "unjudged")

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._lagging = required(options, "lagging_mvar", "the unit's tested lagging MVAr")
        self._leading = -required(options, "leading_mvar", "the unit's tested leading MVAr")
        levels = {Event.FULL_LAG: self._lagging, Event.FULL_LEAD: self._leading}
        log = options.log or Log()
        self._orders, entries = log.of(Event.BACKED_DOWN), log.of(Event.REACTIVE_REQUEST, *levels)
        self._logged = {entry.start_s: levels.get(entry.event, entry.value) for entry in entries}

    def requests(self, trace: Trace, start_s: int, end_s: int) -> list[Request]:
        """Those whose deadline is in the span. The trace must begin `before_s` earlier."""
        signed = list(_changes(trace, trace.column("reactive_setpoint_mvar")))
        asked = {time_s: (quantity(mvar), seen) for time_s, mvar, seen in signed}
        asked |= {t: (mvar, True) for t, mvar in self._logged.items() if trace.start_s <= t < end_s}
        in_kv = (time_s for time_s, _, _ in _changes(trace, trace.column("voltage_setpoint_kv")))
        times_s = sorted({*asked, *in_kv})
        readings, found = trace.column("reactive_mvar"), []
        for time_s, next_s in zip(times_s, [*times_s[1:], math.inf], strict=False):
            if time_s not in asked or not start_s <= (deadline_s := time_s + DEADLINE_S) < end_s:
                continue
            (mvar, seen), given = asked[time_s], None
            reading = readings[(deadline_s - trace.start_s) // trace.period_s]
            if next_s < deadline_s:
                verdict = Verdict.REPLACED
            else:
                given = None if math.isnan(reading) else quantity(reading)
                verdict = Verdict.GAP if given is None else self._verdict(mvar, given)
            # One that came in a gap has had its ten minutes, but may have been late.
            if verdict in (Verdict.PASSED, Verdict.REPLACED) and not seen:
                continue
            if verdict is Verdict.FAILED and not seen:
                verdict = Verdict.GAP
            found.append(Request(deadline_s, mvar, given, verdict))
        return found

    def _verdict(self, asked: Decimal, given: Decimal) -> Verdict:
        least = self.options.least_band_mvar
        if asked > 0 and asked >= self._lagging:
            passed = given >= FULL_SHARE * self._lagging
        elif asked < 0 and asked <= self._leading:
            passed = given <= FULL_SHARE * self._leading
        elif not asked and least is None:
            return Verdict.NO_BAND
        else:
            passed = abs(given - asked) <= max(BAND_SHARE * abs(asked), least or 0)
        return Verdict.PASSED if passed else Verdict.FAILED

    def is_operating(self, trace: Trace) -> Flags:
        """A generator that is off line may draw station load; only storage works by drawing."""
        mw = np.abs(trace.actual_mw) if self.options.storage else trace.actual_mw
        largest = np.fmax(mw, np.abs(trace.column("reactive_mvar")))
        return np.greater(largest, REST_SHARE * float(self._lagging))

    def avr_is_off(self, trace: Trace) -> Flags:
        return np.less(trace.column("avr"), 1) & self.is_operating(trace)

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        counts = {verdict: np.zeros(len(edges) - 1) for verdict in Verdict}
        for request in self.requests(trace, int(edges[0]), int(edges[-1])):
            counts[request.verdict][np.searchsorted(edges, request.deadline_s, "right") - 1] += 1
        passed, failed, bins = counts[Verdict.PASSED], counts[Verdict.FAILED], Bins.of(trace, edges)
        backed_down, time_s = np.zeros(len(trace), np.bool_), trace.time_s
        for order in self._orders:
            backed_down[slice(*np.searchsorted(time_s, order[:2]))] = True
        knows_avr = bins.count(~np.isnan(trace.column("avr"))) > 0
        return self.covered_by(trace.column("reactive_mvar"), trace, edges) | {
            "score": grid.ratio(passed, passed + failed),
            "passed": passed,
            "failed": failed,
            "unjudged": counts[Verdict.GAP] + counts[Verdict.NO_BAND],
            "mvar": bins.mean(trace.column("reactive_mvar")),
            "operated_share": bins.share(self.is_operating(trace)),
            "avr_off_share": np.where(knows_avr, bins.share(self.avr_is_off(trace)), np.nan),
            "backed_down_mw": bins.mean(trace.basepoint_mw, backed_down),
        }

    def remarks(self, figures: Figures) -> list[Remark]:
        names = {"failed": Remark.FAILED, "unjudged": Remark.NO_VERDICT}
        names["avr_off_share"] = Remark.AVR_OFF
        return [remark for name, remark in names.items() if figures[name]]

    def intervals(
        self, source: TraceSource, edges: Edges, progress: Progress | None = None
    ) -> Iterator[ScoredInterval]:
        any_read = False
        for interval in super().intervals(source, edges, progress):
            any_read |= interval.coverage > 0
            yield interval
        if not any_read:
            raise InputError(
                "Voltage support is judged by the unit's MVAr, and the trace has no such reading. "
                "Give a file the column reactive_mvar, or map the gateway's reactive point."
            )
