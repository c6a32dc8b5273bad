"""PJM's performance score and mileage. docs/reference/pjm.md gives the rules."""

from setwatt.metrics.correlation import ONE, SPAN, Correlator
from setwatt.metrics.meter import PPM, Recent, Scorer, decimal_text, divide, shortfall_score
from setwatt.telemetry.record import READING_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.metrics.meter import Reading
    from setwatt.settings import Terms
    from setwatt.telemetry.record import Figure

MARK_S = 10
TAIL_S = (SPAN - 1) * MARK_S  # from a mark to the last sample that its window needs
# Signal and response are held to 100 assignments, so that every sum fits 64 bits.
LIMIT_PPM = 100 * PPM
# A quiet signal makes the precision of a few minutes swing; that is no cause for an alarm.
_QUIET_PPM = 200_000


def _share_ppm(level_kw: "int | None", reading: "Reading") -> "int | None":
    if level_kw is None or reading.basepoint_kw is None or reading.assigned_kw <= 0:
        return None
    share_ppm = divide((level_kw - reading.basepoint_kw) * PPM, reading.assigned_kw)
    return max(-LIMIT_PPM, min(LIMIT_PPM, share_ppm))


class _Sums:
    def __init__(self) -> None:
        self.mileage_ppm = 0
        self.marks = self.error_ppm = self.signal_ppm = 0
        self.windows = self.accuracy = self.delay = 0
        self.on_marks = self.off_marks = 0

    def score_ppm(self, on_control_ppm: int) -> int:
        """Time off control scores 0."""
        return divide(on_control_ppm * self.on_marks, self.on_marks + self.off_marks)

    def all_off(self, count: str) -> "dict[str, int]":
        """The values of an interval with nothing to score on: none, unless it was all off."""
        if self.on_marks or not self.off_marks:
            return {}
        return {count: 0, "score_ppm": 0, "mileage_ppm": self.mileage_ppm}


class _PjmScore(Scorer):
    """A mark's result comes `tail_s` after it, so the next interval fills while one closes."""

    def __init__(self, interval_s: int, tail_s: int) -> None:
        self._sums: "dict[int, _Sums]" = {}
        self._tail_s = tail_s
        super().__init__(interval_s)
        self.recent = Recent(MARK_S)
        self._reading_s = self._signal_ppm = 0
        self._mark_s = self._mark_signal_ppm = self._mark_response_ppm = 0
        self._good_marks = 0

    def begin(self) -> None:
        for end_s in list(self._sums):
            if end_s < self._end_s:
                del self._sums[end_s]

    def add(self, reading: "Reading", figures: "list[Figure]") -> None:
        time_s = reading.time_s
        self._close_until(time_s - self._tail_s, figures)
        signal_ppm = _share_ppm(reading.setpoint_kw, reading)
        if signal_ppm is None:
            return
        if time_s == self._reading_s + READING_SECONDS:
            self._sums_at(time_s).mileage_ppm += abs(signal_ppm - self._signal_ppm)
        self._reading_s, self._signal_ppm = time_s, signal_ppm
        response_ppm = None if time_s % MARK_S else _share_ppm(reading.actual_kw, reading)
        if response_ppm is None:
            return
        if reading.regulating:
            self._sums_at(time_s).on_marks += 1
            self._add_mark(time_s, signal_ppm, response_ppm)
        else:
            self._sums_at(time_s).off_marks += 1
            self._add_off_mark()

    def _add_off_mark(self) -> None:
        self.recent.add(PPM, PPM)

    def _close_until(self, time_s: int, figures: "list[Figure]") -> None:
        if time_s >= self._end_s:
            # One at a time: a gap can pass over the end of both intervals that hold sums.
            self.advance(self._end_s, figures)
            self.advance(time_s, figures)

    def _sums_at(self, time_s: int) -> _Sums:
        end_s = time_s - time_s % self._interval_s + self._interval_s
        if end_s not in self._sums:
            self._sums[end_s] = _Sums()
        return self._sums[end_s]

    def _add_mark(self, time_s: int, signal_ppm: int, response_ppm: int) -> None:
        if time_s == self._mark_s + MARK_S:
            self._good_marks = min(self._good_marks + 1, SPAN)
            asked_ppm = self._mark_signal_ppm
            error_ppm = min(abs(self._mark_response_ppm - asked_ppm), abs(response_ppm - asked_ppm))
            sums = self._sums_at(self._mark_s)
            sums.marks += 1
            sums.error_ppm += error_ppm
            sums.signal_ppm += abs(asked_ppm)
            self.recent.add(error_ppm, self._recent_scale(abs(asked_ppm)))
        else:
            self._good_marks = 1
        self._mark_s = time_s
        self._mark_signal_ppm, self._mark_response_ppm = signal_ppm, response_ppm

    def _recent_scale(self, signal_ppm: int) -> int:
        raise NotImplementedError

    def summary(self) -> "list[tuple[str, str]]":
        return [("Mileage", decimal_text(self.running("mileage_ppm"), PPM))]


