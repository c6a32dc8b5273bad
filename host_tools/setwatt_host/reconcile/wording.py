"""A reconciliation in words, for the terminal and the report alike."""

from collections.abc import Sequence
from decimal import Decimal

from setwatt_host.markets.money import dollar_text
from setwatt_host.markets.results import Remark
from setwatt_host.reconcile.results import Difference, Quantity, Reconciliation
from setwatt_host.words import counted, heading

_MOST_QUANTITIES = 3


def answer(result: Reconciliation) -> str:
    """To "was I paid right?". It is yes only if everything was checked."""
    if result.ok and result.compared:
        return (
            "Yes, as far as it was compared." if left_out(result) else "Yes: the statement agrees."
        )
    if not result.differences:
        return "Not known: " + (
            f"{counted(len(result.unchecked), 'interval')} could not be checked."
            if result.unchecked
            else "there was nothing to compare."
        )
    if not result.difference:
        return "Not line by line: the differences cancel out."
    way = "less" if result.difference < 0 else "more"
    finding = f"the statement pays {dollar_text(abs(result.difference))} {way} than we find."
    # A ratio is seldom far under 1, so the guess is hardly why the statement pays less.
    guessed = any(note.lower().startswith(Remark.RATIO_ASSUMED) for note in result.notes)
    if guessed and result.difference > 0:
        return f"Not known: we had to take the mileage ratio as 1, and {finding}"
    if result.difference > 0 and all(found.cause == "coverage" for found in result.differences):
        return f"Not known: the two sides cover different time, and {finding}"
    return f"No: {finding}"


def left_out(result: Reconciliation) -> list[str]:
    """The notes on dollars that only one side has."""
    return [note for note in result.notes if note.startswith("Not compared")]


def verdict(result: Reconciliation) -> str:
    agreeing = result.compared - len(result.differences)
    unchecked = f", and {len(result.unchecked):,} could not be checked" if result.unchecked else ""
    balance = f"${abs(result.difference):,} {'less' if result.difference < 0 else 'more'} than"
    return (
        f"{agreeing:,} of {result.compared:,} intervals agree{unchecked}. The statement pays "
        f"{dollar_text(result.statement_total)}, {balance if result.difference else 'the same as'} "
        f"our {dollar_text(result.our_total)}."
    )


def in_brief(found: Difference) -> str:
    return told((found.quantities or found.items)[:_MOST_QUANTITIES])


def told(quantities: Sequence[Quantity]) -> str:
    return "; ".join(
        f"{heading(q.name.removesuffix('_price') if q.name[:2] == 'rm' else q.name)} "
        f"{_short(q.ours, q.statement)} vs {q.statement:f}"
        for q in quantities
    )


def _short(value: Decimal, other: Decimal) -> str:
    """To four places, unless that would hide the difference."""
    return f"{value if round(value, 4) in (value, other) else round(value, 4):f}"
