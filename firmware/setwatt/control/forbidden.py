"""The manual's "Forbidden Operating Regions". A region's edges are allowed; its inside is not."""

from setwatt.arithmetic import megawatts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

# Approval is per incident, so one that is not used lapses.
PERMIT_LASTS_MS = 600_000


class Regions:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self.crossing_to_kw: "int | None" = None
        self.awaits_permit = False
        self._regions_kw = settings["forbidden_kw"]
        self._delay_ms = settings["crossing_delay_ms"]
        self.permitted_ms: "int | None" = None
        self.crossed_ms: "int | None" = None
        self._journal = journal

    def permit(self, now_ms: int, permitted: bool) -> None:
        self.permitted_ms = now_ms if permitted else None

    def is_permitted(self, now_ms: int) -> bool:
        return self.permitted_ms is not None and now_ms - self.permitted_ms <= PERMIT_LASTS_MS

    def stop(self) -> None:
        self.crossing_to_kw = None
        self._ask(None)

    def around(self, kw: int) -> "list[int] | None":
        for region in self._regions_kw:
            if region[0] < kw < region[1]:
                return region
        return None

    def band(self, kw: int, low_kw: int, high_kw: int) -> "tuple[int, int]":
        """How far the command can go from `kw` without entering a region."""
        for bottom_kw, top_kw in self._regions_kw:
            if top_kw <= kw:
                low_kw = max(low_kw, top_kw)
            elif bottom_kw >= kw:
                high_kw = min(high_kw, bottom_kw)
        return low_kw, high_kw

    def plan(self, now_ms: int, command_kw: int, goal_kw: int) -> None:
        """Decide whether to be crossing. A crossing that has begun is finished."""
        inside = self.around(command_kw)
        if inside:
            if self.crossing_to_kw is None or self.crossing_to_kw not in inside:
                self.crossing_to_kw = inside[2 * command_kw > inside[0] + inside[1]]
            return
        self.crossing_to_kw = None
        edges = self._in_the_way(command_kw, goal_kw)
        permitted = edges is not None and self.may_cross(now_ms)
        self._ask(None if permitted else edges)
        if edges and permitted and command_kw == edges[0]:
            self.crossing_to_kw = edges[1]

    def note_progress(self, now_ms: int, from_kw: int, to_kw: int) -> None:
        """Leaving the edge uses the permission up."""
        if to_kw == from_kw:
            return
        self.crossed_ms = now_ms
        if not self.around(from_kw):
            self.permitted_ms = None
            ends = (megawatts(from_kw), megawatts(self.crossing_to_kw or 0))
            self._journal.event("crossing", "from %s to %s MW" % ends)

    def note_sent(self, before_kw: "int | None", now_kw: "int | None") -> None:
        """OFF, TEST and faults end the writing at once, even halfway across."""
        if before_kw is None and now_kw is not None:
            self._journal.clear("crossing_abandoned")
        elif now_kw is None and before_kw is not None and self.around(before_kw):
            self._journal.alarm(
                "crossing_abandoned",
                "control ended at %s MW, in a forbidden region; move the unit out by hand"
                % megawatts(before_kw),
            )

    def _in_the_way(self, command_kw: int, goal_kw: int) -> "tuple[int, int] | None":
        """The near and far edge of the first region that the goal is over halfway through."""
        rising = goal_kw > command_kw
        for bottom_kw, top_kw in self._regions_kw if rising else reversed(self._regions_kw):
            if command_kw <= bottom_kw and 2 * goal_kw > bottom_kw + top_kw:
                return bottom_kw, top_kw
            if command_kw >= top_kw and 2 * goal_kw < bottom_kw + top_kw:
                return top_kw, bottom_kw
        return None

    def may_cross(self, now_ms: int) -> bool:
        if self.is_permitted(now_ms):
            return True
        if self._delay_ms is None:
            return False
        return self.crossed_ms is None or now_ms - self.crossed_ms >= self._delay_ms

    def _ask(self, edges: "tuple[int, int] | None") -> None:
        if edges and not self.awaits_permit:
            self._journal.alarm(
                "crossing_wanted",
                "the command stops at %s MW, the edge of a forbidden region; "
                "the ISO may permit a crossing" % megawatts(edges[0]),
            )
        elif self.awaits_permit and not edges:
            self._journal.clear("crossing_wanted")
        self.awaits_permit = edges is not None
