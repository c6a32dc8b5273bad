"""What a report says, before any of it is drawn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from setwatt_host import markets
from setwatt_host.markets.choosing import SERVICES, chosen_names, price_layouts
from setwatt_host.markets.results import Result, Summary
from setwatt_host.readers import Progress
from setwatt_host.reconcile import Reconciliation
from setwatt_host.report.periods import Period, by_interval, by_score, combined
from setwatt_host.report.signed import Signed, Store, read_signed
from setwatt_host.trace import TraceSource

DEFAULT_RULES = "pjm"
# Sets a settlement against the ISO's statement.
Check = Callable[[markets.Settlement], Reconciliation]


@dataclass(frozen=True)
class Report(Result):
    intervals: list[Period]
    # The whole span as one period.
    total: Period
    # None without prices.
    settlement: markets.Settlement | None
    # None for a trace from a file.
    signed: Signed | None
    notes: tuple[str, ...]
    # The intervals again, gathered into those that have a score each.
    scored: Sequence[Period] = ()
    # None without a statement.
    reconciliation: Reconciliation | None = None
    summaries: Sequence[Summary] = ()


def gather(
    source: TraceSource,
    rules: str | None,
    prices: markets.Prices | Iterable[Path | str] | None,
    options: markets.Options | None,
    store: Store | None,
    check: Check | None = None,
) -> Report:
    options = options or markets.Options()
    if prices is not None and not isinstance(prices, markets.Prices):
        prices = markets.read_prices(prices, options.zone, layouts=price_layouts(rules, source))
    names = chosen_names(rules)
    guessed = not names and source.terms is None
    if guessed:
        priced = (n for n, sets in SERVICES.items() if prices and prices[sets[-1].key_price])
        names = [next(priced, DEFAULT_RULES)]
    with Progress("Scoring") as progress:
        scores = markets.score(source, names[:1], options, progress.update)
    settlement = reconciliation = None
    if prices is not None:
        with Progress("Settling") as progress:
            settlement = markets.settle(source, names, prices, options, progress.update)
        reconciliation = check(settlement) if check else None
    result = settlement or scores
    notes = list(result.warnings)
    if guessed:
        notes.append(
            f"The trace names no rules, so {result.rules} was taken, by its dates"
            f"{' and prices' if prices else ''}. Choose others with --rules."
        )
    notes += (reconciliation or result).notes
    if settlement and not names[1:] and all(i.score is None for i in settlement.intervals):
        notes += scores.notes
    intervals = by_interval(scores, settlement)
    start_s, end_s = intervals[0].start_s, intervals[-1].end_s
    return Report(
        **result.preface,
        intervals=intervals,
        scored=by_score(intervals, scores),
        total=combined(intervals, start_s, end_s),
        settlement=settlement,
        signed=read_signed(store, start_s, end_s) if store else None,
        notes=tuple(dict.fromkeys(notes)),
        reconciliation=reconciliation,
        summaries=scores.summaries,
    )
