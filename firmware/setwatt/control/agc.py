"""The AGC state (the manual's "AGC Control States"), from the ISO's orders and its silence."""

from setwatt.control.states import (
    AGC_ACTIVE,
    AGC_OFF,
    AGC_STATE_NAMES,
    AGC_SUSPENDED,
    AGC_TEST,
    AGC_TRIPPED,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

_STOPPED = "the ISO's signal has stopped; check the link and the ISO's master"
_REFUSED = "the ISO's signal is refused, since %s; check the point's scale, and the unit's limits"


class Agc:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        # ACTIVE from the start, since a setpoint alone must be enough to drive the unit.
        self.state = AGC_ACTIVE
        self.by_silence = False
        # The state is from before a restart, and the offset that it kept is gone.
        self.inherited = False
        self.since_ms = 0
        self._excused_until_ms: "int | None" = None
        # Why the ISO's signal is being refused, since when, and when last.
        self.refused = ""
        self._refused_from_ms = self._refused_ms = 0
        self._alarmed = ""
        self._settings = settings
        self._journal = journal

    @property
    def sends(self) -> bool:
        return self.state != AGC_OFF and self.state != AGC_TEST and not self.inherited

    @property
    def lasting_state(self) -> int:
        """What a restart should keep. A state that the signal's return would end is not kept."""
        return AGC_ACTIVE if self.returns_by_itself() else self.state

    def inherit(self, now_ms: int, state: int) -> None:
        self.inherited = True
        self._enter(now_ms, state, "as before the restart", False)

    def order(self, now_ms: int, state: int) -> None:
        # Many masters repeat their outputs, and a repeat must not restart the time to a trip.
        if self.state == AGC_SUSPENDED and self.by_silence and state == AGC_ACTIVE:
            return
        # These two would drive the unit by a basepoint that may not be the ISO's.
        if state != AGC_SUSPENDED and state != AGC_TRIPPED:
            self.inherited = False
        if state == self.state:
            self.by_silence = False
        elif state != AGC_SUSPENDED or self.state == AGC_ACTIVE:
            self._enter(now_ms, state, "by the ISO's order", False)

    def release(self, now_ms: int) -> None:
        # The master that ordered an inherited state may be gone, and a new one may order none.
        if self.state == AGC_TRIPPED or self.inherited:
            self.inherited = False
            self._enter(now_ms, AGC_ACTIVE, "by a technician", False)

    def note_refusal(self, now_ms: int, why: str) -> None:
        if not self.refused:
            self._refused_from_ms = now_ms
        self.refused, self._refused_ms = why, now_ms

    def watch(self, now_ms: int, lost: bool, held: bool) -> None:
        timeout_ms = self._settings["signal_timeout_ms"]
        if now_ms - self._refused_ms > timeout_ms:
            self.refused = ""
        # A local hold refuses the signal, so the ISO's silence is timed only from the hold's end.
        if held:
            self.since_ms = now_ms
            self._excused_until_ms = now_ms + timeout_ms
        silent = lost and (self._excused_until_ms is None or now_ms > self._excused_until_ms)
        if self.state != AGC_ACTIVE:
            self._review_stop(now_ms, lost, held)
        elif silent:
            self._suspend(now_ms)
        if self.refused and self._refused_ms - self._refused_from_ms >= timeout_ms:
            silent = True  # though none was ever taken
        self._report_loss(silent and self.state != AGC_OFF)

    def returns_by_itself(self) -> bool:
        return self.by_silence and (self.state == AGC_SUSPENDED or self._settings["auto_resume"])

    def _suspend(self, now_ms: int) -> None:
        self._enter(now_ms, AGC_SUSPENDED, "the signal is lost", True)

    def _review_stop(self, now_ms: int, lost: bool, held: bool) -> None:
        overdue = now_ms - self.since_ms >= self._settings["trip_after_ms"]
        if not lost and self.returns_by_itself():
            self._enter(now_ms, AGC_ACTIVE, "the signal is back", False)
        elif self.state == AGC_SUSPENDED and not held and overdue:
            self._enter(now_ms, AGC_TRIPPED, "suspended for too long", self.by_silence)

    def _report_loss(self, lost: bool) -> None:
        cause = (self.refused or _STOPPED) if lost else ""
        if cause == self._alarmed:
            return
        self._alarmed = cause
        self._journal.clear("signal_lost")
        if lost:
            self._journal.alarm("signal_lost", _REFUSED % cause if self.refused else cause)

    def _enter(self, now_ms: int, state: int, why: str, by_silence: bool) -> None:
        self.state, self.by_silence, self.since_ms = state, by_silence, now_ms
        self._journal.event("agc_state", "%s: %s" % (AGC_STATE_NAMES[state], why))
        if state == AGC_TRIPPED:
            self._journal.alarm(
                "agc_tripped",
                "setpoints are not followed; the ISO orders ACTIVE, or a technician uses release",
            )
        else:
            self._journal.clear("agc_tripped")
