"""The market days on which a rule set was in force, and how well that is known."""

import math
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from zoneinfo import ZoneInfo

from setwatt_host.markets.clock import day_span


class Evidence(StrEnum):
    SOURCE = "source"
    SECOND_HAND = "second-hand"
    RECONSTRUCTED = "reconstructed"


@dataclass(frozen=True)
class InForce:
    """Both days are included. None is no known bound."""

    first: date | None
    last: date | None
    evidence: Evidence
    afterwards: str = ""
    """A sentence on what followed the last day, where no rule set covers it."""
    before: str = ""

    def span_s(self, zone: ZoneInfo) -> tuple[float, float]:
        return (
            day_span(self.first, zone)[0] if self.first else -math.inf,
            day_span(self.last, zone)[1] if self.last else math.inf,
        )

    def __str__(self) -> str:
        bounds = (("from", self.first), ("to", self.last))
        return " ".join(f"{word} {day.day} {day:%B %Y}" for word, day in bounds if day)
