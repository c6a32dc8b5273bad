"""The manual's "Initial Step Change": a jump past the unit's deadband, so that it starts sooner."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import ControlSettings, InitialStepSettings

# The unit is still if its output has not strayed for one of the manual's cycles.
_STILL_MS = 6000
# A setpoint this many deadbands away moves the unit unaided, and a hold would only delay it.
_LARGE_MOVE_DEADBANDS = 2
# The basepoint is hardly ramping below a tenth of the regulation rate.
_QUIET_BASEPOINT_DIVISOR = 10


class InitialStep:
    def __init__(self, settings: "ControlSettings", step: "InitialStepSettings") -> None:
        self._margin_kw = step["margin_kw"]
        self._small_kw = step["small_kw"]
        self._hold_ms = step["hold_ms"]
        self._still_kw = step["still_kw"]
        self._large_kw: int = _LARGE_MOVE_DEADBANDS * settings["deadband_kw"]
        self._quiet_kw_per_min = settings["regulation_kw_per_min"] // _QUIET_BASEPOINT_DIVISOR
        self._size_kw = settings["deadband_kw"] + self._margin_kw
        self.held_kw: "int | None" = None
        self._until_ms = self._direction = 0
        # Each step needs a new move of the setpoint, so a steady one cannot cause hunting.
        self._armed = False
        self._rest_kw: "int | None" = None
        self._moved_ms = 0

    def watch_unit(self, now_ms: int, actual_kw: int) -> None:
        if self._rest_kw is None:
            self._rest_kw, self._moved_ms = actual_kw, now_ms - _STILL_MS
        elif abs(actual_kw - self._rest_kw) > self._still_kw:
            self._rest_kw, self._moved_ms = actual_kw, now_ms

    def note_move(self, direction: int) -> None:
        if direction != self._direction:
            self.held_kw = None
        self._direction, self._armed = direction, True

    def cancel(self) -> None:
        self.held_kw, self._armed = None, False

    def review_hold(self, now_ms: int, wanted_kw: int, band_kw: "tuple[int, int]") -> None:
        if self.held_kw is not None and (
            now_ms >= self._until_ms
            or abs(wanted_kw) >= self._large_kw
            or not band_kw[0] <= self.held_kw <= band_kw[1]
        ):
            self.held_kw = None

    def jump_kw(
        self,
        now_ms: int,
        wanted_kw: int,
        actual_kw: int,
        command_kw: int,
        band_kw: "tuple[int, int]",
        basepoint_kw_per_min: int,
    ) -> int:
        """How far the command steps now, if at all. `wanted_kw` is the setpoint less the output."""
        if not self._armed or self.held_kw is not None:
            return 0
        direction = self._direction
        step_to_kw = actual_kw + direction * self._size_kw
        if (
            now_ms - self._moved_ms < _STILL_MS
            or not self._margin_kw <= wanted_kw * direction < self._small_kw
            or abs(basepoint_kw_per_min) > self._quiet_kw_per_min
            or (step_to_kw - command_kw) * direction <= 0
            or not band_kw[0] <= step_to_kw <= band_kw[1]
        ):
            return 0
        self.held_kw, self._until_ms, self._armed = step_to_kw, now_ms + self._hold_ms, False
        return direction * min(abs(step_to_kw - command_kw), self._size_kw)
