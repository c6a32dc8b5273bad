"""PERFAGC: a unit that follows its setpoint at its response rate, without delay or overshoot.

ISO-NE Manual M-REG, 2.1(2). It starts at the setpoint whenever regulation starts or resumes.
"""

from setwatt.metrics.meter import Recent, Scorer, decimal_text, divide, shortfall_score

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure

SAMPLE_S = 4
# Levels are in fifteenths of a kW, in which a sample's step is the rate in kW a minute exactly.
PER_KW = 60 // SAMPLE_S
# The estimate weighs errors against the regulation asked, but at least a tenth of the assignment.
LEAST_SCALE_DIVISOR = 10


class PerfectAgc(Scorer):
    kind = "perfagc"
    label = "Tracking estimate"
    score_name = "estimate_ppm"
    interval_s = 3600

    def __init__(self, terms: "Terms") -> None:
        super().__init__(self.interval_s)
        self.recent = Recent(SAMPLE_S)
        self._step = terms["response_kw_per_min"]
        self._last_s = self._level = 0

    def begin(self) -> None:
        self._samples = self._service = self._levels = 0
        self._error = self._asked = self._assigned = 0
        self._level_before: "int | None" = None

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        time_s = reading.time_s
        if time_s % SAMPLE_S:
            return
        self.advance(time_s, figures)
        if reading.setpoint_kw is None or reading.actual_kw is None or not reading.regulating:
            return
        target = reading.setpoint_kw * PER_KW
        if time_s == self._last_s + SAMPLE_S:
            if time_s % self._interval_s == 0:
                self._level_before = self._level
            move = max(-self._step, min(self._step, target - self._level))
            self._level += move
            self._service += abs(move)
        else:
            self._level = target
        self._last_s = time_s
        self._samples += 1
        self._levels += self._level
        if reading.basepoint_kw is not None:
            self._weigh_output(reading.actual_kw, reading.basepoint_kw, reading.assigned_kw)

    def _weigh_output(self, actual_kw: int, basepoint_kw: int, assigned_kw: int) -> None:
        error = abs(actual_kw * PER_KW - self._level)
        asked = abs(self._level - basepoint_kw * PER_KW)
        assigned = assigned_kw * PER_KW
        self._error += error
        self._asked += asked
        self._assigned += assigned
        self.recent.add(error, max(asked, assigned // LEAST_SCALE_DIVISOR))

    def values(self) -> "dict[str, int]":
        if not self._samples:
            return {}
        values = {
            "samples": self._samples,
            "service_kw": divide(self._service, PER_KW),
            "mean_kw": divide(self._levels, self._samples * PER_KW),
        }
        if self._assigned:
            scale = max(self._asked * LEAST_SCALE_DIVISOR, self._assigned)
            values["estimate_ppm"] = shortfall_score(self._error * LEAST_SCALE_DIVISOR, scale)
        if self._level_before is not None:
            # PERFAGC remembers without limit. With this, one figure can be checked on its own.
            values["before_w"] = divide(self._level_before * 1000, PER_KW)
        return values

    def summary(self) -> "list[tuple[str, str]]":
        level = self._level if self._samples else None
        return [
            ("PERFAGC", decimal_text(level, PER_KW * 1000, " MW")),
            ("Service", decimal_text(self.running("service_kw"), 1000, " MW")),
        ]


class Every5(PerfectAgc):
    interval_s = 300
