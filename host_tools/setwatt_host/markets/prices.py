"""Prices, and the ISO's other published figures, as step functions of time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from setwatt_host.errors import InputError
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.money import ZERO
from setwatt_host.readers import EASTERN, Column, FileOptions, Table


class Quote(StrEnum):
    """What a series holds."""

    RMCCP = "capability prices (reg_ccp)"
    RMPCP = "performance prices (reg_pcp)"
    REGA_MILEAGE = "RegA mileage (rega_hourly)"
    MILEAGE_RATIO = "mileage ratios (mileage_ratio)"
    DAY_AHEAD = "day-ahead regulation prices"
    REAL_TIME = "real-time regulation prices"
    MOVEMENT = "regulation movement prices"
    DAY_AHEAD_ENERGY = "hourly energy prices"
    REAL_TIME_ENERGY = "real-time energy prices"
    CAPACITY = "capacity prices (RegCapacityClearingPrice)"
    SERVICE = "service prices (RegServiceClearingPrice)"
    LMP = "energy prices (LmpTotal)"
    SCORE = "scores"
    OPPORTUNITY_COST = "opportunity costs"
    UP_RESERVE_CHARGE = "up-reserve charges"


class Step(NamedTuple):
    start_s: int
    end_s: int
    value: Decimal
    origin: str = "the prices"
    """The file, for messages."""


class PriceLayout(NamedTuple):
    """A kind of price table that a rule set brings along. A file is known by these columns."""

    columns: Sequence[Column]
    series: Callable[[Table, str | None], Iterable[tuple[str, list[Step]]]]
    """Given the table and --zone, the steps of each series, under a name fit for messages."""
    lacks: Callable[[dict[str, list[int]], FileOptions], str | None] | None = None
    """Why a header with these columns is not one. With this, the usual tables are not sought."""
    time_zone: ZoneInfo = EASTERN


class Series:
    """Steps may come in any order, and may repeat; they may not disagree."""

    def __init__(self, quote: str, steps: Iterable[Step] = (), zone: ZoneInfo = EASTERN) -> None:
        self.steps: list[Step] = []
        for step in sorted(steps):
            if not self.steps or step.start_s >= self.steps[-1].end_s:
                self.steps.append(step)
            elif step[:3] != self.steps[-1][:3]:
                raise InputError(_disagreement(quote, self.steps[-1], step, zone))
        self._starts_s = [step.start_s for step in self.steps]

    def __bool__(self) -> bool:
        return bool(self.steps)

    def within(self, start_s: int, end_s: int) -> list[Step]:
        first = max(0, bisect_right(self._starts_s, start_s) - 1)
        near = self.steps[first : bisect_right(self._starts_s, end_s - 1)]
        return [step for step in near if step.end_s > start_s]

    def mean(self, start_s: int, end_s: int) -> Decimal | None:
        """Weighted by time. None unless every second has a value."""
        index = bisect_right(self._starts_s, start_s) - 1
        if index < 0:
            return None
        if self.steps[index].end_s >= end_s:
            return self.steps[index].value
        weighted, reached_s = ZERO, start_s
        while reached_s < end_s:
            step = self.steps[index] if index < len(self.steps) else None
            if step is None or not step.start_s <= reached_s < step.end_s:
                return None
            until_s = min(step.end_s, end_s)
            weighted += step.value * (until_s - reached_s)
            reached_s, index = until_s, index + 1
        return weighted / (end_s - start_s)


def _disagreement(quote: str, first: Step, second: Step, zone: ZoneInfo) -> str:
    def told(step: Step) -> str:
        return f"{step.value} for {step.end_s - step.start_s} s in {step.origin}"

    return (
        f"There are two {quote} at {market_text(second.start_s, zone)}: {told(first)}, and "
        f"{told(second)}. Give only one for each time."
    )


@dataclass(frozen=True)
class Prices:
    """From `read_prices`, or built from your own steps."""

    series: Mapping[Any, Series]
    """By Quote, or by the name that a PriceLayout gives."""
    notes: tuple[str, ...] = ()
    time_zone: ZoneInfo = EASTERN
    """The market's, for messages."""

    def __getitem__(self, quote: str) -> Series:
        """An empty series if there is none."""
        return self.series.get(quote) or Series(quote)

    def require(self, quote: str, start_s: int, end_s: int) -> Series:
        """A series that a settlement of this span cannot do without."""
        series = self[quote]
        if not series:
            held = ", ".join(name for name, found in self.series.items() if found) or "no prices"
            raise InputError(
                f"These rules need {quote}, and the price files hold {held}. "
                "Add the file that has them with another --prices."
            )
        if not series.within(start_s, end_s):
            times_s = series.steps[0].start_s, series.steps[-1].end_s, start_s, end_s
            first, last, start, end = (market_text(time_s, self.time_zone) for time_s in times_s)
            raise InputError(
                f"The {quote} run from {first} to {last}, and none falls in the trace, which runs "
                f"from {start} to {end}. Give the prices of the trace's dates, or check its time "
                "zone."
            )
        return series
