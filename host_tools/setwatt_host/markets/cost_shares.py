"""How each rule set shares one hour's cost among a pool's participants."""

from collections.abc import Callable, Mapping
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets.money import NOTHING, ZERO, allocate, cents
from setwatt_host.markets.positions import Position

# Dollars by participant; a charge is negative.
Dollars = dict[str, Decimal]
_Hour = Mapping[str, Position]
# Given the hour and the surplus brought into it, the dollars of each line item.
ShareOut = Callable[[_Hour, Decimal], dict[str, Dollars]]
AS_PUBLISHED = "The allocation is as in the ISO's manual."


def column(hour: _Hour, value: Callable[[Position], Decimal]) -> Dollars:
    return {participant: cents(value(position)) for participant, position in hour.items()}


def total(*columns: Dollars) -> Decimal:
    return sum((dollars for column in columns for dollars in column.values()), NOTHING)


def by_load(hour: _Hour, dollars: Decimal) -> Dollars:
    if dollars and not any(position.load_mwh for position in hour.values()):
        raise InputError("there is no load to share the cost. Add the buyers' rows")
    return allocate(dollars, {name: position.load_mwh for name, position in hour.items()})


def obligations_mw(hour: _Hour) -> dict[str, Decimal]:
    load_mwh = sum((position.load_mwh for position in hour.values()), ZERO)
    provided_mw = sum((position.regulation_mw for position in hour.values()), ZERO)
    return {
        name: position.load_mwh * provided_mw / load_mwh if load_mwh else ZERO
        for name, position in hour.items()
    }


def isone_hourly(hour: _Hour, _surplus: Decimal) -> dict[str, Dollars]:
    """M-REG 2.1(8): credits are charged by obligation, make-whole by net purchase."""
    if any(position.charge for position in hour.values()):
        raise InputError("isone-hourly has no charge on suppliers. Drop the column `charge`")
    credits = column(hour, lambda position: position.credit)
    make_whole = column(hour, lambda position: position.make_whole)
    return {
        "credit": credits,
        "make_whole_payment": make_whole,
        "regulation_charge": by_load(hour, -total(credits)),
        "make_whole_charge": _by_net_purchase(hour, -total(make_whole)),
    }


def _by_net_purchase(hour: _Hour, dollars: Decimal) -> Dollars:
    if not any(position.self_scheduled_mw for position in hour.values()):
        return by_load(hour, dollars)
    if any(position.self_scheduled_mw > position.regulation_mw for position in hour.values()):
        raise InputError("self_scheduled_mw is a part of regulation_mw, and cannot be more than it")
    purchases_mw = {
        name: max(ZERO, obligation_mw - hour[name].self_scheduled_mw)
        for name, obligation_mw in obligations_mw(hour).items()
    }
    if dollars and not any(purchases_mw.values()):
        raise InputError("nobody bought regulation, so nobody bears the make-whole. Check its rows")
    return allocate(dollars, purchases_mw)


def isone_five_minute(hour: _Hour, _surplus: Decimal) -> dict[str, Dollars]:
    """Load pays every credit, and is given back the up-reserve charges."""
    credits = column(hour, lambda position: position.credit)
    make_whole = column(hour, lambda position: position.make_whole)
    charges = column(hour, lambda position: -position.charge)
    return {
        "credit": credits,
        "make_whole_payment": make_whole,
        "up_reserve_charge": charges,
        "up_reserve_charge_credit": by_load(hour, -total(charges)),
        "regulation_charge": by_load(hour, -total(credits, make_whole)),
    }


def nyiso(hour: _Hour, surplus: Decimal) -> dict[str, Dollars]:
    """Manual, 4.12: load pays what suppliers' charges and an earlier surplus do not cover."""
    payments = column(hour, lambda position: position.credit + position.make_whole)
    charges = column(hour, lambda position: -position.charge)
    return {
        "payment": payments,
        "supplier_charge": charges,
        "load_charge": by_load(hour, -max(NOTHING, total(payments, charges) - surplus)),
    }