class Pjm2015(_PjmScore):
    kind = "pjm-2015"

    def __init__(self, terms: "Terms") -> None:
        super().__init__(3600, TAIL_S)
        self._correlator = Correlator()
        self._recent_windows = Recent(MARK_S)

    def _recent_scale(self, signal_ppm: int) -> int:
        return max(signal_ppm, _QUIET_PPM)

    def _add_off_mark(self) -> None:
        super()._add_off_mark()
        self._recent_windows.add(PPM, PPM)

    def _add_mark(self, time_s: int, signal_ppm: int, response_ppm: int) -> None:
        super()._add_mark(time_s, signal_ppm, response_ppm)
        self._correlator.push(signal_ppm, response_ppm)
        if self._good_marks < SPAN:
            self._recent_windows.forget()
            return
        accuracy, delay = self._correlator.best()
        sums = self._sums_at(time_s - TAIL_S)
        sums.windows += 1
        sums.accuracy += accuracy
        sums.delay += delay
        self._recent_windows.add(PPM - (accuracy + delay) // (2 * ONE // PPM), PPM)

    def values(self) -> "dict[str, int]":
        sums = self._sums.get(self._end_s)
        if not sums or not sums.windows:
            return sums.all_off("windows") if sums else {}
        accuracy_ppm = divide(sums.accuracy, sums.windows * (ONE // PPM))
        delay_ppm = divide(sums.delay, sums.windows * (ONE // PPM))
        precision_ppm = shortfall_score(sums.error_ppm, sums.signal_ppm)
        return {
            "windows": sums.windows,
            "score_ppm": sums.score_ppm(divide(accuracy_ppm + delay_ppm + precision_ppm, 3)),
            "accuracy_ppm": accuracy_ppm,
            "delay_ppm": delay_ppm,
            "precision_ppm": precision_ppm,
            "mileage_ppm": sums.mileage_ppm,
        }

    def outlook_ppm(self) -> "int | None":
        """Accuracy and delay come ten minutes late; until then they count as perfect."""
        precision_ppm = self.recent.score_ppm()
        if precision_ppm is None:
            return None
        windows_ppm = self._recent_windows.score_ppm()
        return (precision_ppm + 2 * (PPM if windows_ppm is None else windows_ppm)) // 3

    def summary(self) -> "list[tuple[str, str]]":
        return [
            (label, decimal_text(self.running(label.lower() + "_ppm"), PPM))
            for label in ("Accuracy", "Delay", "Precision")
        ] + super().summary()


class Pjm2025(_PjmScore):
    kind = "pjm-2025"

    def __init__(self, terms: "Terms") -> None:
        super().__init__(1800, MARK_S)

    def _recent_scale(self, signal_ppm: int) -> int:
        return (signal_ppm + PPM) // 2

    def values(self) -> "dict[str, int]":
        sums = self._sums.get(self._end_s)
        if not sums or not sums.marks:
            return sums.all_off("marks") if sums else {}
        return {
            "marks": sums.marks,
            "score_ppm": sums.score_ppm(
                shortfall_score(2 * sums.error_ppm, sums.signal_ppm + sums.marks * PPM)
            ),
            "mileage_ppm": sums.mileage_ppm,
        }
