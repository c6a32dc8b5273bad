"""What a unit gave in each of NYISO's pickups. nyiso-reserves.md gives the rules."""

from setwatt.metrics.meter import Meter, decimal_text
from setwatt.telemetry.record import READING_SECONDS, Figure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms

DEADLINE_S = 600
_LABELS = (("call_kw", "at the call"), ("target_kw", "target"), ("deadline_kw", "at the deadline"))


class Pickups(Meter):
    def __init__(self, terms: "Terms") -> None:
        self._time_s = 0
        self._was_called = False
        self._before_kw: "int | None" = None
        self._call_s = 0  # while one is being measured
        self._values: "dict[str, int] | None" = None

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        time_s = reading.time_s
        if time_s != self._time_s + READING_SECONDS:
            self._call_s = 0  # a call or its end may lie in the gap
        elif reading.pickup and not self._was_called:
            self._call_s = time_s
            self._values = {} if self._before_kw is None else {"call_kw": self._before_kw}
        self._time_s, self._was_called, self._before_kw = time_s, reading.pickup, reading.actual_kw
        values = self._values
        if not self._call_s or values is None:
            return
        if not reading.pickup or time_s - self._call_s >= DEADLINE_S:
            if reading.actual_kw is not None:
                values["deadline_kw"] = reading.actual_kw
            figures.append(Figure("pickup", self._call_s, time_s, values))
            self._call_s = 0
        elif reading.setpoint_kw is not None:
            target_kw = values.get("target_kw", reading.setpoint_kw)
            values["target_kw"] = max(target_kw, reading.setpoint_kw)

    def summary(self) -> "list[tuple[str, str]]":
        if self._values is None:
            return [("Pickup", "none yet")]
        left_s = self._call_s + DEADLINE_S - self._time_s
        lines = [("Pickup", "%d s to the deadline" % left_s if self._call_s else "ended")]
        for name, label in _LABELS:
            kw = self._values.get(name)
            lines.append(("Pickup, " + label, "-" if kw is None else decimal_text(kw, 1000, " MW")))
        return lines
