"""The limits in force: the site file's, narrowed by the unit's own, its inhibits and its charge."""

from setwatt.arithmetic import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

# So that a reading which dithers on a limit does not switch the unit on and off.
_CHARGE_HYSTERESIS_PERMILLE = 10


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
        settings = self._settings
        low_kw, high_kw = settings["low_kw"], settings["high_kw"]
        unit_low_kw, unit_high_kw = measured.get("low_limit"), measured.get("high_limit")
        if unit_low_kw is not None:
            low_kw = max(low_kw, unit_low_kw)
        if unit_high_kw is not None:
            high_kw = min(high_kw, unit_high_kw)
        if settings["charge_permille"]:
            self._watch_charge(measured.get("state_of_charge") or 0, *settings["charge_permille"])
            low_kw = max(low_kw, 0) if self.full else low_kw
            high_kw = min(high_kw, 0) if self.empty else high_kw
        edge_kw = self._watch_inhibits(measured, actual_kw, sent_kw)
        if low_kw <= high_kw:
            edge_kw = clamp(edge_kw, low_kw, high_kw)
            low_kw = edge_kw if self.no_lower else low_kw
            high_kw = edge_kw if self.no_raise else high_kw
        for bottom_kw, top_kw in settings["forbidden_kw"]:
            low_kw = top_kw if bottom_kw < low_kw < top_kw else low_kw
            high_kw = bottom_kw if bottom_kw < high_kw < top_kw else high_kw
        if low_kw > high_kw:
            return False
        self.low_kw, self.high_kw = low_kw, high_kw
        return True

    def _watch_inhibits(
        self, measured: "dict[str, int | None]", actual_kw: int, sent_kw: "int | None"
    ) -> int:
        """Where an inhibit stops the command. What the unit has not reached by then is dropped."""
        no_raise, no_lower = (
            bool(measured.get("raise_inhibit")),
            bool(measured.get("lower_inhibit")),
        )
        edge_kw = actual_kw if sent_kw is None else sent_kw
        if no_raise and not self.no_raise:
            edge_kw = min(edge_kw, actual_kw)
        if no_lower and not self.no_lower:
            edge_kw = max(edge_kw, actual_kw)
        if no_raise != self.no_raise or no_lower != self.no_lower:
            self.no_raise, self.no_lower = no_raise, no_lower
            words = ("none", "raise", "lower", "raise and lower")[no_raise + 2 * no_lower]
            self._journal.event("inhibits", words)
        return edge_kw

    def _watch_charge(self, permille: int, least: int, most: int) -> None:
        empty = permille <= least + self.empty * _CHARGE_HYSTERESIS_PERMILLE
        full = permille >= most - self.full * _CHARGE_HYSTERESIS_PERMILLE
        if (empty, full) == (self.empty, self.full):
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
