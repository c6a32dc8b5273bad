"""What scoring and settlement return, in one shape for every rule set. None is never zero."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from setwatt_host.markets.money import NOTHING
from setwatt_host.readers.zones import EASTERN


class Remark(StrEnum):
    """Why an interval's figures are missing, or are less than the whole story."""

    NO_DATA = "no data"
    PARTIAL = "partial"
    UNASSIGNED = "unassigned"
    NO_SCORE = "no score"
    PROVISIONAL = "provisional"
    FEW_WINDOWS = "few windows"
    NO_PRICE = "no price"
    NO_MILEAGE = "no mileage"
    RATIO_ASSUMED = "ratio assumed"
    NO_INPUT = "no input"
    UNPAID = "unpaid"
    PICKUP = "pickup"
    ESTIMATE = "estimate"
    INVALID_OFFER = "invalid offer"
    OFF_CURVE = "off curve"
    PART_PRICE = "part price"
    NO_AWARD = "no award"
    OFF_CONTROL = "off control"
    K_ASSUMED = "k assumed"
    NO_BASEPOINT = "no basepoint"
    OFFLINE = "offline"
    KILOWATTS = "not in MW"
    OFFSET = "setpoint is an offset"
    WRONG_BASEPOINT = "wrong basepoint"
    OUT_OF_BAND = "out of band"
    IDLE = "idle at zero"
    NOT_COUNTED = "not counted"
    DEVIATED = "deviated"
    HELPED_FREQUENCY = "helped frequency"
    UNDER_LOW_LIMIT = "under low limit"
    EXCUSED = "excused"
    NO_FREQUENCY = "no frequency"
    EVEN_PRICE = "even price"
    CALLED = "called"
    OVER_LIMIT = "over limit"
    NO_VERDICT = "no verdict"
    FAILED = "failed"
    DISQUALIFIED = "disqualified"
    AVR_OFF = "AVR off"
    NO_MONTH = "no earlier month"


