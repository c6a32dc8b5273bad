"""Which of a unit's readings can be believed."""

from setwatt.arithmetic import scaled
from setwatt.control import faults
from setwatt.control.follow import StillWatch
from setwatt.control.grid import Grid

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.filters import Filter
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

_STILL_AFTER_MS = 30_000
_USUAL_FOLLOW_TIMEOUT_MS = 300_000
_CHARGE_DITHER_PERMILLE = 2
# Half an hour at full power moves the charge of any store by a count.
_CHARGE_MOVES_PERCENT_MILLIS = 100 * 1_800_000


class Readings:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        # The unit's output after the spike filter, and after smoothing too.
        self.actual_kw: "int | None" = None
        self.smoothed_kw: "int | None" = None
        self._filter: "Filter | None" = None
        if settings["spike_kw"] or settings["smoothing"]:
            from setwatt.control import filters

            self._filter = filters.Filter(settings["spike_kw"], settings["smoothing"])
        low_kw, high_kw = settings["low_kw"], settings["high_kw"]
        self._size_kw = size_kw = max(-low_kw, high_kw)
        self._possible_kw = (min(low_kw, 0) - size_kw // 4, max(high_kw, 0) + size_kw // 4)
        self.grid = Grid(size_kw)
        # A move that any unit answers and its meter shows. The link may widen it for a coarse one.
        self.felt_kw = max((high_kw - low_kw) // 100, 2 * settings["deadband_kw"], 2)
        # The meter has not answered a move, so no aid acts on it; and the meter is blamed for that.
        self.is_still = self.frozen = False
        self._meter_still = StillWatch(exact=True)
        self._reading_kw: "int | None" = None
        self._permille: "int | None" = None
        self._permille_at_move: "int | None" = None
        self._flow_percent_millis = 0
        self._was_charge_stuck = False  # at this reading, though control may be trying again
        self._beat: "int | None" = None
        self._beat_is_unproven = self._is_stalled = False
        self._beat_age_ms = 0
        self._settings = settings
        self._journal = journal

    @property
    def frozen_kw(self) -> "int | None":
        """The reading from which control must not start again."""
        return self._reading_kw if self.frozen or (self.is_still and self._reading_kw) else None

    def distrust(self, frozen_kw: "int | None") -> None:
        """The meter was frozen at this reading before a restart."""
        self.frozen = self.is_still = frozen_kw is not None
        self._reading_kw = frozen_kw

    def believes(self, name: str, value: int) -> bool:
        """Whether a fresh reading may go to the ISO as good."""
        if self._is_stalled or self._beat_is_unproven:
            return False
        if name == "actual":
            return not self.frozen and self._possible_kw[0] <= value <= self._possible_kw[1]
        if name == "frequency":
            return 40_000 <= value <= 70_000 and not self.grid.frozen
        return name != "state_of_charge" or (0 <= value <= 1000 and not self._was_charge_stuck)

    def _take(
        self, now_ms: int, elapsed_ms: int, measured: "dict[str, int | None]", sent_kw: "int | None"
    ) -> None:
        self.actual_kw = self.smoothed_kw = measured.get("actual")
        self._watch_meter(elapsed_ms, sent_kw)
        self._watch_controller(elapsed_ms, measured.get("controller_heartbeat"))
        self.grid.update(elapsed_ms, measured.get("frequency"))
        self._watch_charge(elapsed_ms, measured.get("state_of_charge"))
        if self._filter:
            self._filter.take(now_ms, self.actual_kw)
            self.actual_kw, self.smoothed_kw = self._filter.despiked, self._filter.value

    def _watch_meter(self, elapsed_ms: int, sent_kw: "int | None") -> None:
        reading_kw = self.actual_kw
        if reading_kw is None:
            return
        if self.is_still and reading_kw != self._reading_kw:
            self._thaw()
        self._reading_kw = reading_kw
        if self.is_still and not self.frozen and self._meter_is_to_blame(sent_kw):
            self._freeze()
        if sent_kw is None:
            # Control will start from here, and its first move counts.
            self._meter_still.restart(reading_kw, reading_kw)
        else:
            self._meter_still.take(sent_kw, reading_kw, elapsed_ms, self.felt_kw)
        self.is_still = self.frozen or self._meter_still.still_ms >= _STILL_AFTER_MS
        if not self._meter_still.still_ms:
            self._permille_at_move = self._permille

    def _meter_is_to_blame(self, sent_kw: "int | None") -> bool:
        if not self._reading_kw:
            # A dead unit reads exactly 0, and the record must show it. Only flow proves otherwise.
            if self._permille is None or self._permille_at_move is None:
                return False
            return abs(self._permille - self._permille_at_move) > _CHARGE_DITHER_PERMILLE
        # A boiler behind a quiet meter may take a minute and a half to start.
        timeout_ms = self._settings["follow_timeout_ms"] or _USUAL_FOLLOW_TIMEOUT_MS
        return sent_kw is None or self._meter_still.still_ms >= timeout_ms // 3

    def _freeze(self) -> None:
        self.frozen = self.is_still = True
        detail = "%s, so it is sent as bad and no aid acts on it; check %s"
        self._journal.alarm(faults.FROZEN.alarm, detail % faults.FROZEN[2:])

    def _thaw(self) -> None:
        self.frozen = self.is_still = False
        self._meter_still.restart(None, 0)
        self._journal.clear(faults.FROZEN.alarm)

    def _watch_charge(self, elapsed_ms: int, permille: "int | None") -> None:
        if permille is not None and permille != self._permille:
            self._permille, self._flow_percent_millis, self._was_charge_stuck = permille, 0, False
        elif permille is not None and not self._charge_is_stuck():
            percent = scaled(self.actual_kw or 0, 100, self._size_kw)
            # A store at rest draws a little for its own needs.
            self._flow_percent_millis += percent * elapsed_ms if abs(percent) > 5 else 0
            self._was_charge_stuck = self._was_charge_stuck or self._charge_is_stuck()

    def _charge_is_stuck(self) -> bool:
        return abs(self._flow_percent_millis) >= _CHARGE_MOVES_PERCENT_MILLIS

    def _watch_controller(self, elapsed_ms: int, beat: "int | None") -> None:
        if beat != self._beat:
            # The first reading proves nothing: the controller may have stalled long before.
            self._beat_is_unproven = self._beat is None
            self._beat, self._beat_age_ms = beat, 0
        elif beat is not None and not self._is_stalled:
            self._beat_age_ms += elapsed_ms
        self._is_stalled = self._beat_age_ms > self._settings["controller_timeout_ms"]
