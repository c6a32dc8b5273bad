"""The rule sets, and the two things that each can do with a trace: score it and settle it."""

from collections.abc import Sequence
from pkgutil import resolve_name

from setwatt import rule_sets
from setwatt_host.errors import InputError
from setwatt_host.markets.grid import regular_edges
from setwatt_host.markets.ledger import Ledger
from setwatt_host.markets.measure import Progress
from setwatt_host.markets.options import Options, flag
from setwatt_host.markets.price_files import Paths, read_prices
from setwatt_host.markets.prices import Prices
from setwatt_host.markets.results import (
    ScoredInterval,
    Scores,
    SettledInterval,
    Settlement,
    explain_remarks,
)
from setwatt_host.trace import TraceSource

# Every interval is listed, so a store with one wrong date in it must not be walked whole.
LONGEST_SPAN_S = 2 * 366 * 86_400


RULE_SETS: dict[str, type[Ledger]] = {}
for _name, (_path, *_) in rule_sets.RULE_SETS.items():
    RULE_SETS[_name] = resolve_name(f"{__package__}.{_path}")
    RULE_SETS[_name].name = _name


def rule_set(name: str | None, source: TraceSource | None = None) -> type[Ledger]:
    """By name; or else the one that the source's gateway signed."""
    name = name or (source.terms.rules if source is not None and source.terms else None)
    if name not in RULE_SETS:
        cause = "The trace does not name its rules" if name is None else f"{name!r} is no rule set"
        raise InputError(f"{cause}. Give --rules one of: {', '.join(RULE_SETS)}.")
    return RULE_SETS[name]


def score(
    source: TraceSource,
    rules: str | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Scores:
    """Score every interval that overlaps the source. Raises InputError."""
    chosen, given = rule_set(rules, source), options or Options()
    measure = chosen.measure(given.with_terms(source.terms))
    edges = regular_edges(*checked_span(source), measure.interval_s)
    intervals = list(measure.intervals(source, edges, progress))
    notes = (*source.notes, *_unused(chosen, given), *_remarks(intervals))
    return Scores(chosen.name, chosen.caveat, intervals, notes)


def settle(
    source: TraceSource,
    rules: str | None,
    prices: Prices | Paths,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Settlement:
    """Settle every interval that overlaps the source, on price files or `read_prices`' result."""
    chosen, given = rule_set(rules, source), options or Options()
    if not isinstance(prices, Prices):
        prices = read_prices(prices, given.zone)
    ledger = chosen(prices, given.with_terms(source.terms), *checked_span(source))
    intervals = list(ledger.intervals(source, progress))
    read = (*source.notes, *prices.notes, *(given.bids.notes if given.bids else ()))
    notes = (*read, *_unused(chosen, given), *ledger.notes)
    return Settlement(chosen.name, chosen.caveat, intervals, notes + _remarks(intervals))


def checked_span(source: TraceSource) -> tuple[int, int]:
    """To just after the last reading, whose period may reach into an interval that is not meant."""
    if source.end_s <= source.start_s:
        raise InputError("The trace has no readings. Check its source.")
    if source.end_s - source.start_s > LONGEST_SPAN_S:
        raise InputError("The trace spans over two years. Choose a part with --from and --to.")
    return source.start_s, max(source.start_s, source.end_s - source.period_s) + 1


def _unused(rules: type[Ledger], options: Options) -> tuple[str, ...]:
    flags = [flag(name) for name in options.given() if name not in rules.takes]
    return (f"{rules.name} makes no use of {', '.join(flags)}.",) if flags else ()


def _remarks(intervals: Sequence[ScoredInterval | SettledInterval]) -> tuple[str, ...]:
    return explain_remarks([interval.remarks for interval in intervals])
