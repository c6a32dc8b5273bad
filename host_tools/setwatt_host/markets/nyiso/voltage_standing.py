"""What failures cost a supplier of voltage support, and when they disqualify it (manual, 3.4)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta

from setwatt_host.markets.clock import day_span, market_time
from setwatt_host.markets.nyiso.log import Entry, Event
from setwatt_host.readers import EASTERN

WINDOW_DAYS = CLEAN_DAYS = 30
# The failures within the window that disqualify: days of the first kind, occasions of the second.
MOST_FAILURES = {Event.VOLTAGE_FAILURE: 3, Event.CONTINGENCY_FAILURE: 2}
SECOND_CONTINGENCY_MONTHS = 3


@dataclass
class Standing:
    forfeits: list[tuple[int, int]] = field(default_factory=list)
    """The time of each penalty, and the months of payment that it takes."""
    unpaid: list[tuple[int, float]] = field(default_factory=list)
    """From each disqualification until payment is due again, which may be never."""


def standing(history: Iterable[Entry]) -> Standing:
    """From the failures of both kinds and the passed tests."""
    result = Standing()
    failed: dict[Event, list[date]] = {event: [] for event in MOST_FAILURES}
    for time_s, _, event, _ in sorted(history):
        day = market_time(time_s).date()
        if result.unpaid and time_s < result.unpaid[-1][1]:
            # Only a unit that is being paid is penalized. A failure starts the clean days anew.
            since_s, until_s = result.unpaid[-1]
            if (event is Event.CAPABILITY_TEST) == (until_s == math.inf):
                last_day = day + timedelta(CLEAN_DAYS)
                result.unpaid[-1] = since_s, day_span(last_day, EASTERN)[1]
        elif event in failed:
            recent = [each for each in failed[event] if (day - each).days < WINDOW_DAYS]
            is_steady = event is Event.VOLTAGE_FAILURE
            if is_steady and day in recent:
                continue
            months = SECOND_CONTINGENCY_MONTHS if recent and not is_steady else 1
            result.forfeits.append((time_s, months))
            failed[event] = [*recent, day]
            if len(failed[event]) >= MOST_FAILURES[event]:
                result.unpaid.append((time_s, math.inf))
    return result
