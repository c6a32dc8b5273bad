"""Finds where the dollars differ, and which quantity accounts for each difference."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets import Settlement
from setwatt_host.markets.clock import market_text, market_time
from setwatt_host.markets.combining import added_up, known_sum
from setwatt_host.markets.grid import DAY_S, HOUR_S
from setwatt_host.markets.money import CENT, NOTHING, cents, dollar_text, quantity
from setwatt_host.reconcile.matching import Match, matches
from setwatt_host.reconcile.results import Difference, Quantity, Reconciliation, Unchecked
from setwatt_host.reconcile.statement import Statement, is_billed_monthly
from setwatt_host.reconcile.vocabulary import FIGURES

# Our own figures are kept to six places.
_MOST_PLACES = 6
# A figure is the cause only if it accounts for this much of the difference.
_LEAST_SHARE = Decimal("0.1")


def reconcile(
    settlement: Settlement, statement: Statement, tolerance: Decimal | None = None
) -> Reconciliation:
    """Compare the two wherever both the trace and the statement's market days reach.

    `tolerance` is in dollars an interval. By default it is what rounding can make: a cent for
    each line item that went into the amount.
    """
    if not (services := (_by_part if statement.parts else _by_service)(settlement, statement)):
        return _reconcile(settlement, statement, tolerance)
    results = [_reconcile(part, stated, tolerance) for part, stated in services if stated.lines]
    unstated = [
        f"Not compared: {dollar_text(part.total)} of ours under {part.rules}, for which the "
        "statement has no figure."
        for part, stated in services
        if not stated.lines
    ]
    notes = (note for result in results for note in result.notes if note not in result.warnings)
    return Reconciliation(
        **settlement.preface,
        compared=sum(result.compared for result in results),
        our_total=sum((result.our_total for result in results), NOTHING),
        statement_total=sum((result.statement_total for result in results), NOTHING),
        differences=_largest_first(found for result in results for found in result.differences),
        unchecked=[found for result in results for found in result.unchecked],
        notes=tuple(dict.fromkeys((*settlement.warnings, *notes, *unstated))),
    )


def _by_service(settlement: Settlement, statement: Statement) -> list[tuple[Settlement, Statement]]:
    """Each service with its own columns, if the statement tells them apart and has no total."""
    items = [name for part in settlement.parts for name in part.intervals[0].items]
    if len(set(items)) < len(items) or any("amount" in line.dollars for line in statement.lines):
        return []
    services = []
    for part in settlement.parts:
        lines = []
        for line in statement.lines:
            dollars = {n: d for n, d in line.dollars.items() if n in part.intervals[0].items}
            # MW, score and mileage have one column each, which is the first service's.
            figures = {
                name: value
                for name, value in line.figures.items()
                if part is settlement.parts[0] or name not in ("mw", "score", "mileage")
            }
            if any(amount is not None for amount in dollars.values()):
                lines.append(replace(line, dollars=dollars, figures=figures))
        services.append((part, replace(statement, lines=lines)))
    return services if any(stated.lines for _, stated in services) else []


def _by_part(settlement: Settlement, statement: Statement) -> list[tuple[Settlement, Statement]]:
    services = settlement.parts or [settlement]
    pairs = []
    for part in statement.parts:
        ours = added_up([service for service in services if service.rules in part.rules])
        pairs.append((_only(ours, part.items) if part.items else ours, part.lines))
    for service in services:
        own = service.intervals[0].items
        stated = {n for p in statement.parts if service.rules in p.rules for n in p.items or own}
        if rest := [name for name in own if name not in stated]:
            pairs.append((_only(service, rest), []))
    return [(ours, replace(statement, lines=lines, parts=())) for ours, lines in pairs]


def _only(settlement: Settlement, names: Sequence[str]) -> Settlement:
    intervals = []
    for interval in settlement.intervals:
        items = {name: interval.items[name] for name in names}
        intervals.append(replace(interval, items=items, amount=known_sum(items.values())))
    return replace(settlement, intervals=intervals)


def _largest_first(differences: Iterable[Difference]) -> list[Difference]:
    return sorted(differences, key=lambda found: -abs(found.difference))


def _reconcile(
    settlement: Settlement, statement: Statement, tolerance: Decimal | None
) -> Reconciliation:
    shared, notes = _shared_matches(settlement, statement)
    differences, unchecked, compared, rounded = [], [], [], NOTHING
    for match in shared:
        ours = match.our_dollars(match.names)
        stated = match.stated_dollars(match.names) if match.lines else NOTHING
        if not match.lines and not ours:
            continue
        if ours is None or stated is None:
            unchecked.append(Unchecked(match.start_s, match.end_s, ours, stated, _why(match, ours)))
            continue
        stated = cents(stated)
        compared.append((ours, stated))
        apart = abs(stated - ours)
        if apart > (_rounding(match, settlement) if tolerance is None else tolerance):
            differences.append(_difference(match, ours, stated, statement))
        elif tolerance is None and match.end_s - match.start_s > HOUR_S and apart > CENT:
            rounded += apart
    if rounded:
        notes.append(
            f"Taken for rounding: {dollar_text(rounded)} in lines of over an hour. "
            "--tolerance 0.01 lists them."
        )
    return Reconciliation(
        settlement.rules,
        settlement.caveat,
        len(compared),
        sum((ours for ours, _ in compared), NOTHING),
        sum((stated for _, stated in compared), NOTHING),
        _largest_first(differences),
        unchecked,
        (*settlement.notes, *statement.notes, *notes, *_lacks(settlement, statement, differences)),
        out_of_force=settlement.out_of_force,
        doubts=settlement.doubts,
        zone=settlement.zone,
    )


def _shared_matches(settlement: Settlement, statement: Statement) -> tuple[list[Match], list[str]]:
    def day(time_s: int) -> date:
        return market_time(time_s, settlement.zone).date()

    lines, intervals = statement.lines, settlement.intervals
    first_day, last_day = day(lines[0].start_s), day(lines[-1].end_s - 1)
    shared, untraced, unstated = [], [], []
    for match in matches(intervals, lines):
        if not match.intervals:
            untraced.append(match.stated_dollars(match.names))
        elif match.lines or first_day <= day(match.start_s) <= last_day:
            shared.append(match)
        else:
            unstated.append(match.our_dollars(match.names))
    if not any(match.lines for match in shared):
        stated, traced = (
            f"{market_text(run[0].start_s, settlement.zone)} to "
            f"{market_text(run[-1].end_s, settlement.zone)}"
            for run in (lines, intervals)
        )
        raise InputError(
            f"The statement runs from {stated}, and the trace from {traced}, so they "
            "have no interval in common. Check the dates and the time zones."
        )
    return shared, [
        f"Not compared: ${sum(filter(None, amounts), NOTHING):,.2f} {what}."
        for amounts, what in (
            (untraced, "of the statement, for time outside the trace"),
            (unstated, "of ours, for days before or after the statement"),
        )
        if amounts
    ]


def _why(match: Match, ours: Decimal | None) -> str:
    if ours is not None:
        return "the statement's amount is empty"
    return ", ".join(dict.fromkeys(r for interval in match.intervals for r in interval.remarks))


def _rounding(match: Match, settlement: Settlement) -> Decimal:
    if len(match.lines) == 1 and (length_s := match.end_s - match.start_s) > 2 * DAY_S:
        # The line is rounded once. Ours are hourly, or for a month as the unit starts and stops.
        roundings = Decimal(length_s) / (DAY_S if is_billed_monthly(settlement) else HOUR_S)
        return CENT / 2 * len(match.intervals[0].items) * roundings
    return CENT * len(match.intervals[0].items) * max(len(match.intervals), len(match.lines))


def _difference(match: Match, ours: Decimal, stated: Decimal, statement: Statement) -> Difference:
    if not match.lines:
        return Difference(match.start_s, match.end_s, ours, stated, "not on statement", (), ())
    ranked = sorted(_differing(match, statement), key=lambda pair: -pair[0])
    cause = "unexplained"
    if ranked and ranked[0][0] >= _LEAST_SHARE * abs(stated - ours):
        name = ranked[0][1].name
        cause = FIGURES[name].cause if name in FIGURES else name
    quantities = [found for _, found in ranked]
    return Difference(match.start_s, match.end_s, ours, stated, cause, quantities, _items(match))


def _differing(match: Match, statement: Statement) -> Iterator[tuple[Decimal, Quantity]]:
    """Each figure that differs by more than its printing, with roughly the dollars at stake."""
    pairs: dict[str, tuple[Decimal | None, Decimal | None]] = {"coverage": match.coverage()}
    pairs |= {n: (match.our_figure(n), match.stated_figure(n)) for n in match.lines[0].figures}
    for name, (ours, stated) in pairs.items():
        if ours is None or stated is None:
            continue
        places = min(statement.places.get(name, _MOST_PLACES), _MOST_PLACES)
        if abs(stated - ours) > Decimal(10) ** -places / 2:
            at_stake = _scaled_dollars(match, name) * abs(stated - ours)
            at_stake /= max(abs(ours), abs(stated))
            yield at_stake, Quantity(name, quantity(ours), quantity(stated))


def _scaled_dollars(match: Match, name: str) -> Decimal:
    """The larger side's dollars in the items that a figure scales."""
    scaled = FIGURES[name].scales if name in FIGURES else ()
    items = [item for item in scaled if item in match.intervals[0].items] or match.names
    ours, stated = match.our_dollars(items) or NOTHING, match.stated_dollars(items)
    if stated is None:
        # The statement gives only a total, so any excess in it may lie in these items.
        totals = match.stated_dollars(match.names), match.our_dollars(match.names)
        return abs(ours) or abs((totals[0] or NOTHING) - (totals[1] or NOTHING))
    return max(abs(ours), abs(stated))


def _items(match: Match) -> list[Quantity]:
    found = []
    for name in match.intervals[0].items:
        ours, stated = match.our_dollars([name]), match.stated_dollars([name])
        if ours is not None and stated is not None and abs(stated - ours) > CENT:
            found.append(Quantity(name, ours, stated))
    return found


def _lacks(
    settlement: Settlement, statement: Statement, differences: Sequence[Difference]
) -> Iterator[str]:
    line, interval = statement.lines[0], settlement.intervals[0]
    absent = [name for name in interval.items if name not in line.dollars]
    if "amount" not in line.dollars and absent:
        yield f"Not compared: our {', '.join(absent)}, for which the statement has no column."
    names = ["mw", "score", *(f"{name}_price" for name in interval.prices)]
    absent = [name for name in names if name in FIGURES and name not in line.figures]
    if absent and any(found.cause == "unexplained" for found in differences):
        yield (
            f"The statement has no column for {', '.join(absent)}, where an unexplained "
            "difference may lie. If it has one under another heading, give --statement-column."
        )
