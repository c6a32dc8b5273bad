"""How the cost of each of NYISO's services but regulation is charged to load."""

from collections.abc import Mapping
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets.cost_shares import Dollars, by_load, column, total
from setwatt_host.markets.money import ZERO, cents
from setwatt_host.markets.positions import Position

_Period = Mapping[str, Position]


def _suppliers(period: _Period) -> dict[str, Dollars]:
    return {
        "payment": column(period, lambda position: position.credit + position.make_whole),
        "supplier_charge": column(period, lambda position: -position.charge),
    }


def reserves(period: _Period, _surplus: Decimal) -> dict[str, Dollars]:
    """Manual, 6.10. One who supplies itself nets its payment against its charge (6.9)."""
    items = _suppliers(period)
    return items | {"load_charge": by_load(period, -total(*items.values()))}


def at_a_rate(period: _Period, surplus: Decimal) -> dict[str, Dollars]:
    """Manual, 2.3.1 and 3.3.5: the rate is set on other MWh than those that are billed at it."""
    basis_mwh = sum((position.rate_mwh for position in period.values()), ZERO)
    if not basis_mwh:
        return reserves(period, surplus)
    items = _suppliers(period)
    cost = total(*items.values())
    charges = {name: cents(-cost * each.load_mwh / basis_mwh) for name, each in period.items()}
    return items | {"load_charge": charges}


def black_start(period: _Period, surplus: Decimal) -> dict[str, Dollars]:
    """Manual, 7.3: the state shares NYISO's cost, and each district its own owner's."""
    payments = column(period, lambda position: position.local_credit)
    charges: Dollars = {}
    for district in {position.district for position in period.values()}:
        members = {name: each for name, each in period.items() if each.district == district}
        cost = total({name: payments[name] for name in members})
        if not district and total(payments):
            raise InputError(f"{next(iter(members))} has no district. With local_credit, name each")
        charges |= by_load(members, -cost)
    return reserves(period, surplus) | {"local_payment": payments, "local_charge": charges}
