"""Which rule set, under which of the unit's terms, applies to each stretch of a trace."""

from collections.abc import Iterator, Sequence
from pkgutil import resolve_name
from typing import NamedTuple

from setwatt import rule_sets
from setwatt_host.errors import InputError
from setwatt_host.markets.ledger import Ledger
from setwatt_host.markets.prices import PriceLayout
from setwatt_host.markets.signed_terms import TermsSpan
from setwatt_host.trace import Terms, TraceSource

LEDGERS: dict[str, type[Ledger]] = {}
# The rule sets of each service, oldest first, as the table has them.
SERVICES: dict[str, list[type[Ledger]]] = {}
for _name, (_path, *_) in rule_sets.RULE_SETS.items():
    _rules = LEDGERS[_name] = resolve_name(f"{__package__}.{_path}")
    _rules.name = _name
    SERVICES.setdefault(_rules.service or _name, []).append(_rules)
# What each name that a user may give stands for.
CHOICES = SERVICES | {name: [rules] for name, rules in LEDGERS.items()}

# A name, several with commas between, or a list of them. None is what the gateway signed.
Names = str | Sequence[str] | None


class Stretch(NamedTuple):
    rules: type[Ledger]
    terms: Terms | None
    start_s: int
    end_s: int

    @property
    def out_of_force(self) -> str:
        rules, span = self.rules, (self.start_s, self.end_s)
        warning = rules.out_of_force(*span)
        picks = [pick.name for pick, _, _ in _by_date(SERVICES.get(rules.service, [rules]), *span)]
        if picks == [rules.name] or not warning:
            return warning
        return f"{warning} --rules {rules.service} picks by date: {', then '.join(picks)}."


def chosen_names(names: Names) -> list[str]:
    """Each name once. Raises InputError unless they are one ISO's different services."""
    text = names if isinstance(names, str) else ",".join(names or ())
    listed = list(dict.fromkeys(filter(None, map(str.strip, text.lower().split(",")))))
    services: dict[str, str] = {}
    for name in listed:
        if name not in CHOICES:
            raise InputError(f"{name!r} is no rule set. Give --rules one of: {', '.join(CHOICES)}.")
        if name.partition("-")[0] != listed[0].partition("-")[0]:
            raise InputError(f"{listed[0]} and {name} are rules of two ISOs. Give one ISO's.")
        service = CHOICES[name][0].service or name
        if services.setdefault(service, name) != name:
            raise InputError(
                f"{services[service]} and {name} would pay for the same service twice. "
                f"Give one of them, or --rules {service} to pick by date."
            )
    for name in listed:
        for other in filter(None, map(services.get, CHOICES[name][0].overlaps)):
            raise InputError(
                f"{name} and {other} would pay for the same energy. Settle them apart."
            )
    return listed


def stretches(name: str | None, terms_in_force: Sequence[TermsSpan]) -> list[Stretch]:
    found = []
    for terms, since_s, until_s in terms_in_force:
        named = name or (terms.rules if terms else None)
        if named is None:
            raise InputError(
                f"The trace does not name its rules. Give --rules one of: {', '.join(CHOICES)}."
            )
        for rules, *span in _by_date(CHOICES[chosen_names(named)[0]], since_s, until_s):
            found.append(Stretch(rules, terms, *span))
    return found


def _by_date(
    candidates: Sequence[type[Ledger]], start_s: int, end_s: int
) -> Iterator[tuple[type[Ledger], int, int]]:
    """Days that no rule set covers go to the next one, or else to the latest."""
    for rules in candidates:
        last_s = end_s if rules is candidates[-1] else rules.in_force.span_s(rules.zone)[1]
        if start_s < (until_s := int(min(end_s, last_s))):
            yield rules, start_s, until_s
            start_s = until_s


def price_layouts(names: Names, source: TraceSource | None = None) -> list[PriceLayout]:
    """For `read_prices`: the price tables that these rules, or the source's, bring along."""
    listed = chosen_names(names or (source.terms.rules if source and source.terms else None))
    return [layout for name in listed for rules in CHOICES[name] for layout in rules.price_layouts]
