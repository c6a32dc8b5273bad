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
        self._wish_kw = self._direction = 0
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

    def watch_unit(self, now_ms: int) -> None:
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

    def move(self, now_ms: int, elapsed_ms: int, goal_kw: int, rate: int, aided: bool) -> None:
        """`aided`: the unit is regulating, so the initial step, trim and windup removal apply."""
        band_kw = low_kw, high_kw = self._limits.low_kw, self._limits.high_kw
        # A tightened limit acts at once.
        command_kw = clamp(self.kw or 0, low_kw, high_kw)
        aim_kw = clamp(goal_kw, low_kw, high_kw)
        regions = self.regions
        if regions:
            regions.plan(now_ms, command_kw, aim_kw)
            if regions.crossing_to_kw is not None:
                self._cancel_aids()
                self.kw_per_min = rate = self._settings["fastest_kw_per_min"]
                self.kw = self._ramp.move(command_kw, regions.crossing_to_kw, rate, elapsed_ms)
                regions.note_progress(now_ms, command_kw, self.kw)
                return
            band_kw = regions.band(command_kw, low_kw, high_kw)
            # Nothing may keep the command from the edge at which a crossing starts.
            aided = aided and band_kw[0] <= aim_kw <= band_kw[1]
            aim_kw = clamp(aim_kw, band_kw[0], band_kw[1])
        if aided and not self._health.frozen:
            command_kw, aim_kw = self._aid(now_ms, elapsed_ms, command_kw, aim_kw, band_kw)
            aim_kw, rate = self._remove_windup(command_kw, aim_kw, rate)
        else:
            self._cancel_aids()
        self.kw_per_min = rate
        self.kw = self._ramp.move(command_kw, aim_kw, rate, elapsed_ms)
        if self._trim:
            self._trim.note_rate_limit(elapsed_ms, self.kw != aim_kw)

    def _aid(
        self, now_ms: int, elapsed_ms: int, command_kw: int, goal_kw: int, band: "tuple[int, int]"
    ) -> "tuple[int, int]":
        """The command after any initial step, and where it is to go from there."""
        actual_kw, aim_kw = self._health.actual_kw or 0, goal_kw
        if self._trim:
            aim_kw += self._trim.update(now_ms, elapsed_ms, goal_kw, command_kw)
            aim_kw = clamp(aim_kw, band[0], band[1])
        step = self._initial_step
        if step is None:
            return command_kw, aim_kw
        wanted_kw = goal_kw - actual_kw
        if sign(wanted_kw) * self._health.grid.response_kw < 0:
            step.cancel()  # it is made from the output, so it would take back the response
        ramp = self._basepoint.kw_per_min
        command_kw += step.jump_kw(now_ms, wanted_kw, actual_kw, command_kw, band, ramp)
        step.review_hold(now_ms, wanted_kw, band)
        return command_kw, aim_kw if step.held_kw is None else step.held_kw

    def _remove_windup(self, command_kw: int, aim_kw: int, rate: int) -> "tuple[int, int]":
        """The manual removes windup in one jump; here it goes at the fastest rate."""
        end_kw, direction = self._unwind_to_kw, self._direction
        if end_kw is None:
            return aim_kw, rate
        if (end_kw - command_kw) * direction <= 0:
            self._unwind_to_kw = None
        elif (aim_kw - command_kw) * direction > 0:
            nearer_kw = min(aim_kw, end_kw) if direction > 0 else max(aim_kw, end_kw)
            return nearer_kw, self._settings["fastest_kw_per_min"]
        return aim_kw, rate

    def _cancel_aids(self) -> None:
        self._unwind_to_kw = None
        if self._initial_step:
            self._initial_step.cancel()
        if self._trim:
            self._trim.cancel()
