"""Market time, in which a day has 23, 24 or 25 hours. US Eastern, unless a rule set has another."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from setwatt_host.readers.zones import EASTERN


def market_time(time_s: int, zone: ZoneInfo = EASTERN) -> datetime:
    return datetime.fromtimestamp(time_s, zone)


def market_text(time_s: int, zone: ZoneInfo = EASTERN) -> str:
    """For people. EDT or EST tells the two 01:00s of a 25-hour day apart."""
    return market_time(time_s, zone).strftime(
        "%Y-%m-%d %H:%M:%S %Z" if time_s % 60 else "%Y-%m-%d %H:%M %Z"
    )


def day_span(day: date, zone: ZoneInfo) -> tuple[int, int]:
    midnight = datetime.combine(day, time(), zone)
    return int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp())


def day_of(time_s: int, zone: ZoneInfo) -> tuple[int, int]:
    return day_span(market_time(time_s, zone).date(), zone)


def month_of(time_s: int, zone: ZoneInfo) -> tuple[int, int]:
    first = market_time(time_s, zone).date().replace(day=1)
    following = (first + timedelta(days=31)).replace(day=1)
    return day_span(first, zone)[0], day_span(following, zone)[0]


def hour_of(time_s: int) -> tuple[int, int]:
    return time_s - time_s % 3600, time_s - time_s % 3600 + 3600
