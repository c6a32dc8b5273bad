"""The two things that a rule set can do with a trace: score it and settle it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import Product
from setwatt_host.markets.choosing import (
    LEDGERS,
    Names,
    Stretch,
    chosen_names,
    price_layouts,
    stretches,
)
from setwatt_host.markets.combining import added_up, common_preface, with_all_names
from setwatt_host.markets.grid import regular_edges
from setwatt_host.markets.ledger import Ledger
from setwatt_host.markets.measure import Measure, Progress
from setwatt_host.markets.options import Options, flag
from setwatt_host.markets.price_files import Paths, read_prices
from setwatt_host.markets.prices import Prices
from setwatt_host.markets.results import (
    DOUBTS,
    Result,
    ScoredInterval,
    Scores,
    SettledInterval,
    Settlement,
    explain_remarks,
)
from setwatt_host.markets.signed_terms import TermsSpan, under_signed_terms
from setwatt_host.trace import TraceSource

# Every interval is listed, so a store with one wrong date in it must not be walked whole.
LONGEST_SPAN_S = 2 * 366 * 86_400


@dataclass(frozen=True)
class RuleSet:
    """What other programs may rely on. A `Ledger`'s own attributes are free to change."""

    name: str
    measure: type[Measure]
    ledger: type[Ledger]
    caveat: str
    options: tuple[str, ...]  # the fields of Options that it reads


RULE_SETS = {
    name: RuleSet(name, each.measure, each, each.caveat, each.takes)
    for name, each in LEDGERS.items()
}


def score(
    source: TraceSource,
    rules: Names = None,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Scores:
    """Score every interval that overlaps the source. Raises InputError."""
    names, given = chosen_names(rules), options or Options()
    if names[1:]:
        raise InputError(f"Each of {', '.join(names)} has its own score. Give --rules one of them.")
    work = partial(_score, names[0] if names else None, given, progress)
    return under_signed_terms(source, checked_span(source), work)


def _score(
    name: str | None,
    given: Options,
    progress: Progress | None,
    source: TraceSource,
    in_force: Sequence[TermsSpan],
) -> Scores:
    found = stretches(name, in_force)
    intervals, measures = [], {}
    for chosen, terms, *span in found:
        measure = measures[chosen.name] = chosen.measure(given.with_terms(terms))
        edges = regular_edges(span[0], span[1], measure.interval_s)
        intervals += [
            replace(i, rules=chosen.name) for i in measure.intervals(source, edges, progress)
        ]
    details = {name: None for interval in intervals for name in interval.details}
    if found[1:]:
        intervals = [replace(i, details={**details, **i.details}) for i in intervals]
    preface = _preface(found, intervals)
    notes = (*source.notes, *given.notes, *_unused(found, given), *_remarks(intervals))
    summaries = [
        summary
        for rules, measure in measures.items()
        for summary in measure.summaries([i for i in intervals if i.rules == rules])
    ]
    return Scores(
        **preface.preface, intervals=intervals, notes=preface.warnings + notes, summaries=summaries
    )


def settle(
    source: TraceSource,
    rules: Names,
    prices: Prices | Paths,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Settlement:
    """Settle every interval that overlaps the source, on price files or `read_prices`' result."""
    given, span = options or Options(), checked_span(source)
    names: Sequence[str | None] = chosen_names(rules) or [None]
    if not isinstance(prices, Prices):
        prices = read_prices(prices, given.zone, layouts=price_layouts(rules, source))
    return under_signed_terms(source, span, partial(_settle, names, prices, given, progress))


def _settle(
    names: Sequence[str | None],
    prices: Prices,
    given: Options,
    progress: Progress | None,
    source: TraceSource,
    in_force: Sequence[TermsSpan],
) -> Settlement:
    services = [stretches(name, in_force) for name in names]
    # Every ledger is made before any is worked, so that what is missing is refused at once.
    ledgers = [
        [s.rules(prices, given.with_terms(s.terms), s.start_s, s.end_s) for s in found]
        for found in services
    ]
    unused = _unused([stretch for found in services for stretch in found], given)
    parts = []
    for found, books in zip(services, ledgers, strict=True):
        runs = [list(ledger.intervals(source, progress)) for ledger in books]
        intervals = with_all_names(runs)
        doubts = (d for ledger, run in zip(books, runs, strict=True) for d in ledger.doubts(run))
        preface = _preface(found, intervals, *doubts)
        assumed = dict.fromkeys(note for ledger in books for note in ledger.notes)
        notes = (*source.notes, *prices.notes, *given.notes, *unused, *assumed)
        notes = (*preface.warnings, *notes, *_remarks(intervals))
        parts.append(Settlement(**preface.preface, intervals=intervals, notes=notes))
    return added_up(parts)


def checked_span(source: TraceSource) -> tuple[int, int]:
    """To just after the last reading, whose period may reach into an interval that is not meant."""
    if source.end_s <= source.start_s:
        raise InputError("The trace has no readings. Check its source.")
    if source.end_s - source.start_s > LONGEST_SPAN_S:
        raise InputError("The trace spans over two years. Choose a part with --from and --to.")
    return source.start_s, max(source.start_s, source.end_s - source.period_s) + 1


def _preface(
    found: Sequence[Stretch], intervals: Sequence[ScoredInterval | SettledInterval], *doubts: str
) -> Result:
    doubts = (*explain_remarks([interval.remarks for interval in intervals], DOUBTS), *doubts)
    each = [
        Result(s.rules.name, s.rules.caveat, out_of_force=s.out_of_force, zone=s.rules.zone)
        for s in found
    ]
    return replace(Result(**common_preface(each)), doubts=doubts)


def _unused(found: Sequence[Stretch], options: Options) -> tuple[str, ...]:
    used = {stretch.rules.name: stretch.rules for stretch in found}
    taken = {"awards", *(name for rules in used.values() for name in rules.takes)}
    if any(rules.measure.regulates for rules in used.values()):
        taken |= {"low_mw", "storage"}  # they tell an outage from a rest
    products = {product for rules in used.values() for product in rules.products}
    sells_ahead = "day_ahead_mw" in taken
    unused = [flag(name) for name in options.given() if name not in taken]
    if awards := options.awards:
        unused += (f"the {p} awards" for p in awards.products if p not in products)
        ahead, real_time = (m.get(Product.REGULATION) for m in (awards.day_ahead, awards.real_time))
        if ahead and not real_time and Product.REGULATION in products and not sells_ahead:
            unused.append("day-ahead awards of regulation: only real_time_mw is the assignment")
    return (f"{','.join(used)} makes no use of {', '.join(unused)}.",) if unused else ()


def _remarks(intervals: Sequence[ScoredInterval | SettledInterval]) -> tuple[str, ...]:
    return explain_remarks([interval.remarks for interval in intervals])
