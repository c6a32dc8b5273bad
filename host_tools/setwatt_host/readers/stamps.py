"""Dates and times of day as they are written, before any time zone is applied."""

import re
from dataclasses import dataclass

import numpy as np

from setwatt_host.readers.cells import Bytes, CellError, Cells, Integers
from setwatt_host.readers.zones import ABBREVIATIONS, DAY_MS, HOUR_MS, NO_OFFSET
from setwatt_host.trace import Flags

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARS = range(1970, 2200)
# A spreadsheet's numbers for 1 January 1970, and for the days from 1982 to 2091.
_SERIAL_1970 = 25_569
_SERIALS = range(30_000, 70_000)

# These match shapes, in which every digit is a 9. `first` and `second` are day and month in
# an order that only the whole column can tell.
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
    r"(?P<first>99?)(?P<mark>[-/.])(?P<second>99?)(?P=mark)(?P<year>9999|99)",
    rf"(?P<day>99?)[-\s]{_NAME}[-\s](?P<year>9999|99)",
    rf"{_NAME}\s(?P<day>99?),?\s(?P<year>9999)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
)
_CLOCK = (
    r"(?P<hour>99?)(?::(?P<minute>99)(?::(?P<sec>99)(?:(?:[.,]|:(?=999))(?P<fraction>9{1,3})9*)?)?)?"
    r"(?P<again>[x*])?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|[a-z]{2,3})??\s*(?:(?P<sign>[-+])(?P<zone_hour>99?):?(?P<zone_minute>99)?)?"
)
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<unix_s>9{9,10})(?:\.(?P<fraction>9{1,3})9*)?",
        r"(?P<unix_s>9{10})(?P<fraction>999)",
        r"(?P<serial>9{5})(?:[.,](?P<part>9{1,10})9*)?",
        *(rf"{date}(?:(?:t|,?\s+|:){_CLOCK})?" for date in _DATES),
        rf"(?:h[eb]\s*)?{_CLOCK}",
        r"(?P<hour>99?)[.,](?P<zeros>99?)",
    )
]
_NOT_A_TIME = "is not a date or time. Write it like 2024-04-13 14:05:00 or 4/13/2024 2:05 PM"


@dataclass(frozen=True)
class Stamps:
    """A column of times. Days count from 1970, on the clock that the file uses."""

    day: Integers
    clock_ms: Integers
    # NO_OFFSET where the cell does not give its zone.
    offset_ms: Integers
    has_date: Flags
    # ISO-NE's 02X: the second of the two hours that share a name.
    repeated: Flags
    # The order that was taken for dates like 01/02/2024, if the column does not prove it.
    assumed_order: str | None


def parse_stamps(cells: Cells, date_order: str | None) -> Stamps:
    parts = _Parts(len(cells))
    for shape, rows, codes in cells.by_shape():
        match = next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)
        if match is None:
            raise CellError(rows[0], _problem(shape))
        parts.take(_Digits(match, codes), rows)
    return parts.stamps(date_order)


def _problem(shape: str) -> str:
    if not shape:
        return "is empty, where a time is needed. Give the row its time, or delete the row"
    if re.fullmatch(r"99:99\.9", shape):
        return (
            "has lost its date and hour, which this file cannot give back. Export it again, "
            "with the column formatted as yyyy-mm-dd hh:mm:ss"
        )
    return _NOT_A_TIME


class _Digits:
    """The fields of cells that all have one shape."""

    def __init__(self, match: re.Match[str], codes: Bytes) -> None:
        self._match = match
        self.groups = {name: text.lower() for name, text in match.groupdict().items() if text}
        self._codes = codes

    def number(self, name: str) -> Integers:
        value = np.zeros(len(self._codes), dtype=np.int64)
        if name in self.groups:
            start, end = (len(self._match.string[:at].encode()) for at in self._match.span(name))
            for place in range(start, end):
                value = value * 10 + (self._codes[:, place] - ord("0"))
        return value


