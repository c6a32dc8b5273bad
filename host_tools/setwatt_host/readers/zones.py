"""From a wall clock to UTC, through the hour that spring skips and the one that autumn repeats."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from setwatt_host.readers.cells import CellError, Integers
from setwatt_host.trace import Flags

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
NO_OFFSET = DAY_MS
EASTERN = ZoneInfo("America/New_York")
CENTRAL = ZoneInfo("America/Chicago")
# Hours from UTC, as North America uses these names.
ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6}
ABBREVIATIONS |= {"MDT": -6, "MST": -7, "PDT": -7, "PST": -8}

_PREVAILING = {"EASTERN": "New_York", "CENTRAL": "Chicago"}
_PREVAILING |= {"MOUNTAIN": "Denver", "PACIFIC": "Los_Angeles"}
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?")
_EPOCH = datetime(1970, 1, 1)
# Every zone changes its clocks on a quarter hour.
_QUARTER_MS = HOUR_MS // 4
# So many times do not fall into order by chance.
_ENOUGH_FOR_ORDER = 12


def find_zone(name: str) -> tzinfo | None:
    """A zone from a name like America/Chicago, Central, EPT, EST or -05:00."""
    name = "".join(name.split()).upper().replace("\u2212", "-")
    for word, city in _PREVAILING.items():
        if name in (word, word + "TIME", word[0] + "PT", word[0] + "T"):
            return ZoneInfo("America/" + city)
    if name in ABBREVIATIONS:
        return timezone(timedelta(hours=ABBREVIATIONS[name]))
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    known = _zone_names().get(name) if name else None
    return ZoneInfo(known) if known else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}


def offsets_ms(wall_ms: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Each time's offset before and after a change of the clocks. Away from one, they agree."""
    # Rows come in runs of one quarter hour, and finding those is far quicker than sorting all.
    starts = np.flatnonzero(np.diff(wall_ms // _QUARTER_MS, prepend=-1 << 40))
    lengths = np.diff(starts, append=len(wall_ms))
    quarters, inverse = np.unique(wall_ms[starts] // _QUARTER_MS, return_inverse=True)
    walls = [_EPOCH + timedelta(milliseconds=q * _QUARTER_MS) for q in quarters.tolist()]

    def offsets(fold: int) -> Integers:
        found = (zone.utcoffset(wall.replace(fold=fold)) or timedelta() for wall in walls)
        found_ms = np.array([offset // timedelta(milliseconds=1) for offset in found], int)
        return found_ms[inverse].repeat(lengths)

    return offsets(0), offsets(1)


def to_utc_ms(wall_ms: Integers, zone: tzinfo, repeated: Flags, flag: str) -> Integers:
    """`repeated` marks the rows known to be in the second pass of autumn's repeated hour."""
    before, after = offsets_ms(wall_ms, zone)
    if (skipped := before < after).any():
        raise CellError(
            skipped.argmax(),
            f"never happened in {zone}: the clocks went forward. If the row only pads that day, "
            f"delete it. {_other_zone(flag, before[skipped.argmax()])}",
        )
    twice = before > after
    second = repeated.copy()
    for day in np.unique(wall_ms[twice] // DAY_MS):
        that_day = wall_ms // DAY_MS == day
        rows = np.flatnonzero(twice & that_day)
        if repeated[rows].any():
            continue
        passes = _second_pass(wall_ms, rows, wall_ms[~twice])
        if passes is None and len(np.unique(wall_ms[that_day & ~twice])) >= _ENOUGH_FOR_ORDER:
            # Exports that were joined may overlap, or be out of order, on other days.
            passes = _second_pass(wall_ms, rows, wall_ms[that_day & ~twice])
        if passes is None:
            raise CellError(
                rows[0],
                f"happened twice in {zone}, when the clocks went back, and the order of the rows "
                "does not tell which this is. Export the times in UTC or with their offsets. "
                + _other_zone(flag, after[rows[0]]),
            )
        second[rows] = passes
    return wall_ms - np.where(second, after, before)


def _other_zone(flag: str, standard_ms: int) -> str:
    standard = timezone(timedelta(milliseconds=int(standard_ms)))
    return (
        "Only if the clock behind this file ignores daylight saving all summer, name its zone, "
        f"such as {flag} {standard} or {flag} UTC: that moves every summer time"
    )


def _second_pass(wall_ms: Integers, rows: Integers, others_ms: Integers) -> Flags | None:
    """Which of `rows` come after the clocks went back, if the file's order shows it."""
    steps = np.diff(others_ms)
    if (steps < 0).any() and (steps > 0).any():
        return None
    if (steps < 0).any():
        passes = _second_pass(wall_ms[::-1], len(wall_ms) - 1 - rows[::-1], others_ms[::-1])
        return None if passes is None else passes[::-1]
    hour_ms = wall_ms[rows]
    position = np.arange(len(rows))
    back = np.flatnonzero(np.diff(hour_ms) < 0)
    if len(back) == 1:
        return position > int(back[0])
    if len(back):
        return None
    # A file that only ends, or only begins, within the hour.
    earlier, later = (others_ms < hour_ms[0]).any(), (others_ms > hour_ms[0]).any()
    rows_per_time = max(1, len(others_ms) // max(1, len(np.unique(others_ms))))
    if hour_ms[0] == hour_ms[-1] and len(rows) == 2 * rows_per_time:
        return position >= rows_per_time  # hourly rows
    if earlier != later and len(rows) <= len(np.unique(hour_ms)) * rows_per_time:
        return np.full(len(rows), later)
    return None
