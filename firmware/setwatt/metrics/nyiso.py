"""NYISO's performance index and AAUCE over each five minutes. nyiso.md gives the rules."""

from setwatt.metrics.envelope import SCAN_S, Envelope
from setwatt.metrics.meter import PPM, Recent, Scorer, decimal_text, divide
from setwatt.telemetry.record import READING_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure

INTERVAL_S = 300
CHECK_S = 30
GRACE_PPM = 100_000
_HISTORY = CHECK_S // READING_SECONDS + 1
_CHECKS_PER_MINUTE = 60 // CHECK_S


class NyisoIndex(Scorer):
    kind = "nyiso"
    label = "Performance index"
    score_name = "index_ppm"

    def __init__(self, terms: "Terms") -> None:
        super().__init__(INTERVAL_S)
        self.recent = Recent(CHECK_S)
        self._response_kw_per_min = terms["response_kw_per_min"]
        self._envelope = Envelope(self._response_kw_per_min)
        self._setpoints_kw: "list[int]" = []  # the unbroken run of the past 30 s
        self._setpoint_s = self._scan_s = 0
        self._obliged = False  # to follow the signal, at the latest reading
        self._off_control = False  # though assigned, which costs the whole index

    def begin(self) -> None:
        self._readings = self._regulating = self._assigned = 0
        self._checks = self._over_kw = self._under_kw = 0
        self._scans = self._error_w = 0
        self._before: "tuple[int, int] | None" = None

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        time_s, setpoint_kw, actual_kw = reading.time_s, reading.setpoint_kw, reading.actual_kw
        if setpoint_kw is not None:
            self._remember(time_s, setpoint_kw)
            # A check ends its 30 seconds, so one on the boundary belongs to the closing interval.
            if time_s % CHECK_S == 0 and actual_kw is not None:
                self._check(actual_kw)
        self.advance(time_s, figures)
        self._obliged = reading.regulating and not reading.pickup
        self._off_control = reading.assigned_kw > 0 and not reading.regulating
        if setpoint_kw is None or actual_kw is None:
            self._readings += reading.assigned_kw <= 0  # known not to be regulating all the same
            return
        self._readings += 1
        self._assigned += reading.assigned_kw > 0
        self._regulating += reading.regulating
        if time_s % SCAN_S == 0:
            self._scan(time_s, setpoint_kw, actual_kw, reading.assigned_kw)

    def _remember(self, time_s: int, setpoint_kw: int) -> None:
        if time_s != self._setpoint_s + READING_SECONDS:
            self._setpoints_kw.clear()
        self._setpoint_s = time_s
        self._setpoints_kw.append(setpoint_kw)
        del self._setpoints_kw[:-_HISTORY]

    def _check(self, actual_kw: int) -> None:
        if len(self._setpoints_kw) < _HISTORY:
            return
        over_kw = under_kw = 0
        if self._obliged:
            over_kw = max(0, actual_kw - max(self._setpoints_kw))
            under_kw = max(0, min(self._setpoints_kw) - actual_kw)
            self.recent.add((over_kw + under_kw) * _CHECKS_PER_MINUTE, self._response_kw_per_min)
        elif self._off_control:
            self.recent.add(self._response_kw_per_min, self._response_kw_per_min)
        self._checks += 1
        self._over_kw += over_kw
        self._under_kw += under_kw

    def _scan(self, time_s: int, setpoint_kw: int, actual_kw: int, assigned_kw: int) -> None:
        if time_s != self._scan_s + SCAN_S:
            self._envelope.restart()
        self._scan_s = time_s
        if time_s % INTERVAL_S == 0:
            self._before = self._envelope.oldest()
        error_w = self._envelope.scan(setpoint_kw * 1000, actual_kw * 1000, assigned_kw)
        if error_w is not None and self._obliged:
            self._scans += 1
            self._error_w += error_w

    def values(self) -> "dict[str, int]":
        if not (self._checks and self._assigned):
            return {}
        # The margin of the checks that were made: a missing check is not a passed one.
        margin = self._response_kw_per_min * self._checks
        errors = (self._over_kw + self._under_kw) * _CHECKS_PER_MINUTE
        index_ppm = divide(
            (margin * (PPM + GRACE_PPM) - errors * PPM) * self._regulating, margin * self._readings
        )
        values = {
            "checks": self._checks,
            "index_ppm": max(0, min(PPM, index_ppm)),
            "pce_kw": self._over_kw,
            "nce_kw": self._under_kw,
        }
        if self._scans:
            values["aauce_kw"] = divide(self._error_w, self._scans * 1000)
        if self._before:
            # The modified signal remembers without limit. With its state 30 s before the start,
            # one figure can be checked on its own.
            values["before_w"], values["lead"] = self._before
        return values

    def outlook_ppm(self) -> "int | None":
        score_ppm = self.recent.score_ppm()
        return None if score_ppm is None else min(PPM, score_ppm + GRACE_PPM)

    def summary(self) -> "list[tuple[str, str]]":
        lower_w, upper_w = self._envelope.bounds_w or (None, None)
        return [
            ("Over-generation", decimal_text(self.running("pce_kw"), 1000, " MW")),
            ("Under-generation", decimal_text(self.running("nce_kw"), 1000, " MW")),
            ("AAUCE", decimal_text(self.running("aauce_kw"), 1000, " MW")),
            ("Envelope top", decimal_text(upper_w, PPM, " MW")),
            ("Envelope bottom", decimal_text(lower_w, PPM, " MW")),
        ]
