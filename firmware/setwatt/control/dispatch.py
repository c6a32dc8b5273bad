"""What the ISO wants of the unit now: the ramped basepoint, plus a regulation offset.

ACTIVE takes the offset from the signal. SUSPENDED keeps it. TRIPPED, and a unit told not to
regulate, remove it at K × RRR, unless the basepoint is only a guess. A trip that leaves nobody
in charge goes to the site's safe output, if it has one.
"""

from setwatt.arithmetic import Ramp, clamp
from setwatt.control.agc import Agc
from setwatt.control.basepoint import Basepoint
from setwatt.control.sources import Source, Sources
from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_TEST, AGC_TRIPPED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.pickup import Pickup
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

_FOLLOWING = (AGC_ACTIVE, AGC_TEST)

# An ISO that sends basepoints sends one within this.
_BASEPOINT_DUE_MS = 330_000


class Dispatch:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self.sources = Sources(settings["sources"], settings["signal_timeout_ms"], journal)
        self.agc = Agc(settings, journal)
        self.basepoint = Basepoint(settings["basepoint_kw"], settings["basepoint_ramp_ms"])
        self.in_pickup = False
        self.setpoint_kw: "int | None" = None
        self.regulating = True
        self.regulate = True
        self.awaits_basepoint = False
        self.ordered_assignment_kw: "int | None" = None
        self._offset_kw = 0
        self._removing = False
        self._removal = Ramp()
        self.pickup: "Pickup | None" = None
        self._doubted_ms: "int | None" = None
        self._settings = settings
        self._journal = journal

    @property
    def assigned_kw(self) -> int:
        """Nothing is assigned to a unit that is not asked to regulate, so nothing is scored."""
        if self.ordered_assignment_kw is not None:
            return self.ordered_assignment_kw if self.regulate else 0
        return self._settings["assigned_kw"] if self.regulating else 0

    def order(self, now_ms: int, source: str, orders: "dict[str, int]") -> None:
        self.sources.by_name[source].take(now_ms, orders)
        if "setpoint" in orders or "regulation" in orders or not self.regulating:
            self.agc.refused = ""
        if self.pickup or orders.get("reserve_pickup") or orders.get("max_gen_pickup"):
            self.load_pickup().order(now_ms, orders)
        if "assignment" in orders:
            self.ordered_assignment_kw = orders["assignment"]
        if "regulate" in orders:
            self.regulate = bool(orders["regulate"])
        if "agc_state" in orders:
            self.agc.order(now_ms, orders["agc_state"])

    def load_pickup(self) -> "Pickup":
        from setwatt.control.pickup import Pickup

        self.pickup = self.pickup or Pickup(self._journal)
        return self.pickup

    def release(self, now_ms: int) -> None:
        """A technician ends a trip, or the wait for a basepoint that may never come."""
        self.agc.release(now_ms)
        basepoint, site_kw = self.basepoint, self._settings["basepoint_kw"]
        if basepoint.kw is None and (basepoint.lost or basepoint.doubted):
            basepoint.kw, basepoint.lost, basepoint.doubted = site_kw, False, site_kw is None

    def update(self, now_ms: int, actual_kw: "int | None", held: bool) -> None:
        """Follow the ISO's orders, whether or not the unit can."""
        sources = self.sources
        sources.choose(now_ms, self.regulate)
        self.agc.watch(now_ms, sources.lost, held)
        source = sources.current
        self.regulating = self.regulate and (source is None or source.signal_kw is not None)
        if self.pickup:
            self._watch_pickup(now_ms, self.pickup, actual_kw)
        if source and source.basepoint_is_new:
            self._take_basepoint(now_ms, source, None if self.regulating else actual_kw)
        if self.in_pickup or (self.regulating and self.basepoint.is_from_output):
            self.basepoint.finish_ramp()
        self.basepoint.advance(now_ms)
        if source and not sources.lost:
            self._read_signal(source, actual_kw)
        self._report_wait(actual_kw is not None)

    def start_from(self, now_ms: int, actual_kw: int, resumed: bool) -> None:
        """The unit is taken on control where it stands (the manual's "UDG Initialization")."""
        basepoint = self.basepoint
        if basepoint.from_iso and not self.regulating and not resumed:
            basepoint.ramp_from_output(now_ms, actual_kw)
        source = self.sources.current
        if basepoint.assumed and source and source.about_basepoint and not resumed:
            # The unit may have been moved since the guess, and must not be drawn back to it.
            reach_kw = max(self.assigned_kw, abs(self._offset_kw), abs(source.signal_kw or 0))
            away_kw = abs(actual_kw - (basepoint.kw or 0))
            if away_kw > reach_kw + self._settings["follow_tolerance_kw"]:
                basepoint.assume(actual_kw)
            self._read_signal(source, actual_kw)
        self._offset_kw = actual_kw - (basepoint.kw or 0)

    def wish_kw(self, command_kw: int, elapsed_ms: int) -> int:
        basepoint_kw = self.basepoint.kw
        if basepoint_kw is None:
            return command_kw
        state = self.agc.state
        removing = state == AGC_TRIPPED or not self._signal_counts()
        if removing:
            if not (state == AGC_TRIPPED and self._head_for_safety(command_kw, elapsed_ms)):
                self._remove_offset(command_kw - basepoint_kw, elapsed_ms)
        elif state in _FOLLOWING and not (self.sources.lost or self.setpoint_kw is None):
            self._offset_kw = self.setpoint_kw - basepoint_kw
        self._removing = removing
        return basepoint_kw + self._offset_kw

    def _head_for_safety(self, command_kw: int, elapsed_ms: int) -> bool:
        """False if the trip has left somebody in charge, or the site has no safe output."""
        safe_kw, rate = self._settings["safe_kw"], self._settings["trip_kw_per_min"]
        if safe_kw is None or not (self.agc.by_silence or self.basepoint.assumed):
            return False
        wish_kw = self._removal.move(command_kw, safe_kw, rate, elapsed_ms)
        self._offset_kw = wish_kw - (self.basepoint.kw or 0)
        return True

    def _signal_counts(self) -> bool:
        # Without the ISO's basepoint, its setpoint is all that a non-regulating unit has.
        source = self.sources.current
        return self.regulating or not (
            self.basepoint.from_iso or (source and source.about_basepoint)
        )

    def _remove_offset(self, reached_kw: int, elapsed_ms: int) -> None:
        guessed = self.basepoint.assumed
        if guessed:
            # An order to stop freezes the command. Silence lets it finish the last setpoint.
            if not self._removing and not self.agc.by_silence:
                self._offset_kw = reached_kw
            return
        offset_kw = self._offset_kw
        if not self._removing:
            # What the command has not reached yet is dropped, not chased.
            offset_kw = clamp(reached_kw, min(offset_kw, 0), max(offset_kw, 0))
        rate = self._settings["trip_kw_per_min"]
        self._offset_kw = self._removal.move(offset_kw, 0, rate, elapsed_ms)

    def _take_basepoint(self, now_ms: int, source: "Source", actual_kw: "int | None") -> None:
        source.basepoint_is_new = False
        new_kw = clamp(
            source.basepoint_kw or 0, self._settings["low_kw"], self._settings["high_kw"]
        )
        basepoint = self.basepoint
        if not basepoint.from_iso and basepoint.kw is not None:
            # The guess gives way, and a wish that is being held stays where it was.
            wish_kw = basepoint.kw + self._offset_kw
            self._offset_kw = wish_kw - new_kw if self.regulating else 0
        basepoint.order(now_ms, new_kw, actual_kw)

    def _watch_pickup(self, now_ms: int, pickup: "Pickup", actual_kw: "int | None") -> None:
        ended = pickup.active and pickup.ends(now_ms, self.agc.state == AGC_OFF)
        self.in_pickup = pickup.active
        # After a pickup the basepoint is the unit's output, until the ISO sends another.
        if ended and self.basepoint.from_iso and actual_kw is not None:
            # That includes any regulation, which must not be added to it a second time.
            source = self.sources.current
            kw = (source.signal_kw or 0) if source and source.about_basepoint else 0
            self._offset_kw = clamp(self._offset_kw, min(kw, 0), max(kw, 0))
            self.basepoint.set(actual_kw - self._offset_kw)

    def _read_signal(self, source: "Source", actual_kw: "int | None") -> None:
        basepoint = self.basepoint
        if basepoint.kw is None and actual_kw is not None and source.is_known:
            self._find_basepoint(source, actual_kw)
        signal_kw = source.signal_kw
        if signal_kw is None or not self.sources.has_signal:
            self.setpoint_kw = basepoint.kw
        elif not source.is_known:
            self.setpoint_kw = None if self._signal_counts() else basepoint.kw
        elif not source.about_basepoint:
            self.setpoint_kw = signal_kw
            if basepoint.assumed:
                before_kw = basepoint.kw or 0
                basepoint.fit_assumption(signal_kw, self.assigned_kw)
                self._offset_kw += before_kw - (basepoint.kw or 0)
        elif basepoint.kw is None:
            self.setpoint_kw = None
        else:
            self.setpoint_kw = basepoint.kw + (signal_kw if self.regulating else 0)

    def _find_basepoint(self, source: Source, actual_kw: int) -> None:
        """A basepoint that a restart left in doubt is replaced only by one that moves nothing."""
        basepoint, site_kw = self.basepoint, self._settings["basepoint_kw"]
        if basepoint.doubted:
            if source.about_basepoint and self.regulating:
                actual_kw -= source.signal_kw or 0
            if site_kw is None:
                basepoint.assume(actual_kw)
            elif not source.about_basepoint or self._agrees(source.signal_ms, actual_kw - site_kw):
                basepoint.kw, basepoint.doubted = site_kw, False
        elif not (basepoint.lost and source.about_basepoint):
            basepoint.assume(actual_kw)

    def _agrees(self, now_ms: int, error_kw: int) -> bool:
        """After a disagreement the ISO's basepoint is awaited: a signal may agree by chance."""
        is_near = abs(error_kw) <= self._settings["follow_tolerance_kw"]
        if self._doubted_ms is None:
            self._doubted_ms = now_ms
            return is_near
        return is_near and now_ms - self._doubted_ms >= _BASEPOINT_DUE_MS

    def _report_wait(self, unit_is_read: bool) -> None:
        basepoint, source = self.basepoint, self.sources.current
        is_unknown = basepoint.kw is None and (
            basepoint.lost or (basepoint.doubted and unit_is_read)
        )
        waits = is_unknown and (source.about_basepoint if source else basepoint.lost)
        if waits and not self.awaits_basepoint:
            self._journal.alarm(
                "awaiting_basepoint",
                "the basepoint from before the restart is not known, so the unit is left where it "
                "is; the ISO sends a basepoint, or a technician uses release",
            )
        elif self.awaits_basepoint and not waits:
            self._journal.clear("awaiting_basepoint")
        self.awaits_basepoint = waits
