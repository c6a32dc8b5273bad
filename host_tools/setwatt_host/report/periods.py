"""Score and dollars side by side, by interval, by hour and by market day."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import groupby
from zoneinfo import ZoneInfo

from setwatt_host.markets import Remark, ScoredInterval, Scores, SettledInterval, Settlement
from setwatt_host.markets.clock import day_of, hour_of
from setwatt_host.markets.combining import known_sum
from setwatt_host.markets.grid import FIVE_MINUTES_S
from setwatt_host.markets.money import NOTHING
from setwatt_host.readers import EASTERN


@dataclass(frozen=True, slots=True)
class Period:
    start_s: int
    end_s: int
    # The time that was asked about, and how much of that has good readings.
    span_s: int
    covered_s: float
    score: float | None
    lowest_score: float | None
    mw: float | None
    earned: Decimal | None = None
    lost: Decimal | None = None
    details: Mapping[str, float | None] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()

    @property
    def coverage(self) -> float:
        return self.covered_s / self.span_s


def by_interval(scores: Scores, settlement: Settlement | None) -> list[Period]:
    """The settlement's intervals if there is one: they may be finer or coarser than the score's."""
    if settlement is None:
        return [_period(scored, scored) for scored in scores.intervals]
    starts_s = [scored.start_s for scored in scores.intervals]
    periods = []
    for settled in settlement.intervals:
        scored = scores.intervals[bisect_right(starts_s, settled.start_s) - 1]
        within = scored.start_s <= settled.start_s and settled.end_s <= scored.end_s
        period = _period(settled, scored if within else None)
        if settled.score is None and not within:
            first, last = (bisect_left(starts_s, t) for t in (settled.start_s, settled.end_s))
            inside = [i for i in scores.intervals[first:last] if i.end_s <= settled.end_s]
            period = _with_scores(period, inside)
        periods.append(period)
    return periods


def _with_scores(period: Period, inside: Sequence[ScoredInterval]) -> Period:
    """The details are those of the worst interval in it."""
    scored = [interval for interval in inside if interval.score is not None]
    if not scored:
        return period
    worst = min(scored, key=lambda interval: interval.score or 0)
    score = _mean((interval.score, interval.covered_hours) for interval in scored)
    return replace(period, score=score, lowest_score=worst.score, details=worst.details)


def _period(interval: ScoredInterval | SettledInterval, scored: ScoredInterval | None) -> Period:
    score = None if interval.score is None else float(interval.score)
    if score is None and scored and interval.coverage:
        score = scored.score  # rules that pay no heed to a score still have one to show
    earned = lost = None
    if isinstance(interval, SettledInterval):
        earned = interval.amount
        # A forfeited interval that lacks a price has no amount, and has still lost the rest.
        if earned is not None or interval.perfect_amount is not None:
            lost = (interval.perfect_amount or NOTHING) - (earned or NOTHING)
    span_s = interval.end_s - interval.start_s
    return Period(
        interval.start_s,
        interval.end_s,
        span_s,
        span_s * interval.coverage,
        score,
        score,
        None if interval.mw is None else float(interval.mw),
        earned,
        lost,
        scored.details if scored else {},
        interval.remarks,
    )


def by_score(intervals: Sequence[Period], scores: Scores) -> list[Period]:
    """Where several paid intervals share one score, they are one period."""
    if scores.intervals[0].end_s - scores.intervals[0].start_s <= FIVE_MINUTES_S:
        return list(intervals)
    starts_s = [scored.start_s for scored in scores.intervals]
    groups = (list(g) for _, g in groupby(intervals, lambda p: bisect_right(starts_s, p.start_s)))
    return [
        replace(combined(group, group[0].start_s, group[-1].end_s), details=group[0].details)
        for group in groups
    ]


def by_hour(intervals: Sequence[Period]) -> list[Period]:
    return list(_grouped(intervals, hour_of))


def by_day(intervals: Sequence[Period], zone: ZoneInfo = EASTERN) -> list[Period]:
    return list(_grouped(intervals, lambda time_s: day_of(time_s, zone)))


def _grouped(
    intervals: Sequence[Period], bounds: Callable[[int], tuple[int, int]]
) -> Iterator[Period]:
    for (start_s, end_s), group in groupby(intervals, lambda period: bounds(period.start_s)):
        yield combined(list(group), start_s, end_s)


def combined(periods: Sequence[Period], start_s: int, end_s: int) -> Period:
    return Period(
        start_s,
        end_s,
        sum(period.span_s for period in periods),
        sum(period.covered_s for period in periods),
        _mean((period.score, period.covered_s) for period in periods),
        min((p.lowest_score for p in periods if p.lowest_score is not None), default=None),
        _mean((period.mw, period.covered_s) for period in periods),
        known_sum(period.earned for period in periods),
        known_sum(period.lost for period in periods),
        remarks=tuple(dict.fromkeys(remark for period in periods for remark in period.remarks)),
    )


def _mean(weighted: Iterable[tuple[float | None, float]]) -> float | None:
    known = [(value, weight) for value, weight in weighted if value is not None and weight]
    return sum(v * w for v, w in known) / sum(w for _, w in known) if known else None


def worst_first(intervals: Sequence[Period], most: int) -> list[Period]:
    """Those that fell short: by dollars lost, and where there are none, by score.

    The lowest score is always among them, or high prices would hide a unit's real failure.
    """

    def score(period: Period) -> float:
        return 1 if period.score is None else period.score

    short = [p for p in intervals if (p.lost or 0) > 0 or score(p) < 1]
    short.sort(key=lambda period: (-(period.lost or 0), score(period)))
    if short[most:] and (lowest := min(short, key=score)) not in short[:most]:
        return [*short[: most - 1], lowest]
    return short[:most]
