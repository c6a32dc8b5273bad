"""ERCOT's GREDP, or ESREDP for storage, over each five minutes. ercot.md gives the rules."""

from setwatt.metrics.meter import PPM, Scorer, decimal_text, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure

_NOMINAL_MHZ = 60_000
_PLAUSIBLE_MHZ = 3000
# From this many readings on, the open interval says more about the unit than the one before.
_TELLING = 90


class Deployment(Scorer):
    kind = "ercot"

    def __init__(self, terms: "Terms") -> None:
        super().__init__(300)
        self._storage = storage = terms["storage"]
        self._low_kw = terms["low_kw"]
        self._capacity_kw = terms.get("responsive_kw", terms["high_kw"] - storage * self._low_kw)
        self._deadband_mhz = terms["governor_deadband_mhz"]
        # From the edge of the deadband to where the governor asks for the whole capacity.
        self._full_uhz = 60 * terms["droop_ppm"] - 1000 * self._deadband_mhz
        self._outlook_ppm: "int | None" = None

    def begin(self) -> None:
        self._readings = self._setpoint_kw = self._actual_kw = self._shortage_mhz = 0
        self._judge(self.closed)

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        self.advance(reading.time_s, figures)
        if reading.setpoint_kw is None or reading.actual_kw is None:
            return
        shortage_mhz = _NOMINAL_MHZ - (reading.frequency_mhz or 0)
        if abs(shortage_mhz) > _PLAUSIBLE_MHZ:
            return
        self._readings += 1
        self._setpoint_kw += reading.setpoint_kw
        self._actual_kw += reading.actual_kw
        if shortage_mhz > self._deadband_mhz:
            self._shortage_mhz += shortage_mhz - self._deadband_mhz
        elif shortage_mhz < -self._deadband_mhz:
            self._shortage_mhz += shortage_mhz + self._deadband_mhz
        if self._readings == _TELLING:
            self._judge(self.values())

    def values(self) -> "dict[str, int]":
        readings, full = self._readings, self._full_uhz
        if not readings:
            return {}
        # Sums of kW, times `full`, so that nothing is rounded before the end.
        response = 1000 * self._shortage_mhz * self._capacity_kw
        error = abs((self._actual_kw - self._setpoint_kw) * full - response)
        asked = abs(self._setpoint_kw) * full
        tolerance = max(asked // 100, readings * full * 1000) * (3 if self._storage else 5)
        values = {
            "readings": readings,
            "asp_kw": divide(self._setpoint_kw, readings),
            "atg_kw": divide(self._actual_kw, readings),
            "aepfr_kw": divide(response, readings * full),
            "gredp_kw": divide(error, readings * full),
            "score_ppm": divide(tolerance * PPM, max(error, tolerance)),
        }
        if asked:
            values["gredp_ppm"] = divide(error * PPM, asked)
        return values

    def _judge(self, values: "dict[str, int]") -> None:
        is_counted = values and values["asp_kw"] >= self._low_kw
        self._outlook_ppm = values["score_ppm"] if is_counted else None

    def outlook_ppm(self) -> "int | None":
        return self._outlook_ppm

    def unassigned(self) -> None:
        """ERCOT holds a unit to its set point whether or not it regulates."""

    def summary(self) -> "list[tuple[str, str]]":
        name = "ESREDP" if self._storage else "GREDP"
        values = self.values() or self.closed
        return [
            (name, decimal_text(values.get("gredp_kw"), 1000, " MW")),
            (name + " of set point", decimal_text(values.get("gredp_ppm"), 10_000, " %")),
            ("Governor response due", decimal_text(values.get("aepfr_kw"), 1000, " MW")),
        ]
