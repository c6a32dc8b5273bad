"""Who pays for regulation. In every hour, what is paid out is collected, to the cent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.cost_shares import Dollars, obligations_mw, total
from setwatt_host.markets.money import NOTHING
from setwatt_host.markets.positions import Positions


@dataclass(frozen=True)
class Share:
    participant: str
    obligation_mw: Decimal
    """The participant's load ratio share of all the regulation provided."""
    items: Mapping[str, Decimal]

    @property
    def net(self) -> Decimal:
        return sum(self.items.values(), NOTHING)


@dataclass(frozen=True)
class PoolHour:
    """The shares' nets, plus the surplus carried out, less that brought in, come to zero."""

    start_s: int
    shares: Sequence[Share]
    surplus_in: Decimal
    surplus_out: Decimal


@dataclass(frozen=True)
class Pool:
    rules: str
    caveat: str
    hours: Sequence[PoolHour]

    @property
    def nets(self) -> Dollars:
        """Each participant's net over all the hours."""
        nets: Dollars = {}
        for share in (share for hour in self.hours for share in hour.shares):
            nets[share.participant] = nets.get(share.participant, NOTHING) + share.net
        return nets


POOL_RULES = {name: rules.pool for name, rules in LEDGERS.items() if rules.pool}


def settle_pool(positions: Positions, rules: str) -> Pool:
    if rules not in POOL_RULES:
        raise InputError(f"{rules!r} has no pool. Give --rules one of: {', '.join(POOL_RULES)}.")
    share_out, caveat = POOL_RULES[rules]
    hours, surplus = [], NOTHING
    for start_s, hour in sorted(positions.items()):
        try:
            items = share_out(dict(sorted(hour.items())), surplus)
        except InputError as problem:
            raise InputError(f"The hour from {market_text(start_s)}: {problem}.") from None
        shares = [
            Share(name, obligation_mw, {item: dollars[name] for item, dollars in items.items()})
            for name, obligation_mw in sorted(obligations_mw(hour).items())
        ]
        hours.append(PoolHour(start_s, shares, surplus, surplus - total(*items.values())))
        surplus = hours[-1].surplus_out
    return Pool(rules, caveat, hours)
