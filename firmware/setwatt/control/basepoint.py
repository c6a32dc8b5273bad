"""The ramped basepoint (the manual's "Ramped RTD Basepoints"), and how well it is known."""

from setwatt.arithmetic import MINUTE_MS, clamp, scaled


class Basepoint:
    def __init__(self, site_kw: "int | None", ramp_ms: int) -> None:
        self.kw = site_kw
        self.from_iso = False
        self.assumed = False
        # Over a restart: the ISO's basepoint was lost; or it is not known whether there was one.
        self.lost = self.doubted = False
        # It is the ISO's from before a restart, and has not been sent since.
        self.is_restored = False
        # Such a ramp is given up if regulation arrives, since the output may have included some.
        self.is_from_output = False
        self.kw_per_min = 0
        self._ramp_ms = ramp_ms
        self.start_kw = self.end_kw = self.start_ms = 0

    def order(self, now_ms: int, new_kw: int, actual_kw: "int | None") -> None:
        """Ramp to a new basepoint. `actual_kw` is given for a unit that is not regulating."""
        self.advance(now_ms)
        self.is_restored = False
        old_kw = self.kw or 0
        if not self.from_iso:
            # The gateway has just learnt what is already in force.
            self.from_iso = True
            self.assumed = self.lost = self.doubted = False
            self.set(new_kw)
            if actual_kw is not None:
                self.ramp_from_output(now_ms, actual_kw)
        elif new_kw != self.end_kw:
            self.end_kw = new_kw
            from_kw = old_kw if actual_kw is None else actual_kw
            # The manual's three cases: short of the old one, between the two, past the new.
            self._ramp_from(now_ms, clamp(from_kw, min(old_kw, new_kw), max(old_kw, new_kw)))

    def set(self, kw: int) -> None:
        self.kw = self.start_kw = self.end_kw = kw
        self.kw_per_min = 0

    def forget(self, lost: bool) -> None:
        self.set(0)
        self.kw = None
        self.from_iso = self.assumed = self.is_restored = False
        self.lost, self.doubted = lost, not lost

    def finish_ramp(self) -> None:
        if self.from_iso:
            self.set(self.end_kw)

    def ramp_from_output(self, now_ms: int, actual_kw: int) -> None:
        self._ramp_from(now_ms, actual_kw)
        self.is_from_output = True

    def _ramp_from(self, now_ms: int, start_kw: int) -> None:
        self.is_from_output = False
        self.kw = self.start_kw = start_kw
        self.start_ms = now_ms

    def advance(self, now_ms: int) -> None:
        change_kw = self.end_kw - self.start_kw
        if not change_kw:
            self.kw_per_min = 0
        elif now_ms - self.start_ms >= self._ramp_ms:
            self.set(self.end_kw)
        else:
            self.kw = self.start_kw + scaled(change_kw, now_ms - self.start_ms, self._ramp_ms)
            self.kw_per_min = scaled(change_kw, MINUTE_MS, self._ramp_ms)

    def assume(self, actual_kw: int) -> None:
        self.kw, self.assumed, self.doubted = actual_kw, True, False

    def fit_assumption(self, setpoint_kw: int, assigned_kw: int) -> None:
        """Move a guess by the least that keeps the setpoint within the assignment of it."""
        if self.assumed and self.kw is not None:
            self.kw = clamp(self.kw, setpoint_kw - assigned_kw, setpoint_kw + assigned_kw)
