"""Figures as the page shows them."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from setwatt_host.markets.clock import market_time

MISSING = "–"


def dollars(amount: Decimal | None) -> str:
    return MISSING if amount is None else f"{'−' if amount < 0 else ''}${abs(amount):,.2f}"


def number(value: float | None, places: int = 3) -> str:
    return MISSING if value is None else f"{value:,.{places}f}"


def difference(amount: Decimal) -> str:
    return ("+" if amount > 0 else "") + dollars(amount)


@dataclass(frozen=True)
class Times:
    zone: ZoneInfo

    @property
    def name(self) -> str:
        return {"EST": "US Eastern", "CST": "US Central"}.get(f"{self._at(0):%Z}", self.zone.key)

    def _at(self, time_s: int) -> datetime:
        return market_time(time_s, self.zone)

    def day(self, time_s: int) -> str:
        moment = self._at(time_s)
        return f"{moment:%a %b} {moment.day}"

    def clock(self, time_s: int) -> str:
        return self._at(time_s).strftime("%H:%M:%S" if time_s % 60 else "%H:%M")

    def moment(self, time_s: int) -> str:
        """With EDT or EST, which tells the two 01:00s of a 25-hour day apart."""
        return f"{self.day(time_s)}, {self.clock(time_s)} {self._at(time_s):%Z}"

    def span(self, start_s: int, end_s: int) -> str:
        first, last = self._at(start_s), self._at(end_s)
        start = f"{self.day(start_s)}, {first.year}, {self.clock(start_s)}"
        start += f" {first:%Z}" if first.tzname() != last.tzname() else ""
        end = "" if first.date() == last.date() else f"{self.day(end_s)}, {last.year}, "
        return f"{start} to {end}{self.clock(end_s)} {last:%Z}"


def spaced(name: str) -> str:
    return name.replace("_", " ")
