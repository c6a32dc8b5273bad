"""From a goal to a command that the unit can take: limits, regions, aids, and last the rate."""

from setwatt.arithmetic import Ramp, clamp, sign

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.basepoint import Basepoint
    from setwatt.control.forbidden import Regions
    from setwatt.control.health import Health
    from setwatt.control.initial_step import InitialStep
    from setwatt.control.trim import Trim
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings


class Shaper:
    def __init__(
        self,
        settings: "ControlSettings",
        health: "Health",
        basepoint: "Basepoint",
        journal: "UnitJournal",
    ) -> None:
        self.kw: "int | None" = None
        self.kw_per_min = settings["regulation_kw_per_min"]
        self.regions: "Regions | None" = None
        self._limits = health.limits
        self._health = health
        self._basepoint = basepoint
        self._settings = settings
        self._ramp = Ramp()
        self._wish_kw = self._direction = self._now_ms = self._elapsed_ms = 0
        self._unwind_to_kw: "int | None" = None
        self._initial_step: "InitialStep | None" = None
        self._trim: "Trim | None" = None
        if settings["forbidden_kw"]:
            from setwatt.control import forbidden

            self.regions = forbidden.Regions(settings, journal)
        if settings["initial_step"]:
            from setwatt.control import initial_step

            self._initial_step = initial_step.InitialStep(settings, settings["initial_step"])
        if settings["trim"]:
            from setwatt.control import trim

            self._trim = trim.Trim(settings, health, journal)

    def start(self, actual_kw: int) -> None:
        self.kw = self._wish_kw = clamp(actual_kw, self._limits.low_kw, self._limits.high_kw)

    def stop(self) -> None:
        self.kw = None
        self._cancel_aids()
        if self.regions:
            self.regions.stop()

    def resting_kw(self) -> int:
        """Where the command can stop: here, or at the end of a crossing."""
        edge_kw = self.regions.crossing_to_kw if self.regions else None
        return (self.kw or 0) if edge_kw is None else edge_kw

    def begin_step(self, now_ms: int, elapsed_ms: int) -> None:
        """Call it at each step in which the unit can be driven, before any `move`."""
        self._now_ms, self._elapsed_ms = now_ms, elapsed_ms
        if self._initial_step and self._health.smoothed_kw is not None:
            self._initial_step.watch_unit(now_ms, self._health.smoothed_kw)

    def note_wish(self, wish_kw: int) -> None:
        """The way that the setpoint moved stands in for the sign of the area requirement."""
        if wish_kw == self._wish_kw:
            return
        direction = sign(wish_kw - self._wish_kw)
        if direction != self._direction and self._settings["windup_removal"]:
            # A command beyond both the output and the basepoint goes back to the nearer.
            ends_kw = (self._health.smoothed_kw or 0, self._basepoint.kw or 0)
            self._unwind_to_kw = min(ends_kw) if direction > 0 else max(ends_kw)
        self._wish_kw, self._direction = wish_kw, direction
        if self._initial_step:
            self._initial_step.note_move(direction)

    def move(self, goal_kw: int, rate: int, aided: bool) -> None:
        """`aided`: the unit is regulating, so the initial step, trim and windup removal apply."""
        self.kw_per_min = rate
        # A tightened limit acts at once.
        self.kw = clamp(self.kw or 0, self._limits.low_kw, self._limits.high_kw)
        aim_kw = clamp(goal_kw, self._limits.low_kw, self._limits.high_kw)
        if self.regions:
            if self._cross(self.regions, aim_kw):
                return
            band_kw = self._band_kw()
            # Nothing may keep the command from the edge at which a crossing starts.
            aided = aided and band_kw[0] <= aim_kw <= band_kw[1]
            aim_kw = clamp(aim_kw, band_kw[0], band_kw[1])
        if aided and not self._health.is_still:
            if self._trim or self._initial_step:
                aim_kw = self._aid(aim_kw)
            if self._unwind_to_kw is not None:
                aim_kw = self._remove_windup(aim_kw, self._unwind_to_kw)
        else:
            self._cancel_aids()
        self.kw = self._ramped_kw(aim_kw)
        if self._trim:
            self._trim.note_rate_limit(self._elapsed_ms, self.kw != aim_kw)

    def _ramped_kw(self, aim_kw: int) -> int:
        return self._ramp.move(self.kw or 0, aim_kw, self.kw_per_min, self._elapsed_ms)

    def _band_kw(self) -> "tuple[int, int]":
        """How far the command may go without a crossing."""
        low_kw, high_kw = self._limits.low_kw, self._limits.high_kw
        regions = self.regions
        return regions.band(self.kw or 0, low_kw, high_kw) if regions else (low_kw, high_kw)

    def _cross(self, regions: "Regions", aim_kw: int) -> bool:
        """Whether a crossing has taken this step."""
        from_kw = self.kw or 0
        regions.plan(self._now_ms, from_kw, aim_kw)
        if regions.crossing_to_kw is None:
            return False
        self._cancel_aids()
        self.kw_per_min = self._settings["fastest_kw_per_min"]
        self.kw = self._ramped_kw(regions.crossing_to_kw)
        regions.note_progress(self._now_ms, from_kw, self.kw)
        return True

    def _aid(self, goal_kw: int) -> int:
        """Make any initial step, and return where the command is to go from there."""
        now_ms, command_kw = self._now_ms, self.kw or 0
        actual_kw, aim_kw = self._health.actual_kw or 0, goal_kw
        band = self._band_kw()
        if self._trim:
            aim_kw += self._trim.update(now_ms, self._elapsed_ms, goal_kw, command_kw)
            aim_kw = clamp(aim_kw, band[0], band[1])
        step = self._initial_step
        if step is None:
            return aim_kw
        wanted_kw = goal_kw - actual_kw
        if sign(wanted_kw) * self._health.grid.response_kw < 0:
            step.cancel()  # it is made from the output, so it would take back the response
        ramp = self._basepoint.kw_per_min
        self.kw = command_kw + step.jump_kw(now_ms, wanted_kw, actual_kw, command_kw, band, ramp)
        step.review_hold(now_ms, wanted_kw, band)
        return aim_kw if step.held_kw is None else step.held_kw

    def _remove_windup(self, aim_kw: int, end_kw: int) -> int:
        """The manual removes windup in one jump; here it goes at the fastest rate."""
        command_kw, direction = self.kw or 0, self._direction
        if (end_kw - command_kw) * direction <= 0:
            self._unwind_to_kw = None
        elif (aim_kw - command_kw) * direction > 0:
            self.kw_per_min = self._settings["fastest_kw_per_min"]
            return min(aim_kw, end_kw) if direction > 0 else max(aim_kw, end_kw)
        return aim_kw

    def _cancel_aids(self) -> None:
        self._unwind_to_kw = None
        if self._initial_step:
            self._initial_step.cancel()
        if self._trim:
            self._trim.cancel()
