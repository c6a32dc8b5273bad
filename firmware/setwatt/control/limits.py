"""The limits in force: the site file's, narrowed by the unit's own, its inhibits and its charge."""

from setwatt.arithmetic import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

# So that a reading which dithers on a limit does not switch the unit on and off.
_CHARGE_HYSTERESIS_PERMILLE = 10
_INHIBITS = (("none", "lower"), ("raise", "raise and lower"))


class Limits:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self.low_kw = settings["low_kw"]
        self.high_kw = settings["high_kw"]
        self.empty = self.full = self.no_raise = self.no_lower = False
        self._settings = settings
        self._journal = journal

    def update(
        self, measured: "dict[str, int | None]", actual_kw: int, sent_kw: "int | None"
    ) -> bool:
        """False if they leave the unit nowhere to run; the last good ones then stand."""
        if self._settings["charge_permille"]:
            self._watch_charge(measured.get("state_of_charge") or 0)
        edge_kw = self._watch_inhibits(
            measured, actual_kw, actual_kw if sent_kw is None else sent_kw
        )
        return self._narrow(measured, edge_kw)

    def _narrow(self, measured: "dict[str, int | None]", edge_kw: int) -> bool:
        low_kw, high_kw = self._settings["low_kw"], self._settings["high_kw"]
        own_kw = measured.get("low_limit")
        if own_kw is not None:
            low_kw = max(low_kw, own_kw)
        own_kw = measured.get("high_limit")
        if own_kw is not None:
            high_kw = min(high_kw, own_kw)
        low_kw = max(low_kw, 0) if self.full else low_kw
        high_kw = min(high_kw, 0) if self.empty else high_kw
        if (self.no_lower or self.no_raise) and low_kw <= high_kw:
            edge_kw = clamp(edge_kw, low_kw, high_kw)
            low_kw = edge_kw if self.no_lower else low_kw
            high_kw = edge_kw if self.no_raise else high_kw
        if self._settings["forbidden_kw"]:
            low_kw, high_kw = self._outside_regions(low_kw, high_kw)
        if low_kw > high_kw:
            return False
        self.low_kw, self.high_kw = low_kw, high_kw
        return True

    def _outside_regions(self, low_kw: int, high_kw: int) -> "tuple[int, int]":
        for bottom_kw, top_kw in self._settings["forbidden_kw"]:
            low_kw = top_kw if bottom_kw < low_kw < top_kw else low_kw
            high_kw = bottom_kw if bottom_kw < high_kw < top_kw else high_kw
        return low_kw, high_kw

    def _watch_inhibits(
        self, measured: "dict[str, int | None]", actual_kw: int, edge_kw: int
    ) -> int:
        """Where an inhibit stops the command. What the unit has not reached by then is dropped."""
        no_raise = bool(measured.get("raise_inhibit"))
        no_lower = bool(measured.get("lower_inhibit"))
        if no_raise and not self.no_raise:
            edge_kw = min(edge_kw, actual_kw)
        if no_lower and not self.no_lower:
            edge_kw = max(edge_kw, actual_kw)
        if no_raise != self.no_raise or no_lower != self.no_lower:
            self.no_raise, self.no_lower = no_raise, no_lower
            self._journal.event("inhibits", _INHIBITS[no_raise][no_lower])
        return edge_kw

    def _watch_charge(self, permille: int) -> None:
        least, most = self._settings["charge_permille"] or (0, 1000)
        empty = permille <= least + self.empty * _CHARGE_HYSTERESIS_PERMILLE
        full = permille >= most - self.full * _CHARGE_HYSTERESIS_PERMILLE
        if empty == self.empty and full == self.full:
            return
        self.empty, self.full = empty, full
        if empty or full:
            self._journal.alarm(
                "charge_limit",
                "the store is %s, so it may not %s; check the basepoint"
                % (("empty", "discharge") if empty else ("full", "charge")),
            )
        else:
            self._journal.clear("charge_limit")
