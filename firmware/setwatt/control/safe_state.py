"""What is left in the setpoint register while there is no command, and whether that is safe.

The register follows the output only while the unit says that it is not obeying. Otherwise a
governor's response, or a meter's error, would be added to it again and again.
"""

from setwatt.arithmetic import Ramp, clamp
from setwatt.control import faults
from setwatt.control.health import Health
from setwatt.control.shaper import Shaper
from setwatt.control.states import MODE_UNAVAILABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import ControlSettings


class SafeState:
    def __init__(self, settings: "ControlSettings", health: Health, shaper: Shaper) -> None:
        # What the register is taken to hold; and the same if it was put there without a command.
        self.left_kw: "int | None" = None
        self.parked_kw: "int | None" = None
        # On the way to the safe output.
        self.is_moving = False
        self.may_beat = False
        # Set by the link. Without a heartbeat, only a write can keep a unit from an old command.
        self.has_heartbeat = False
        # The register holds an unknown command from before a restart: when to give up on orders.
        self.abandon_at_ms: "int | None" = None
        self._withdrawn = True
        self._ramp = Ramp()
        self._settings = settings
        self._health = health
        self._shaper = shaper

    def note_command(self, command_kw: int) -> None:
        self.left_kw, self.may_beat = command_kw, True
        self.parked_kw = self.abandon_at_ms = None
        self.is_moving = self._withdrawn = False

    def update(self, now_ms: int, elapsed_ms: int, is_wanted: bool) -> None:
        """There is no command. `is_wanted`: there would be one, but for a fault."""
        health, safe_kw = self._health, self._settings["safe_kw"]
        fault, actual_kw = health.fault, health.actual_kw
        is_blind = fault is not None and fault.mode == MODE_UNAVAILABLE
        obeys = fault is None or is_blind
        at_ms, at_limit = self.abandon_at_ms, health.limits.full or health.limits.empty
        if at_ms is not None and safe_kw is not None and (now_ms >= at_ms or at_limit):
            self.abandon_at_ms, self._withdrawn = None, False
            self.left_kw = safe_kw if is_blind else actual_kw
        self.is_moving = False
        if safe_kw is not None and (obeys or safe_kw == 0):
            # Without a heartbeat the unit stayed where it was, however far the register went.
            was_ignored = self.has_heartbeat and not self.may_beat and self.left_kw is not None
            if safe_kw and was_ignored and not is_blind and not self._is_at_output():
                self.left_kw = actual_kw
            if self.left_kw is not None or (is_wanted and not obeys):
                self._go_to(safe_kw, self.left_kw if obeys else None, elapsed_ms)
            is_safe = self.left_kw is not None
        else:
            if actual_kw is not None and not obeys:
                self._withdraw(actual_kw, is_wanted)
            is_safe = self._is_at_output()
        is_let_go = self._settings["heartbeat_needs_command"] and not self.is_moving
        # A controller that has taken over may need the heartbeat before it will hand back.
        is_let_go = is_let_go and not (is_wanted and fault is faults.NOT_REMOTE)
        self.may_beat = is_safe and not is_blind and not is_let_go

    def give_up(self) -> None:
        """Control itself has failed, so there is no ramp."""
        self.may_beat = self.is_moving = False
        if self.left_kw is not None and self._settings["safe_kw"] == 0:
            self.left_kw = self.parked_kw = 0

    def _go_to(self, safe_kw: int, from_kw: "int | None", elapsed_ms: int) -> None:
        limits, regions = self._health.limits, self._shaper.regions
        low_kw, high_kw = limits.low_kw, limits.high_kw
        if safe_kw == 0:
            low_kw, high_kw = min(low_kw, 0), max(high_kw, 0)  # nothing keeps a store from rest
        from_kw = clamp(safe_kw if from_kw is None else from_kw, low_kw, high_kw)
        if regions and safe_kw:
            low_kw, high_kw = regions.band(from_kw, low_kw, high_kw)
        goal_kw = clamp(safe_kw, low_kw, high_kw)
        rate = self._settings["normal_kw_per_min" if safe_kw else "fastest_kw_per_min"]
        kw = self._ramp.move(from_kw, goal_kw, rate, elapsed_ms)
        self.is_moving = kw != goal_kw
        if kw != self.left_kw or not self._withdrawn:
            self.left_kw = self.parked_kw = kw
        self._withdrawn = True

    def _withdraw(self, actual_kw: int, is_wanted: bool) -> None:
        """Take back a command that the unit is not obeying, so that no jump is left waiting."""
        health, left_kw = self._health, self.left_kw
        is_known = health.is_running() and not health.frozen
        if health.fault is faults.NOT_REMOTE or health.fault is faults.RUNBACK:
            is_due = is_wanted and is_known
        else:
            # An output of 0 may be a dead meter's: only a status point shows that a unit is down.
            is_down = health.fault is faults.OFFLINE or health.fault is faults.BREAKER_OPEN
            is_known = is_known and health.fault is faults.NOT_FOLLOWING
            is_due = left_kw is not None and not self._withdrawn
            is_due = is_due and (is_known or (is_down and not self.has_heartbeat))
        kw = clamp(actual_kw, health.limits.low_kw, health.limits.high_kw)
        region = self._shaper.regions.around(kw) if self._shaper.regions else None
        if region:
            kw = region[2 * kw > region[0] + region[1]]
        if is_due and (left_kw is None or abs(kw - left_kw) > health.felt_kw):
            self.left_kw = self.parked_kw = kw
        self._withdrawn = self._withdrawn or is_due

    def _is_at_output(self) -> bool:
        health, left_kw = self._health, self.left_kw
        if left_kw is None or health.actual_kw is None or health.frozen:
            return False
        limits, tolerance_kw = health.limits, self._settings["follow_tolerance_kw"]
        if (limits.full and left_kw < 0) or (limits.empty and left_kw > 0):
            return False
        own_kw = health.grid.without_response(health.actual_kw, left_kw)
        return health.is_running() and abs(own_kw - left_kw) <= tolerance_kw
