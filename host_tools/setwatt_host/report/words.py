"""Figures as the page shows them."""

from decimal import Decimal

from setwatt_host.markets.clock import market_time

MISSING = "–"


def dollars(amount: Decimal | None) -> str:
    return MISSING if amount is None else f"{'−' if amount < 0 else ''}${abs(amount):,.2f}"


def number(value: float | None, places: int = 3) -> str:
    return MISSING if value is None else f"{value:,.{places}f}"


def day(time_s: int) -> str:
    moment = market_time(time_s)
    return f"{moment:%a %b} {moment.day}"


def clock(time_s: int) -> str:
    return market_time(time_s).strftime("%H:%M:%S" if time_s % 60 else "%H:%M")


def moment(time_s: int) -> str:
    """With EDT or EST, which tells the two 01:00s of a 25-hour day apart."""
    return f"{day(time_s)}, {clock(time_s)} {market_time(time_s):%Z}"


def span(start_s: int, end_s: int) -> str:
    first, last = market_time(start_s), market_time(end_s)
    start = f"{day(start_s)}, {first.year}, {clock(start_s)}"
    start += f" {first:%Z}" if first.tzname() != last.tzname() else ""
    end = "" if first.date() == last.date() else f"{day(end_s)}, {last.year}, "
    return f"{start} to {end}{clock(end_s)} {last:%Z}"


def spaced(name: str) -> str:
    return name.replace("_", " ")