# These put the trace itself in doubt, so they head a result.
DOUBTS = {
    Remark.OFFLINE: (
        "the output stays at 0 MW, away from the basepoint or with no signal, so the unit was "
        "taken to be offline and off control, and earns nothing for performance. If it ran, check "
        "the output's column; if it is storage at rest, give --storage"
    ),
    Remark.KILOWATTS: (
        "the readings or the assignment are far too large to be MW, so they are not priced. If a "
        "column is in kW, say so in its heading, as in 'Actual (kW)'"
    ),
    Remark.OFFSET: (
        "the setpoint stays near 0 and the output does not, so it looks like a regulation offset, "
        "and is not priced. Give the whole setpoint: the basepoint plus the offset"
    ),
    Remark.WRONG_BASEPOINT: (
        "the setpoint is mostly far outside basepoint ± assignment, so a score that rests on them "
        "is not priced. Check the basepoint and the assignment, and that the unit was online"
    ),
    Remark.OUT_OF_BAND: (
        "the setpoint is at times far outside basepoint ± assignment, which distorts score and "
        "mileage. Check the basepoint and the assignment of those times"
    ),
    Remark.IDLE: (
        "the setpoint stays at exactly 0 MW and the output near it, which is paid as a unit that "
        "follows. If it was offline, give its --low-mw or set on_control to 0; if it is storage at "
        "rest, give --storage"
    ),
}
MEANINGS = {
    Remark.NO_DATA: "there is no good reading, so no figure that needs one",
    Remark.PARTIAL: "readings are missing or bad; the figures are for the covered time only",
    Remark.UNASSIGNED: "no regulation was assigned",
    Remark.NO_SCORE: (
        "there are too few unbroken readings; PJM's hourly score needs ten minutes of them"
    ),
    Remark.PROVISIONAL: (
        "the trace or the assignment does not run to ten minutes after the hour, so accuracy and "
        "delay rest on fewer than 360 windows"
    ),
    Remark.FEW_WINDOWS: (
        "accuracy and delay rest on under half of the covered time, since a window needs "
        "ten minutes without a gap"
    ),
    Remark.NO_PRICE: "a price is missing for all or part of it; what needs it is not in the total",
    Remark.NO_MILEAGE: (
        "the files have no mileage ratio or RegA mileage for it, so its performance credit is not "
        "in the total; give that hour's, or --mileage-ratio"
    ),
    Remark.RATIO_ASSUMED: (
        "the mileage ratio is taken as 1, and the performance credit is in proportion to it; a "
        "RegD unit's is usually several times that. Give --mileage-ratio, or add a file of ratios, "
        "or before pjm-2025 of RegA's mileage, with another --prices"
    ),
    Remark.NO_INPUT: (
        "a bid, a basepoint or a figure of the ISO's is missing; what needs it is not in the total"
    ),
    Remark.UNPAID: "the score is too low to be paid",
    Remark.PICKUP: "a pickup set the real-time price to 0 while it lasted",
    Remark.ESTIMATE: "the score is setwatt's own tracking estimate, not the ISO's",
    Remark.INVALID_OFFER: "the regulating range or the response rate is under ISO-NE's minimum",
    Remark.OFF_CURVE: "the bid curve does not reach the output; what needs it is not in the total",
    Remark.PART_PRICE: (
        "the prices cover the readings but not their whole hour, so the mean of that part stands "
        "in for the hour's"
    ),
    Remark.NO_AWARD: (
        "the awards have no MW for all or part of it; what needs them is not in the total. Where "
        "nothing was sold, give a row of 0"
    ),
    Remark.OFF_CONTROL: "the unit was assigned but off control, and that time scores 0",
    Remark.K_ASSUMED: "storage is paid at K = 1, and the K that was measured is lower",
    Remark.NO_BASEPOINT: "without a basepoint, its ramps count as movement, and are paid as such",
    Remark.NOT_COUNTED: (
        "the set point is under the low limit, or one of the --conditions held, so the monthly "
        "report leaves it out"
    ),
    Remark.DEVIATED: "the output is outside ERCOT's tolerance about the set point",
    Remark.HELPED_FREQUENCY: (
        "the deviation helped against a frequency error of over 0.05 Hz, and is not charged"
    ),
    Remark.UNDER_LOW_LIMIT: "the set point is under the low limit, so no deviation is charged",
    Remark.EXCUSED: "one of the --conditions held, so no deviation is charged",
    Remark.NO_FREQUENCY: (
        "the frequency is missing for all or part of it, so a deviation is charged that it might "
        "have excused"
    ),
    Remark.EVEN_PRICE: (
        "the real-time award changes within it, and is paid at the 15-minute price "
        "(reconstructed). For ERCOT's award-weighted price, add the prices by SCED interval"
    ),
    Remark.CALLED: "a pickup was called",
    Remark.OVER_LIMIT: "the awards are more than the unit may be scheduled for",
    Remark.NO_VERDICT: (
        "a pickup or a request for MVAr could not be judged; its penalty is not in the total"
    ),
    Remark.FAILED: "the unit failed to give voltage support",
    Remark.DISQUALIFIED: "the unit is not paid, after a failure",
    Remark.AVR_OFF: "the voltage regulator was out of automatic, which has no price",
    Remark.NO_MONTH: (
        "the penalty is what earlier months paid, and is not in the total. Give each as a "
        "voltage_payment in --log, or add --capacity-contract"
    ),
}


def explain_remarks(
    remarks: Sequence[Iterable[Remark]], meanings: Mapping[Remark, str] = MEANINGS
) -> tuple[str, ...]:
    """A line for each remark that occurs, given each interval's remarks."""
    counts = Counter(remark for interval in remarks for remark in interval)
    return tuple(
        f"{remark[0].upper()}{remark[1:]} ({counts[remark]} of {len(remarks)} intervals): {text}."
        for remark, text in meanings.items()
        if counts[remark]
    )


@dataclass(frozen=True)
class Result:
    rules: str
    """The rule sets that were used, with commas between them."""
    caveat: str
    """One line on what rests on a reconstructed rule."""
    _: KW_ONLY
    out_of_force: str = ""
    """Says so, if the rules were not in force on all of the dates."""
    doubts: tuple[str, ...] = ()
    """What else to know before trusting the figures."""
    zone: ZoneInfo = EASTERN

    @property
    def warnings(self) -> tuple[str, ...]:
        """They also begin the notes."""
        return (self.out_of_force, *self.doubts) if self.out_of_force else self.doubts

    @property
    def headline(self) -> str:
        return f"{self.out_of_force} {self.caveat}".strip()

    @property
    def preface(self) -> dict[str, Any]:
        """These fields, for a result that is made from this one."""
        return {each.name: getattr(self, each.name) for each in fields(Result)}


