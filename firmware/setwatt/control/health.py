"""Whether the unit can be driven, and if not, which fault is the cause."""

from setwatt.arithmetic import sign
from setwatt.control import faults
from setwatt.control.faults import Fault
from setwatt.control.follow import FollowWatch, StillWatch
from setwatt.control.limits import Limits
from setwatt.control.readings import Readings
from setwatt.control.states import MODE_OFFLINE, MODE_UNAVAILABLE
from setwatt.journal import UnitJournal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import ControlSettings

_STATUS_POINTS = (
    ("breaker", 0, faults.BREAKER_OPEN),
    ("online", 0, faults.OFFLINE),
    ("remote", 0, faults.NOT_REMOTE),
    ("runback", 1, faults.RUNBACK),
)
# Control relies on these wherever they are mapped. Any other reading may go stale.
_RELIED_ON = (
    "breaker",
    "online",
    "remote",
    "runback",
    "raise_inhibit",
    "lower_inhibit",
    "controller_heartbeat",
    "low_limit",
    "high_limit",
    "state_of_charge",
)
# The first poll takes a moment, which is no cause for an alarm.
_STARTUP_GRACE_MS = 10_000
# So that one odd reading does not take a running unit for stopped.
_STOPPED_AFTER_MS = 3000
# A store that nobody drove may go on coasting to rest until it has heard the heartbeat.
_COAST_MS = 10_000
# A unit that was sent to 0, or through it, may get there this much later.
_ECHO_MS = 30_000


def _lacks_reading(measured: "dict[str, int | None]") -> bool:
    for name in measured:  # noqa: SIM110 (a generator allocates)
        if measured[name] is None and name in _RELIED_ON:
            return True
    return False


def _fault_in_status(measured: "dict[str, int | None]") -> "Fault | None":
    for name, value, status in _STATUS_POINTS:
        if measured.get(name) is not None and bool(measured[name]) == value:
            return status
    return None


