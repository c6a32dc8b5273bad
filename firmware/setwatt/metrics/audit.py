"""ISO-NE's qualifying measurement intervals (Manual M-REG, 2.3). isone.md gives the rules."""

from setwatt.metrics.meter import Meter, decimal_text, divide
from setwatt.metrics.perfagc import SAMPLE_S
from setwatt.telemetry.record import Figure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms

KIND = "isone-audit"
CAPABILITY_MINUTES = 5
HOLD_S = 300
LONGEST_S = 1800
DEADBAND_DIVISOR = 20  # "reasonably close" is a twentieth of the capability


class _Trial:
    """An interval that has begun, and may yet qualify."""

    def __init__(self, start_s: int, actual_kw: int, direction: int, offered_kw: int) -> None:
        self.start_s = start_s
        self._origin_kw = actual_kw
        self._direction = direction
        self._offered_kw = offered_kw
        self._moved_kw = 0
        self._rate_kw_per_min: "int | None" = None
        self._end_s = 0

    def holds(self, time_s: int, setpoint_kw: int) -> bool:
        asked_kw = (setpoint_kw - self._origin_kw) * self._direction
        return time_s - self.start_s >= HOLD_S or asked_kw >= self._offered_kw

    def add(self, time_s: int, setpoint_kw: int, actual_kw: int) -> "Figure | None":
        elapsed_s = time_s - self.start_s
        close = abs(setpoint_kw - actual_kw) * DEADBAND_DIVISOR <= self._offered_kw
        if not self._end_s and (close or elapsed_s >= LONGEST_S):
            self._end_s = time_s
        if elapsed_s <= HOLD_S:
            moved_kw = (actual_kw - self._origin_kw) * self._direction
            self._moved_kw = max(self._moved_kw, moved_kw)
            arrived = close or moved_kw >= self._offered_kw or elapsed_s == HOLD_S
            if self._rate_kw_per_min is None and arrived:
                self._rate_kw_per_min = divide(self._moved_kw * 60, elapsed_s)
        if elapsed_s < HOLD_S or not self._end_s:
            return None
        values = {
            "offered_kw": self._offered_kw,
            "observed_kw": self._moved_kw,
            "rate_kw_per_min": self._rate_kw_per_min,
        }
        return Figure(KIND, self.start_s, self._end_s, values)


class Audit(Meter):
    def __init__(self, terms: "Terms") -> None:
        self._low_kw = terms["low_kw"]
        self._high_kw = terms["high_kw"]
        self._most_kw: int = min(
            CAPABILITY_MINUTES * terms["response_kw_per_min"], (self._high_kw - self._low_kw) // 2
        )
        self._sample_s = 0
        self._near_s = 0  # when the setpoint was last within the capability of the output
        self._trial: "_Trial | None" = None
        self._count = 0
        self._latest: "dict[str, int]" = {}

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        time_s, setpoint_kw, actual_kw = reading.time_s, reading.setpoint_kw, reading.actual_kw
        if time_s % SAMPLE_S or setpoint_kw is None or actual_kw is None:
            return
        if not (reading.regulating and self._low_kw <= actual_kw <= self._high_kw):
            return
        trial = self._trial
        if time_s != self._sample_s + SAMPLE_S or not (trial and trial.holds(time_s, setpoint_kw)):
            trial = None
        self._sample_s = time_s

        offered_kw = min(self._most_kw, reading.assigned_kw)
        if trial:
            figure = trial.add(time_s, setpoint_kw, actual_kw)
            if figure:
                figures.append(figure)
                self._count += 1
                self._latest = figure.values
                trial = None
        elif abs(setpoint_kw - actual_kw) >= offered_kw and time_s == self._near_s + SAMPLE_S:
            trial = _Trial(time_s, actual_kw, 1 if setpoint_kw > actual_kw else -1, offered_kw)
        if abs(setpoint_kw - actual_kw) < offered_kw:
            self._near_s = time_s
        self._trial = trial

    def summary(self) -> "list[tuple[str, str]]":
        latest = self._latest
        return [
            ("Audit intervals", str(self._count)),
            ("Observed capability", decimal_text(latest.get("observed_kw"), 1000, " MW")),
            ("Observed rate", decimal_text(latest.get("rate_kw_per_min"), 1000, " MW/min")),
        ]
