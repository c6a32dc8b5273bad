"""Decides when a reading is due, so that a wrong clock doubles none and invents none.

A reading is stamped only with the second in which it is taken, and never with a time that has been
recorded before. What cannot be taken on those terms is a gap, and the journal says why.
"""

from setwatt.journal import Journal
from setwatt.platform.clock import DAY_MS, Clock
from setwatt.spool.spans import Spans
from setwatt.telemetry.record import READING_SECONDS, RECORD_SECONDS

# A smaller step can neither skip a reading's second nor bring it round again.
STEP_MS = 1000
ALARMING_STEP_MS = 60_000
_STEADY_AFTER_MS = 300_000
# The year 2200. DNP3 can set a time past 9999, whose records no reader would take.
_LATEST_PLAUSIBLE_MS = 7_258_118_400_000


class Timeline:
    def __init__(self, recorded: Spans, journal: Journal) -> None:
        self._recorded = recorded
        self._journal = journal
        # UTC less the monotonic time lay between these at the last look. None while UTC is unset.
        self._offset_ms: "tuple[int, int] | None" = None
        self._was_unset = False
        self._is_behind = False
        self._steady_at_ms = 0
        self._last_reading_s: "int | None" = None
        # At the last look: which reading of the day it was, and UTC's lead within the day.
        self._slot = self._lead_ms = -1
        self._has_looked = False

    def has_stepped(self, clock: Clock) -> bool:
        """Whether UTC has stepped since the last call, or gone back since the last run.

        Passing over times that a fast clock recorded counts too: the figures never saw those.
        """
        # UTC is a heap integer on a board, so it is looked at only for a reading or a likely step.
        grid_ms = clock.grid_ms()
        slot, lead_ms = grid_ms // (1000 * READING_SECONDS), (grid_ms - clock.now_ms()) % DAY_MS
        self._has_looked = slot != self._slot or abs(lead_ms - self._lead_ms) > STEP_MS // 10
        if not self._has_looked and self._offset_ms:
            return False
        self._slot, self._lead_ms, self._has_looked = slot, lead_ms, True
        return self._look(clock)

    def _look(self, clock: Clock) -> bool:
        # The process may be paused between two looks at the clock; that must not pass for a step.
        before_ms, utc_ms, after_ms = clock.now_ms(), clock.utc_ms(), clock.now_ms()
        if after_ms >= self._steady_at_ms:
            self._journal.clear("clock_stepped")
        if not clock.is_set() or utc_ms >= _LATEST_PLAUSIBLE_MS:
            self._note_unset()
            return False
        previous, self._offset_ms = self._offset_ms, (utc_ms - after_ms, utc_ms - before_ms)
        if previous is None:
            return self._note_set(utc_ms, after_ms)
        forward_ms, back_ms = self._offset_ms[0] - previous[1], previous[0] - self._offset_ms[1]
        if max(forward_ms, back_ms) < STEP_MS:
            return self._is_behind
        self._note_step(forward_ms if forward_ms > 0 else -back_ms, after_ms, "")
        return True

    def reading_due(self, clock: Clock) -> "int | None":
        """The time of the reading to take now, if one is due. Call `has_stepped` first."""
        return self._take_reading(clock) if self._has_looked else None

    def _take_reading(self, clock: Clock) -> "int | None":
        time_s = clock.utc_ms() // 1000
        if self._offset_ms is None or time_s % READING_SECONDS or time_s == self._last_reading_s:
            return None
        last_s, self._last_reading_s = self._last_reading_s, time_s
        if last_s is not None and time_s - last_s > READING_SECONDS:
            missed = (time_s - last_s) // READING_SECONDS - 1
            self._journal.event("readings_missed", "", "%d; the cycle ran late" % missed)
        end_s = self._recorded.end_of(time_s)
        self._is_behind = end_s is not None and last_s is not None
        if end_s is None:
            self._journal.clear("clock_behind")
            return time_s
        if end_s - time_s > RECORD_SECONDS:
            self._journal.alarm(
                "clock_behind",
                "",
                "the clock shows a time that has been recorded already, so nothing is recorded "
                "for %d s; check the time source" % (end_s - time_s),
            )
        return None

    def _note_unset(self) -> None:
        self._offset_ms = self._last_reading_s = None
        self._was_unset = True
        self._journal.alarm(
            "clock_unset",
            "",
            "the time is not known, so nothing is recorded; check NTP or the master's time sync",
        )

    def _note_set(self, utc_ms: int, now_ms: int) -> bool:
        self._journal.clear("clock_unset")
        last_record_s = self._recorded.last_record_s
        if last_record_s is not None and utc_ms < 1000 * last_record_s:
            self._note_step(utc_ms - 1000 * last_record_s, now_ms, " from the last record")
            return True
        return self._was_unset

    def _note_step(self, step_ms: int, now_ms: int, since: str) -> None:
        self._last_reading_s = None
        seconds, milliseconds = divmod(abs(step_ms), 1000)
        direction = "forward" if step_ms > 0 else "back"
        words = "UTC stepped %s by %d.%03d s%s" % (direction, seconds, milliseconds, since)
        self._journal.event("clock_stepped", "", words)
        if abs(step_ms) >= ALARMING_STEP_MS:
            self._steady_at_ms = now_ms + _STEADY_AFTER_MS
            self._journal.alarm("clock_stepped", "", words + "; check the time source")
