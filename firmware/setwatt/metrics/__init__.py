"""A unit's compliance figures, streamed from its records in integers and fixed memory.

Figures are signed and stored: their kinds and the names of their values never change. They rest
on the records and the unit's terms alone, so that the host can compute each of them again.
"""

from setwatt.metrics.meter import PPM, Meter, Reading, Scorer, decimal_text
from setwatt.rule_sets import RULE_SETS
from setwatt.telemetry.record import CLOCK_STEPPED, READING_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure, Record

ALARM = "poor_score"
ALARM_BELOW_PPM = 700_000
CLEAR_FROM_PPM = 800_000


def _meters(terms: "Terms") -> "tuple[Scorer, list[Meter]]":
    """The meter that gives the unit's score, and all of them. Other ISOs' code is not loaded."""
    meters = []
    for path in RULE_SETS[terms["rules"]][1:]:
        module, name = path.split(".")
        meters.append(getattr(__import__(__name__ + "." + module, {}, {}, [name]), name)(terms))
    return next(meter for meter in meters if isinstance(meter, Scorer)), meters


class UnitMetrics:
    def __init__(self, terms: "Terms", journal: "UnitJournal") -> None:
        self._terms = terms
        self._journal = journal
        self._reading = Reading()
        self._scorer, self._meters = _meters(terms)
        self._alarmed = False
        # Each scan asks for the score, which only a record can change.
        self._score_permille: "int | None" = None
        self._is_scored = False

    def add(self, record: "Record") -> "list[Figure]":
        """Take the unit's next record. Returns the figures that it closes."""
        self._is_scored = False
        if record.quality & CLOCK_STEPPED or record.time_s <= self._reading.time_s:
            # As after a restart: what the meters hold belongs to other times.
            self._scorer, self._meters = _meters(self._terms)
        figures: "list[Figure]" = []
        for offset_s in (0, READING_SECONDS):
            self._reading.load(record, offset_s)
            for meter in self._meters:
                meter.add(self._reading, figures)
        if record.assigned_kw <= 0:
            self._scorer.unassigned()
        self._watch_score()
        return figures

    @property
    def score_permille(self) -> "int | None":
        """The score of the open interval so far, or of the one before until that has any."""
        if not self._is_scored:
            score_ppm = self._scorer.score_ppm()
            self._score_permille = None if score_ppm is None else (score_ppm + 500) // 1000
            self._is_scored = True
        return self._score_permille

    def summary(self) -> "list[tuple[str, str]]":
        lines = [
            ("Rules", self._terms["rules"]),
            (self._scorer.label, decimal_text(self._scorer.score_ppm(), PPM)),
            ("Last few minutes", decimal_text(self._scorer.outlook_ppm(), PPM)),
        ]
        for meter in self._meters:
            lines += meter.summary()
        return lines

    def _watch_score(self) -> None:
        """Judge the last few minutes, not the interval so far: that falls too late to be saved."""
        outlook_ppm = self._scorer.outlook_ppm()
        if outlook_ppm is None or outlook_ppm >= CLEAR_FROM_PPM:
            if self._alarmed:
                self._journal.clear(ALARM)
            self._alarmed = False
        elif outlook_ppm < ALARM_BELOW_PPM and not self._alarmed:
            self._alarmed = True
            self._journal.alarm(
                ALARM,
                "the last few minutes score under " + decimal_text(ALARM_BELOW_PPM, PPM) + "; "
                "check that the unit is on control and off its limits, and its ramp and deadband",
            )
