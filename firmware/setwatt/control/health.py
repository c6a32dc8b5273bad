"""Whether the unit can be driven, judged from its readings. A fault takes it off control."""

from collections import namedtuple

from setwatt.control.follow import FollowWatch
from setwatt.control.limits import Limits
from setwatt.control.states import MODE_MANUAL, MODE_OFFLINE, MODE_UNAVAILABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.filters import Filter
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

Fault = namedtuple("Fault", ("alarm", "mode", "why", "check"))

STALE = Fault(
    "readings_stale",
    MODE_UNAVAILABLE,
    "the unit's readings are missing or stale",
    "the Modbus link, and the unit's controller",
)
IMPLAUSIBLE = Fault(
    "readings_implausible",
    MODE_UNAVAILABLE,
    "the unit's output or state of charge reads beyond what is possible",
    "the point's address, word order and scale",
)
NO_RANGE = Fault(
    "limits_implausible",
    MODE_UNAVAILABLE,
    "the unit's limits leave it no range to run in",
    "the low_limit and high_limit points against low_mw and high_mw",
)
BREAKER_OPEN = Fault(
    "breaker_open", MODE_OFFLINE, "the unit's breaker is open", "the breaker, and its point"
)
OFFLINE = Fault("unit_offline", MODE_OFFLINE, "the unit is offline", "the unit's online point")
NOT_REMOTE = Fault(
    "unit_in_local",
    MODE_MANUAL,
    "the unit's controller does not accept a remote setpoint",
    "its local/remote switch",
)
OUT_OF_RANGE = Fault(
    "output_out_of_range",
    MODE_MANUAL,
    "the unit's output reads well outside its operating limits",
    "that it has reached low_mw, and the actual point's word order and scale",
)
NOT_FOLLOWING = Fault(
    "not_following",
    MODE_MANUAL,
    "the unit did not follow its command",
    "its remote mode and the setpoint point, then use release",
)

# Control cannot go on without one of these that the site maps. Other points are only passed on.
_NEEDED = ("actual", "online", "breaker", "remote", "high_limit", "low_limit", "state_of_charge")
_STATUS_POINTS = (("breaker", BREAKER_OPEN), ("online", OFFLINE), ("remote", NOT_REMOTE))
# The first poll takes a moment, which is no cause for an alarm.
_STARTUP_GRACE_MS = 10_000


class Health:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self.fault: "Fault | None" = STALE
        # The unit's output after the spike filter, and after smoothing too.
        self.actual_kw: "int | None" = None
        self.smoothed_kw: "int | None" = None
        self._filter: "Filter | None" = None
        if settings["spike_kw"] or settings["smoothing"]:
            from setwatt.control import filters

            self._filter = filters.Filter(settings["spike_kw"], settings["smoothing"])
        self.limits = Limits(settings, journal)
        self._follow = FollowWatch(settings["follow_tolerance_kw"], settings["follow_timeout_ms"])
        self._given_up = False
        self._grace_ms = _STARTUP_GRACE_MS
        self._alarmed: "Fault | None" = None
        self._needs_charge = bool(settings["charge_permille"])
        self._journal = journal
        low_kw, high_kw = settings["low_kw"], settings["high_kw"]
        beyond_kw = max(-low_kw, high_kw) // 4
        self._possible_kw = (min(low_kw, 0) - beyond_kw, max(high_kw, 0) + beyond_kw)
        near_kw = max((high_kw - low_kw) // 10, settings["deadband_kw"])
        self._startable_kw = (low_kw - near_kw, high_kw + near_kw)

    def update(
        self, now_ms: int, elapsed_ms: int, measured: "dict[str, int | None]", sent_kw: "int | None"
    ) -> None:
        """`sent_kw` is the command that the unit has had since the last step."""
        self.actual_kw = self.smoothed_kw = measured.get("actual")
        if self._filter:
            self._filter.take(now_ms, self.actual_kw)
            self.actual_kw, self.smoothed_kw = self._filter.despiked, self._filter.value
        fault = self._fault_in(measured)
        if fault is None:
            fault = self._fault_in_following(sent_kw, elapsed_ms)
        elif fault.mode != MODE_UNAVAILABLE:
            # An operator who takes the unit and hands it back has asked for another try.
            self._given_up = False
        self.fault = fault
        if self._grace_ms > 0:
            self._grace_ms = self._grace_ms - elapsed_ms if fault else 0
        elif fault is not self._alarmed:
            self._report(fault)

    def try_again(self) -> None:
        self._given_up = False

    def _fault_in(self, measured: "dict[str, int | None]") -> "Fault | None":
        for name, fault in _STATUS_POINTS:
            if measured.get(name) == 0:
                return fault
        actual_kw = self.actual_kw
        if actual_kw is None:
            return STALE
        for name, value in measured.items():
            if value is None and name in _NEEDED:
                return STALE
        if not self._possible_kw[0] <= actual_kw <= self._possible_kw[1]:
            return IMPLAUSIBLE
        if self._needs_charge:
            permille = measured.get("state_of_charge")
            if permille is None or not 0 <= permille <= 1000:
                return STALE if permille is None else IMPLAUSIBLE
        return None if self.limits.update(measured) else NO_RANGE

    def _fault_in_following(self, sent_kw: "int | None", elapsed_ms: int) -> "Fault | None":
        actual_kw = self.actual_kw or 0
        if sent_kw is None:
            self._follow.reset()
            # Swapped words read as about 0 MW: starting from that would throw the unit to low_mw.
            if not self._startable_kw[0] <= actual_kw <= self._startable_kw[1]:
                return OUT_OF_RANGE
        elif self._follow.has_failed(sent_kw, actual_kw, elapsed_ms):
            self._given_up = True
        return NOT_FOLLOWING if self._given_up else None

    def _report(self, fault: "Fault | None") -> None:
        if self._alarmed:
            self._journal.clear(self._alarmed.alarm)
        if fault:
            self._journal.alarm(fault.alarm, "off control: %s; check %s" % (fault.why, fault.check))
        self._alarmed = fault
