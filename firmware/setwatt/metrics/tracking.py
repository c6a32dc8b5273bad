"""Tracking error and the setpoint's mileage, by the hour, whatever the ISO."""

from setwatt.metrics.meter import IntervalMeter, decimal_text, divide
from setwatt.telemetry.record import READING_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure

INTERVAL_S = 3600


class Tracking(IntervalMeter):
    kind = "tracking"

    def __init__(self, terms: "Terms") -> None:
        super().__init__(INTERVAL_S)
        self._last_s = self._last_setpoint_kw = 0

    def begin(self) -> None:
        self._readings = self._error_kw = self._mileage_kw = 0

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        self.advance(reading.time_s, figures)
        setpoint_kw = reading.setpoint_kw
        if setpoint_kw is None:
            return
        if reading.time_s == self._last_s + READING_SECONDS:
            self._mileage_kw += abs(setpoint_kw - self._last_setpoint_kw)
        self._last_s, self._last_setpoint_kw = reading.time_s, setpoint_kw
        if reading.actual_kw is not None:
            self._readings += 1
            self._error_kw += abs(reading.actual_kw - setpoint_kw)

    def values(self) -> "dict[str, int]":
        if not self._readings:
            return {}
        return {
            "readings": self._readings,
            "error_kw": divide(self._error_kw, self._readings),
            "mileage_kw": self._mileage_kw,
        }

    def summary(self) -> "list[tuple[str, str]]":
        return [
            ("Mean tracking error", decimal_text(self.running("error_kw"), 1000, " MW")),
            ("Setpoint movement", decimal_text(self.running("mileage_kw"), 1000, " MW")),
        ]
