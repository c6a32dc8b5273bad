"""NYISO's modified AGC signal and 30-second envelope (Ancillary Services Manual, Attachment D)."""

from setwatt.arithmetic import sign

SCAN_S = 6
SCANS = 5
SCHEDULE_MINUTES = 5


class Envelope:
    """Levels are in watts, in which a scan's step at the response rate is exact."""

    def __init__(self, response_kw_per_min: int) -> None:
        self._step_w = response_kw_per_min * 1000 * SCAN_S // 60
        self._agc_w: "list[int]" = []  # the five scans before this one
        # The last five modified signals, each with its lead: the sign of AGC - modified signal
        # at the scan before it.
        self._modified: "list[tuple[int, int]]" = []
        self._next: "tuple[int, int] | None" = None
        self.bounds_w: "tuple[int, int] | None" = None

    def restart(self) -> None:
        self._agc_w.clear()
        self._modified.clear()
        self._next = None

    def oldest(self) -> "tuple[int, int] | None":
        """The modified signal and lead of four scans ago, from which all later ones follow."""
        return self._modified[0] if len(self._modified) == SCANS else None

    def scan(self, agc_w: int, actual_w: int, scheduled_kw: int = 0) -> "int | None":
        """The control error, or None until 30 s of signal have been seen."""
        step_w = self._step_w
        if scheduled_kw > 0:
            # The modified signal moves at the rate of the regulation scheduled, not offered.
            step_w = min(step_w, scheduled_kw * (1000 * SCAN_S // 60 // SCHEDULE_MINUTES))
        modified_w, lead = self._next or (agc_w, 0)
        self._modified.append((modified_w, lead))
        del self._modified[:-SCANS]
        self.bounds_w = error_w = None
        if len(self._agc_w) == SCANS:
            levels_w = self._agc_w + [level_w for level_w, _ in self._modified]
            lower_w, upper_w = self.bounds_w = min(levels_w), max(levels_w)
            error_w = max(0, lower_w - actual_w, actual_w - upper_w)
        self._agc_w.append(agc_w)
        del self._agc_w[:-SCANS]
        self._next = (
            self._follow(modified_w, lead, agc_w, actual_w, step_w),
            sign(agc_w - modified_w),
        )
        return error_w

    def _follow(self, modified_w: int, lead: int, agc_w: int, actual_w: int, step_w: int) -> int:
        mirror_w = 2 * agc_w - modified_w
        # After a reversal, a unit that is nearer the new signal moves on from where it is.
        if lead > 0 and mirror_w < actual_w < modified_w:
            return max(agc_w, actual_w - step_w)
        if lead < 0 and mirror_w > actual_w > modified_w:
            return min(agc_w, actual_w + step_w)
        return max(modified_w - step_w, min(modified_w + step_w, agc_w))