class Health(Readings):
    def __init__(self, settings: "ControlSettings", journal: UnitJournal) -> None:
        super().__init__(settings, journal)
        self.fault: "Fault | None" = faults.STALE
        low_kw, high_kw = settings["low_kw"], settings["high_kw"]
        size_kw = self._size_kw
        self.limits = Limits(settings, journal)
        self.given_up = self.knows_limits = False
        self._may_start_blind = False  # from a frozen meter's reading, once
        self._grace_ms = _STARTUP_GRACE_MS
        self._follow = FollowWatch(settings["follow_tolerance_kw"], settings["follow_timeout_ms"])
        self._unit_still = StillWatch(exact=False)
        self._astray_ms = self._coast_ms = 0
        # The side of 0 on which the unit runs, while its command is on that side too.
        self._side = 0
        self._alarmed: "Fault | None" = None
        near_kw = max((high_kw - low_kw) // 10, settings["deadband_kw"])
        self._startable_kw = (low_kw - near_kw, high_kw + near_kw)
        self._rest_kw = size_kw // 50
        # The outputs about 0 at which the unit cannot run, if there are any.
        self._stopped_kw = (-size_kw, low_kw // 2) if low_kw > self._rest_kw else (0, 0)
        for bottom_kw, top_kw in settings["forbidden_kw"]:
            if bottom_kw < 0 < top_kw:
                near_kw = settings["follow_tolerance_kw"]
                self._stopped_kw = (
                    min(bottom_kw + near_kw, bottom_kw // 2),
                    max(top_kw - near_kw, top_kw // 2),
                )

    def update(
        self, now_ms: int, elapsed_ms: int, measured: "dict[str, int | None]", sent_kw: "int | None"
    ) -> None:
        """`sent_kw` is the command that the unit has had since the last step."""
        self._take(now_ms, elapsed_ms, measured, sent_kw)
        self._judge(self._fault_in(measured, sent_kw), sent_kw, elapsed_ms)

    def _judge(self, fault: "Fault | None", sent_kw: "int | None", elapsed_ms: int) -> None:
        """`fault` is what the readings show by themselves."""
        if fault is None:
            fault = self._fault_in_output(sent_kw, elapsed_ms)
        elif fault.mode != MODE_UNAVAILABLE:
            # An operator who takes the unit and hands it back has asked for another try.
            self.given_up, self._side = False, 0
        elif self._settings["safe_kw"] == 0:
            self._side = 0  # it is being brought to rest, which is no trip
        self.fault = fault
        if self._grace_ms > 0:
            self._grace_ms = self._grace_ms - elapsed_ms if fault else 0
        elif fault is not self._alarmed:
            self._report(fault)

    def try_again(self, register_kw: "int | None") -> None:
        """Only control tries again. A reading that stuck is not believed until it moves."""
        if self.fault:
            self.given_up, self._side, self._flow_percent_millis = False, 0, 0
            # Control starts from the reading, which would throw the unit back to where it froze.
            self._may_start_blind = (
                register_kw is not None
                and abs(register_kw - (self._reading_kw or 0)) <= self.felt_kw
            )

    def note_setpoint(self, setpoint_kw: int) -> None:
        """A store that stopped may only be full or empty, unless the site's limits come first."""
        is_store = self._settings["safe_kw"] == 0 and not self._settings["charge_permille"]
        if is_store and self.fault is faults.STOPPED and setpoint_kw * self._side < 0:
            self._side = 0

    def is_up(self) -> bool:
        return self.is_running() and (not self.fault or self.fault.mode != MODE_OFFLINE)

    def is_starting(self) -> bool:
        """Whether the first readings are still awaited."""
        return self._grace_ms > 0 and self.fault is faults.STALE

    def is_running(self) -> bool:
        """Whether the output is one at which the unit could be taken on control."""
        kw = self.actual_kw
        if kw is None or self._stopped_kw[0] < kw < self._stopped_kw[1]:
            return False
        return self._startable_kw[0] <= kw <= self._startable_kw[1]

    def _fault_in(self, measured: "dict[str, int | None]", sent_kw: "int | None") -> "Fault | None":
        self.knows_limits = False
        if self._is_stalled:
            return faults.STALLED
        if self._beat_is_unproven:
            return faults.STALE
        fault = self._fault_in_readings(measured, sent_kw)
        return _fault_in_status(measured) or fault

    def _fault_in_readings(
        self, measured: "dict[str, int | None]", sent_kw: "int | None"
    ) -> "Fault | None":
        actual_kw = self.actual_kw
        if actual_kw is None or _lacks_reading(measured):
            return faults.STALE
        if not self._possible_kw[0] <= actual_kw <= self._possible_kw[1]:
            return faults.IMPLAUSIBLE
        if self._settings["charge_permille"]:
            permille = measured.get("state_of_charge")
            if permille is None or not 0 <= permille <= 1000:
                return faults.STALE if permille is None else faults.IMPLAUSIBLE
            if self._charge_is_stuck():
                return faults.CHARGE_FROZEN
        self.knows_limits = self.limits.update(measured, actual_kw, sent_kw)
        return None if self.knows_limits else faults.NO_RANGE

    def _fault_in_output(self, sent_kw: "int | None", elapsed_ms: int) -> "Fault | None":
        actual_kw = self.actual_kw or 0
        if sent_kw is not None:
            self._may_start_blind = False
            return self._fault_in_following(sent_kw, elapsed_ms)
        self._follow.reset()
        self._unit_still.restart(None, 0)
        self._astray_ms = 0
        self._coast_ms = _COAST_MS if self._settings["safe_kw"] == 0 else 0
        if self._side and abs(actual_kw) <= self._rest_kw:
            return faults.STOPPED
        self._side = 0
        # Swapped words read as about 0 MW: starting from that would throw the unit to low_mw.
        if not self._startable_kw[0] <= actual_kw <= self._startable_kw[1]:
            return faults.OUT_OF_RANGE
        if not self.is_running():
            return faults.STOPPED
        if self.given_up:
            return faults.NOT_FOLLOWING
        return faults.FROZEN if self.frozen and not self._may_start_blind else None

    def _fault_in_following(self, sent_kw: int, elapsed_ms: int) -> "Fault | None":
        own_kw = self.grid.without_response(self.actual_kw or 0, sent_kw)
        self._watch_side(sent_kw, self.actual_kw or 0, elapsed_ms)
        fault = self._fault_in_range(sent_kw, own_kw)
        self._astray_ms = self._astray_ms + elapsed_ms if fault else 0
        if self._astray_ms >= _STOPPED_AFTER_MS:
            return fault
        self._unit_still.take(sent_kw, self.actual_kw or 0, elapsed_ms, self.felt_kw)
        if self._follow.has_failed(sent_kw, own_kw, elapsed_ms) or self._is_dead():
            self.given_up, self._side = True, 0
        return faults.NOT_FOLLOWING if self.given_up else None

    def _watch_side(self, sent_kw: int, actual_kw: int, elapsed_ms: int) -> None:
        clear_kw = 2 * self._rest_kw
        # A unit that was sent through 0, or has come out on the other side, has not tripped.
        if sent_kw * self._side <= clear_kw or actual_kw * self._side < -self._rest_kw:
            self._side = 0
        if abs(sent_kw) <= clear_kw or sent_kw * sign(actual_kw) < 0:
            self._coast_ms = _ECHO_MS
        elif self._coast_ms > 0:
            self._coast_ms -= elapsed_ms
        elif abs(sent_kw - actual_kw) < min(abs(sent_kw), abs(actual_kw)) - clear_kw:
            self._side = sign(sent_kw)

    def _fault_in_range(self, sent_kw: int, own_kw: int) -> "Fault | None":
        if self._side and abs(self.actual_kw or 0) <= self._rest_kw < abs(own_kw - sent_kw):
            return faults.STOPPED
        in_range = self._startable_kw[0] <= own_kw <= self._startable_kw[1]
        return None if in_range else faults.OUT_OF_RANGE

    def _is_dead(self) -> bool:
        return 0 < self._settings["follow_timeout_ms"] <= self._unit_still.still_ms

    def _report(self, fault: "Fault | None") -> None:
        if self._alarmed and not (self._alarmed is faults.FROZEN and self.frozen):
            self._journal.clear(self._alarmed.alarm)
        if fault:
            self._journal.alarm(fault.alarm, "off control: %s; check %s" % (fault.why, fault.check))
        self._alarmed = fault
