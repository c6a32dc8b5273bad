"""The tracking trim: proportional feedback on the unit's error, for its lag and deadband.

It has no integral, so it cannot wind up. It fades when the setpoint is steady, since feedback
around a deadband would hunt, and when the signal outruns the unit's rate, since a command pushed
further out only takes longer to come back. If the unit swings more than the setpoint does, the
gain is halved. It corrects only the unit's lag, and never what its governor does.
"""

from setwatt.arithmetic import Ramp, clamp, scaled, sign

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.health import Health
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

STEADY_AFTER_MS = 30_000
RECOVERY_MS = 1_800_000
_RATE_MEMORY_MS = 300_000
_SWINGS_TO_BACK_OFF = 4
_HALVINGS_TO_OFF = 4
# A unit's output trails its commands by no more than this.
_LAG_MS = 120_000


class Span:
    def __init__(self, kw: int) -> None:
        self._low_kw = self._high_kw = kw

    def widen(self, kw: int) -> int:
        """The width, with `kw` taken in."""
        if kw < self._low_kw:
            self._low_kw = kw
        elif kw > self._high_kw:
            self._high_kw = kw
        return self._high_kw - self._low_kw

    def beyond(self, kw: int) -> int:
        return kw - clamp(kw, self._low_kw, self._high_kw)


class SwingWatch:
    """Counts swings of the error, from one side to the other, that the setpoint did not cause."""

    def __init__(self, noise_kw: int) -> None:
        self._noise_kw = noise_kw
        self._side = self._swings = 0
        self._goal, self._actual = Span(0), Span(0)

    def oscillates(self, goal_kw: int, actual_kw: int) -> bool:
        goal_span_kw, actual_span_kw = self._goal.widen(goal_kw), self._actual.widen(actual_kw)
        error_kw = goal_kw - actual_kw
        side = 1 if error_kw > 0 else -1
        if abs(error_kw) <= self._noise_kw or side == self._side:
            return False
        unexplained = self._side and 2 * actual_span_kw > 3 * goal_span_kw
        self._swings = self._swings + 1 if unexplained else 0
        self._side, self._goal, self._actual = side, Span(goal_kw), Span(actual_kw)
        if self._swings < _SWINGS_TO_BACK_OFF:
            return False
        self._swings = 0
        return True


class Trim:
    def __init__(
        self, settings: "ControlSettings", health: "Health", journal: "UnitJournal"
    ) -> None:
        assert settings["trim"]
        self.kw = 0
        self._gain_permille = settings["trim"]["gain_permille"]
        self._limit_kw = settings["trim"]["limit_kw"]
        self._kw_per_min = settings["regulation_kw_per_min"]
        self._ramp = Ramp()
        self._swings = SwingWatch(max(self._limit_kw // 25, settings["deadband_kw"]))
        self._halvings = self._halved_ms = 0
        self._steady_kw: "int | None" = None
        self._moved_ms = 0
        self._limited_ms = 0
        # The commands of the last one to two lags, and of the present one.
        self._commands = self._next_commands = Span(0)
        self._commands_from_ms = 0
        self._health = health
        self._journal = journal

    def cancel(self) -> None:
        self.kw, self._steady_kw = 0, None

    def note_rate_limit(self, elapsed_ms: int, limited: bool) -> None:
        """Keep a fading count of the time that the command has spent on its rate limit."""
        self._limited_ms -= scaled(self._limited_ms // 100, elapsed_ms, _RATE_MEMORY_MS // 100)
        if limited:
            self._limited_ms += elapsed_ms

    def update(self, now_ms: int, elapsed_ms: int, goal_kw: int, command_kw: int) -> int:
        actual_kw = self._health.actual_kw or 0
        pushed_kw = self._pushed_kw(now_ms, command_kw, actual_kw)
        if self._steady_kw is None or 50 * abs(goal_kw - self._steady_kw) > self._limit_kw:
            self._steady_kw, self._moved_ms = goal_kw, now_ms
        if self._swings.oscillates(goal_kw, actual_kw):
            self._set_halvings(now_ms, min(self._halvings + 1, _HALVINGS_TO_OFF))
        elif self._halvings and now_ms - self._halved_ms >= RECOVERY_MS:
            self._set_halvings(now_ms, self._halvings - 1)
        wanted_kw = 0
        if now_ms - self._moved_ms < STEADY_AFTER_MS and self._halvings < _HALVINGS_TO_OFF:
            # No gain is left once the command spends two thirds of its time on the rate limit.
            free_permille = max(0, 1000 - 1500 * self._limited_ms // _RATE_MEMORY_MS)
            gain_permille = (self._gain_permille >> self._halvings) * free_permille // 1000
            wanted_kw = scaled(goal_kw - actual_kw, gain_permille, 1000)
            wanted_kw = clamp(wanted_kw, -self._limit_kw, self._limit_kw)
        self.kw = self._ramp.move(self.kw, wanted_kw, self._kw_per_min, elapsed_ms)
        if sign(self.kw) * pushed_kw < 0:
            self.kw = 0
        return self.kw

    def _pushed_kw(self, now_ms: int, command_kw: int, actual_kw: int) -> int:
        """Which way something other than the command may be moving the unit.

        Without a frequency, the sign of it is an output that no recent command explains.
        """
        if self._steady_kw is None:
            self._next_commands = Span(command_kw)
        if self._steady_kw is None or now_ms - self._commands_from_ms >= _LAG_MS:
            self._commands, self._next_commands = self._next_commands, Span(command_kw)
            self._commands_from_ms = now_ms
        self._commands.widen(command_kw)
        self._next_commands.widen(command_kw)
        grid = self._health.grid
        if grid.deviation_mhz is not None:
            return grid.response_kw
        beyond_kw = self._commands.beyond(actual_kw)
        return beyond_kw if abs(beyond_kw) > self._health.felt_kw else 0

    def _set_halvings(self, now_ms: int, halvings: int) -> None:
        self._halvings, self._halved_ms = halvings, now_ms
        if not halvings:
            self._journal.clear("trim_backed_off")
            return
        percent = 0 if halvings == _HALVINGS_TO_OFF else 100 >> halvings
        self._journal.alarm(
            "trim_backed_off",
            "the unit oscillated, so the trim runs at %d %% of its gain; lower trim_gain" % percent,
        )
