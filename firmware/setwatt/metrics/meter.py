"""What the meters share: the reading, the open interval, and integer arithmetic."""

from setwatt.telemetry import record

PPM = 1_000_000

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.telemetry.record import Figure, Record


def divide(dividend: int, divisor: int) -> int:
    """The nearest integer, a half going up. `divisor` is positive."""
    return (2 * dividend + divisor) // (2 * divisor)


def shortfall_score(error: int, scale: int) -> int:
    """1 - error ÷ scale in ppm, not below 0. Where nothing was asked, any error scores 0."""
    if error >= scale:
        return 0 if error else PPM
    return PPM - divide(error * PPM, scale)


def decimal_text(value: "int | None", per_unit: int, unit: str = "") -> str:
    """`value ÷ per_unit` to three places."""
    if value is None:
        return "none yet"
    whole, thousandths = divmod(divide(abs(value) * 1000, per_unit), 1000)
    return "%s%d.%03d%s" % ("-" if value < 0 else "", whole, thousandths, unit)


class Reading:
    """One half of a record. None is a value that the record marks as missing."""

    def __init__(self) -> None:
        self.time_s = -1
        self.setpoint_kw: "int | None" = None
        self.actual_kw: "int | None" = None
        self.basepoint_kw: "int | None" = None
        self.frequency_mhz: "int | None" = None
        self.assigned_kw = 0
        self.regulating = False
        self.pickup = False

    def load(self, source: "Record", offset_s: int) -> None:
        quality = source.quality
        self.time_s = source.time_s + offset_s
        if offset_s:
            self.setpoint_kw = None if quality & record.NO_SETPOINT_1 else source.setpoint_1_kw
            self.actual_kw = None if quality & record.NO_ACTUAL_1 else source.actual_1_kw
        else:
            self.setpoint_kw = None if quality & record.NO_SETPOINT_0 else source.setpoint_0_kw
            self.actual_kw = None if quality & record.NO_ACTUAL_0 else source.actual_0_kw
        self.basepoint_kw = None if quality & record.NO_BASEPOINT else source.basepoint_kw
        self.frequency_mhz = None if quality & record.NO_FREQUENCY else source.frequency_mhz
        self.assigned_kw = source.assigned_kw
        self.regulating = source.assigned_kw > 0 and bool(source.state & record.ON_CONTROL)
        self.pickup = bool(source.state & record.PICKUP)


class Recent:
    """An error against its scale, both fading so that only the last few minutes count."""

    MEMORY_S = 300
    WARM_UP_S = 180

    def __init__(self, step_s: int) -> None:
        self._step_s = step_s
        self.forget()

    def forget(self) -> None:
        self._error = self._scale = self._seen_s = 0

    def add(self, error: int, scale: int) -> None:
        # Rounded towards zero error, so that an old error fades out altogether.
        kept_s = self.MEMORY_S - self._step_s
        self._error = self._error * kept_s // self.MEMORY_S + error
        self._scale = self._scale * kept_s // self.MEMORY_S + scale
        self._seen_s = min(self._seen_s + self._step_s, self.WARM_UP_S)

    def score_ppm(self) -> "int | None":
        if self._seen_s < self.WARM_UP_S:
            return None
        return shortfall_score(self._error, self._scale)


class Meter:
    def add(self, reading: Reading, figures: "list[Figure]") -> None:
        """Take the next reading, and append the figures that it closes."""
        raise NotImplementedError

    def summary(self) -> "list[tuple[str, str]]":
        raise NotImplementedError


class IntervalMeter(Meter):
    """Makes a figure for each interval of the UTC grid in which it measured anything."""

    kind: str

    def __init__(self, interval_s: int) -> None:
        self._interval_s = interval_s
        self._end_s = 0
        self.closed: "dict[str, int]" = {}
        self.begin()

    def begin(self) -> None:
        """Clear the sums for a new interval."""
        raise NotImplementedError

    def values(self) -> "dict[str, int]":
        """The open interval so far; empty if nothing has been measured."""
        raise NotImplementedError

    def advance(self, time_s: int, figures: "list[Figure]") -> None:
        """Close the open interval, if `time_s` lies beyond it."""
        if time_s >= self._end_s:
            self._close_interval(time_s, figures)

    def _close_interval(self, time_s: int, figures: "list[Figure]") -> None:
        self.closed = self.values()
        if self.closed:
            start_s = self._end_s - self._interval_s
            figures.append(record.Figure(self.kind, start_s, self._end_s, self.closed))
        self._end_s = time_s - time_s % self._interval_s + self._interval_s
        self.begin()

    def running(self, name: str) -> "int | None":
        """A value of the open interval, or of the one before until the open one has it."""
        return self.values().get(name, self.closed.get(name))


class Scorer(IntervalMeter):
    """The meter whose figure is the unit's score."""

    label = "Score"
    score_name = "score_ppm"
    recent: Recent

    def score_ppm(self) -> "int | None":
        return self.running(self.score_name)

    def outlook_ppm(self) -> "int | None":
        """What an interval would score that went like the last few minutes."""
        return self.recent.score_ppm()

    def unassigned(self) -> None:
        self.recent.forget()
