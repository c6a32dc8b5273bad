"""The technician's control of the unit: a hold, a manual setpoint, or a step test."""

from setwatt.arithmetic import megawatts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.step_test import StepTest
    from setwatt.journal import UnitJournal


class Local:
    def __init__(self, journal: "UnitJournal") -> None:
        self.held = False
        self.manual_kw: "int | None" = None
        self.manual_until_ms = 0
        self.test: "StepTest | None" = None
        self.testing = False
        # Where the command rests during a hold, and after one until there is a signal to follow.
        self.rest_kw: "int | None" = None
        self._journal = journal

    @property
    def in_charge(self) -> bool:
        return self.held or self.testing or self.manual_kw is not None

    def hold(self, command_kw: "int | None") -> None:
        self.interrupt("a hold")
        self.held, self.rest_kw = True, command_kw

    def release(self, command_kw: "int | None") -> None:
        if self.in_charge:
            self.interrupt("a release")
            self.held, self.rest_kw = False, command_kw

    def set_manual(self, from_kw: int, kw: int, until_ms: int) -> None:
        self._begin(from_kw, "a manual setpoint")
        self.manual_kw, self.manual_until_ms = kw, until_ms

    def start_test(self, from_kw: int, test: "StepTest") -> None:
        self._begin(from_kw, "another test")
        self.test, self.testing = test, True

    def _begin(self, from_kw: int, cause: str) -> None:
        # One manual setpoint after another still returns to where the first began.
        if self.rest_kw is None or not self.in_charge:
            self.rest_kw = from_kw
        self.interrupt(cause)

    def interrupt(self, cause: str) -> None:
        self.manual_kw = None
        if self.test and self.testing:
            self.test.stopped_by = cause
            self._end_test("stopped by " + cause)

    def advance(self, now_ms: int, actual_kw: int) -> None:
        if self.manual_kw is not None and now_ms >= self.manual_until_ms:
            self._journal.event("manual_expired", megawatts(self.manual_kw) + " MW")
            self.manual_kw = None
        if self.test and self.testing and not self.test.observe(now_ms, actual_kw):
            self._end_test(self.test.summary())

    def goal_kw(self) -> "int | None":
        if self.test and self.testing:
            return self.test.goal_kw
        return self.rest_kw if self.manual_kw is None else self.manual_kw

    def _end_test(self, outcome: str) -> None:
        self.testing = False
        self._journal.event("step_test_ended", outcome)