class _Parts:
    def __init__(self, count: int) -> None:
        self.year = np.full(count, _YEARS[0], dtype=np.int16)
        self.month, self.day = np.ones((2, count), dtype=np.int16)
        self.clock_ms = np.zeros(count, dtype=np.int64)
        self.offset_ms = np.full(count, NO_OFFSET)
        self.has_date, self.repeated, self.unordered = np.zeros((3, count), dtype=np.bool_)
        self.customary_order = "mdy"

    def take(self, digits: _Digits, rows: Integers) -> None:
        self.clock_ms[rows] = digits.number("fraction") * 10 ** (
            3 - len(digits.groups.get("fraction", ""))
        )
        if "unix_s" in digits.groups:
            self.clock_ms[rows] += digits.number("unix_s") * 1000
            self.offset_ms[rows] = 0
            self.has_date[rows] = True
        if "serial" in digits.groups:
            self._take_day_number(digits, rows)
        if "year" in digits.groups:
            self._take_date(digits, rows)
        if "hour" in digits.groups:
            self._take_clock(digits, rows)
            self._take_zone(digits, rows)

    def _take_day_number(self, digits: _Digits, rows: Integers) -> None:
        serial = digits.number("serial")
        if (wrong := (serial < _SERIALS[0]) | (serial > _SERIALS[-1])).any():
            raise CellError(rows[wrong.argmax()], _NOT_A_TIME)
        step_ms = DAY_MS / 10 ** len(digits.groups.get("part", ""))
        clock_ms = digits.number("part") * step_ms
        # Decimals of a day seldom hit a second, so one that they cannot tell apart is meant.
        second_ms = clock_ms.round(-3)
        clock_ms = np.where(np.abs(clock_ms - second_ms) <= step_ms, second_ms, clock_ms.round())
        self.clock_ms[rows] = (serial - _SERIAL_1970) * DAY_MS + clock_ms
        self.has_date[rows] = True

    def _take_date(self, digits: _Digits, rows: Integers) -> None:
        groups = digits.groups
        self.has_date[rows] = True
        self.year[rows] = digits.number("year") + (2000 if len(groups["year"]) == 2 else 0)
        if "first" in groups:
            self.month[rows], self.day[rows] = digits.number("first"), digits.number("second")
            self.unordered[rows] = True
            self.customary_order = "dmy" if groups["mark"] == "." else "mdy"
            return
        self.day[rows] = digits.number("day")
        named = "name" in groups
        self.month[rows] = _MONTHS.index(groups["name"]) + 1 if named else digits.number("month")

    def _take_clock(self, digits: _Digits, rows: Integers) -> None:
        hour, minute, second = map(digits.number, ("hour", "minute", "sec"))
        # 24:00 ends a day, and hour 25 ends the long one.
        wrong = (minute > 59) | (second > 59) | (hour > 25) | ((hour > 23) & (minute + second > 0))
        wrong |= digits.number("zeros") > 0
        if half := digits.groups.get("half"):
            wrong |= hour > 12
            hour = hour % 12 + (12 if half == "p" else 0)
        if wrong.any():
            raise CellError(rows[wrong.argmax()], "is not a time of day. Correct it")
        self.clock_ms[rows] += ((hour * 60 + minute) * 60 + second) * 1000
        self.repeated[rows] = "again" in digits.groups

    def _take_zone(self, digits: _Digits, rows: Integers) -> None:
        zone = digits.groups.get("zone", "").upper()
        if zone and zone not in ABBREVIATIONS:
            raise CellError(rows[0], "has a zone that is not known. Write an offset such as -05:00")
        if sign := digits.groups.get("sign"):
            minutes = digits.number("zone_hour") * 60 + digits.number("zone_minute")
            if (wrong := minutes > 14 * 60).any():
                raise CellError(rows[wrong.argmax()], _NOT_A_TIME)
            self.offset_ms[rows] = minutes * (60_000 if sign == "+" else -60_000)
        elif zone:
            self.offset_ms[rows] = ABBREVIATIONS[zone] * HOUR_MS

    def stamps(self, date_order: str | None) -> Stamps:
        order, assumed = (date_order, False) if date_order else self._date_order()
        day, valid = self._days(order)
        if not valid.all():
            row = valid.argmin()
            how = f" as {'month/day' if order == 'mdy' else 'day/month'}/year"
            raise CellError(row, f"is not a date{how if self.unordered[row] else ''}. Correct it")
        # Unix times and day numbers have their days in the clock.
        days = np.where(self.clock_ms > 2 * DAY_MS, self.clock_ms // DAY_MS, 0)
        return Stamps(
            day + days,
            self.clock_ms - days * DAY_MS,
            self.offset_ms,
            self.has_date,
            self.repeated,
            order if assumed else None,
        )

    def _date_order(self) -> tuple[str, bool]:
        """The order of day and month, and whether it is only assumed."""
        first, second = self.month[self.unordered], self.day[self.unordered]
        if (first > 12).any() or (second > 12).any() or (first == second).all():
            return ("dmy" if (first > 12).sum() > (second > 12).sum() else "mdy"), False
        # The days of a file follow one another, so the wrong order spreads them over months.
        return min(
            ("mdy", "dmy"),
            key=lambda order: (int(np.ptp(self._days(order)[0])), order != self.customary_order),
        ), True

    def _days(self, order: str) -> tuple[Integers, Flags]:
        swap = self.unordered & (order == "dmy")
        month, day = np.where(swap, self.day, self.month), np.where(swap, self.month, self.day)
        valid = (self.year >= _YEARS[0]) & (self.year <= _YEARS[-1]) & (month >= 1) & (month <= 12)
        months = np.where(valid, (self.year - _YEARS[0]) * 12 + month - 1, 0)
        starts = np.arange(months.max(initial=0) + 2).astype("M8[M]").astype("M8[D]").astype(int)
        days = starts[months] + day - 1
        return days, valid & (day >= 1) & (days < starts[months + 1])
