"""Each pickup in a trace: what was asked, and what the unit gave (manual, 6.11; Attachment C)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from setwatt_host.markets import grid
from setwatt_host.markets.awards import RESERVES, Awards, Product
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.grid import Bins, Columns, Edges
from setwatt_host.markets.measure import Figures
from setwatt_host.markets.nyiso.draft import Metered
from setwatt_host.markets.results import Remark
from setwatt_host.trace import Trace, TraceSource

TEN_MINUTES_S, THIRTY_MINUTES_S = 600, 1800
SUSTAINED_S = 1800


@dataclass(frozen=True)
class Pickup:
    """NaN is a figure that a gap hides."""

    call_s: int
    deadline_s: int
    allowed_share: float
    """Under 1 if NYISO cancelled early."""
    call_mw: float
    target_mw: float
    deadline_mw: float
    lowest_after_mw: float

    @property
    def requested_mw(self) -> float:
        return float(np.maximum(0, self.target_mw - self.call_mw)) * self.allowed_share

    @property
    def picked_up_mw(self) -> float:
        return float(np.clip(self.deadline_mw - self.call_mw, 0, self.requested_mw))

    @property
    def is_scored(self) -> bool:
        return not math.isnan(self.picked_up_mw)

    def __str__(self) -> str:
        told = f"Pickup at {market_text(self.call_s)}"
        if not self.is_scored:
            return f"{told}: not scored, for a gap at the call or the deadline."
        lowest = f"; its lowest in the next 30 minutes was {self.lowest_after_mw:,.1f} MW"
        return (
            f"{told}: from {self.call_mw:,.1f} MW, the unit gave {self.picked_up_mw:,.1f} of "
            f"{self.requested_mw:,.1f} MW in {self.deadline_s - self.call_s} s"
            f"{'' if math.isnan(self.lowest_after_mw) else lowest}."
        )


def pickups(
    source: TraceSource, start_s: int, end_s: int, awards: Awards | None = None
) -> list[Pickup]:
    """Those that were called in the span."""
    trace = source.window(start_s - Pickups.before_s, end_s + Pickups.after_s)
    if trace.pickup is None or not trace.pickup.any():
        return []
    # A store has an assignment in every record. In a gap the flag is taken to have stood.
    known = trace.pickup | ~np.isnan(trace.assigned_mw if trace.terms else trace.actual_mw)
    called = trace.pickup[np.maximum.accumulate(np.where(known, np.arange(len(trace)), 0))]
    found, period_s = [], trace.period_s
    for call in (np.flatnonzero(called[1:] & ~called[:-1]) + 1).tolist():
        call_s = trace.start_s + call * period_s
        if not start_s <= call_s < end_s:
            continue
        whole = TEN_MINUTES_S // period_s
        length = int(np.append(called[call : call + whole], False).argmin())
        # An end that is within a reading of the ten minutes is no cancellation.
        share = 1 if length >= whole - 1 else length / whole
        deadline = call + length
        if share == 1 and _is_thirty_minute(awards, call_s):
            deadline = call + THIRTY_MINUTES_S // period_s
        seen = length == whole or known[call + length - 1]
        found.append(
            Pickup(
                call_s,
                trace.start_s + deadline * period_s,
                share,
                float(trace.actual_mw[call - 1]),
                float(np.fmax.reduce(trace.setpoint_mw[call : call + length])),
                float(trace.actual_mw[deadline]) if seen else math.nan,
                float(trace.actual_mw[deadline : deadline + SUSTAINED_S // period_s].min()),
            )
        )
    return found


def _is_thirty_minute(awards: Awards | None, call_s: int) -> bool:
    markets = (awards.day_ahead, awards.real_time) if awards else ()
    held = {p for m in markets for p in RESERVES if p in m and m[p].mean(call_s - 1, call_s)}
    return held == {Product.THIRTY_MINUTE}


class Pickups(Metered):
    """A pickup is scored in the interval of its call."""

    before_s, after_s = TEN_MINUTES_S, THIRTY_MINUTES_S + SUSTAINED_S + 60
    shown = ("requested_mw", "picked_up_mw")
    without_readings = ("mw",)

    def columns(self, trace: Trace, edges: Edges) -> Columns:
        sums = np.zeros((3, len(edges) - 1))
        for pickup in pickups(trace, int(edges[0]), int(edges[-1]), self.options.awards):
            index = np.searchsorted(edges, pickup.call_s, side="right") - 1
            sums[:, index] += 1, pickup.requested_mw, pickup.picked_up_mw
        bins = Bins.of(trace, edges)
        called = np.zeros(len(trace), np.bool_) if trace.pickup is None else trace.pickup
        unknown = np.nan if trace.pickup is None else 0
        regulating = grid.is_regulating(trace)
        directed_mw = np.minimum(trace.actual_mw, trace.setpoint_mw)
        return super().columns(trace, edges) | {
            "score": grid.ratio(sums[2], sums[1]),
            "mw": np.array([self._scheduled_mw(*span) for span in pairwise(edges.tolist())]),
            "pickups": sums[0],
            "requested_mw": np.where(sums[0], sums[1], np.nan),
            "picked_up_mw": np.where(sums[0], sums[2], np.nan),
            # Time on regulation has its energy paid under those rules.
            "called_share": bins.share(called & ~regulating) + unknown,
            "called_regulating_share": bins.share(called & regulating),
            "directed_mw": bins.mean(directed_mw, called & ~regulating),
        }

    def _scheduled_mw(self, start_s: int, end_s: int) -> float:
        """All the reserve in real time."""
        market = self.options.awards.real_time if self.options.awards else {}
        means = [market[each].mean(start_s, end_s) for each in RESERVES if each in market]
        return float(sum(filter(None, means))) if means and None not in means else math.nan

    def remarks(self, figures: Figures) -> list[Remark]:
        if not figures["pickups"]:
            return []
        return [Remark.NO_VERDICT if figures["picked_up_mw"] is None else Remark.CALLED]