@dataclass(frozen=True, slots=True)
class ScoredInterval:
    start_s: int
    end_s: int
    score: float | None
    mileage: float | None
    """PJM: in assignments. NYISO: instructed MW of movement. ISO-NE: service MW."""
    mw: float | None
    """The regulation provided, as a mean over the covered time."""
    coverage: float
    """The share of the interval's readings that are there and good."""
    details: Mapping[str, float | None]
    """The rule set's own figures, such as accuracy or aauce_mw."""
    remarks: tuple[Remark, ...]
    rules: str = ""

    @property
    def covered_hours(self) -> float:
        return (self.end_s - self.start_s) * self.coverage / 3600


class Summary(NamedTuple):
    """A table that a rule set draws from all its intervals. A float in it is a share."""

    name: str
    title: str
    headings: Mapping[str, str]
    rows: Sequence[Mapping[str, str | int | float | None]]
    basis: str = ""


@dataclass(frozen=True)
class Scores(Result):
    intervals: Sequence[ScoredInterval]
    notes: tuple[str, ...]
    summaries: Sequence[Summary] = ()

    @property
    def score(self) -> float | None:
        """The mean of the intervals' scores, each weighted by its covered time."""
        return self._mean([i.score for i in self.intervals])

    @property
    def mw(self) -> float | None:
        return self._mean([i.mw for i in self.intervals])

    def _mean(self, values: Sequence[float | None]) -> float | None:
        pairs = zip(values, self.intervals, strict=True)
        known = [(value, i.covered_hours) for value, i in pairs if value is not None]
        hours = sum(weight for _, weight in known)
        return sum(value * weight for value, weight in known) / hours if hours else None

    @property
    def coverage(self) -> float:
        return _share_of_time(self.intervals, self.intervals)


@dataclass(frozen=True, slots=True)
class SettledInterval:
    start_s: int
    end_s: int
    mw: Decimal | None
    score: Decimal | None
    """The factor that the pay was scaled by."""
    mileage: Decimal | None
    coverage: float
    prices: Mapping[str, Decimal | None]
    details: Mapping[str, Decimal | None]
    """Other quantities in the formulas, such as mileage_ratio."""
    items: Mapping[str, Decimal | None]
    """Dollars to the unit's owner; a charge is negative. None could not be worked out."""
    amount: Decimal | None
    """The sum of the items that are known. None if the only ones known are zero."""
    perfect_amount: Decimal | None
    """What those items would have come to at a perfect score."""
    remarks: tuple[Remark, ...]
    rules: str = ""

    @property
    def complete(self) -> bool:
        return all(amount is not None for amount in self.items.values())


@dataclass(frozen=True)
class Settlement(Result):
    intervals: Sequence[SettledInterval]
    """All have the same names of prices, details and items."""
    notes: tuple[str, ...]
    parts: Sequence["Settlement"] = ()
    """Each service's own settlement, if this one is of several."""

    @property
    def total(self) -> Decimal:
        return sum((i.amount for i in self.intervals if i.amount is not None), NOTHING)

    @property
    def perfect_total(self) -> Decimal:
        return sum((i.perfect_amount or NOTHING for i in self.intervals), NOTHING)

    @property
    def lost_to_performance(self) -> Decimal:
        return self.perfect_total - self.total

    @property
    def item_totals(self) -> dict[str, Decimal | None]:
        """None for an item that is known in no interval."""
        totals: dict[str, Decimal | None] = {}
        for name in self.intervals[0].items if self.intervals else ():
            known = [amount for i in self.intervals if (amount := i.items[name]) is not None]
            totals[name] = sum(known, NOTHING) if known else None
        return totals

    @property
    def coverage(self) -> float:
        """The share of the time that has good readings, and every item worked out."""
        return _share_of_time([i for i in self.intervals if i.complete], self.intervals)


def _share_of_time(
    counted: Sequence[ScoredInterval | SettledInterval],
    whole: Sequence[ScoredInterval | SettledInterval],
) -> float:
    whole_s = sum(i.end_s - i.start_s for i in whole)
    return sum((i.end_s - i.start_s) * i.coverage for i in counted) / whole_s if whole_s else 0.0


class Cleared(NamedTuple):
    caveat: str
    prices: Mapping[str, Decimal]
    shortfall_mw: Decimal
    offers: Sequence[Mapping[str, Any]]
    notes: Sequence[str]
