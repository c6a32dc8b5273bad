"""Notices a unit that does not follow. One that is slow but moving is left alone."""

from setwatt.arithmetic import sign

# A dead unit agrees with a swinging command now and then, so only a long agreement counts.
_AGREEMENT_MS = 60_000


class FollowWatch:
    def __init__(self, tolerance_kw: int, timeout_ms: int) -> None:
        self._tolerance_kw = tolerance_kw
        self._timeout_ms = timeout_ms
        self.reset()

    def reset(self) -> None:
        self._apart_ms = self._agreed_ms = 0
        self._from_kw = 0

    def has_failed(self, command_kw: int, actual_kw: int, elapsed_ms: int) -> bool:
        error_kw = command_kw - actual_kw
        # Headway counts from the unit's last turn, since a slow one trails every reversal.
        progress_kw = (actual_kw - self._from_kw) * sign(error_kw)
        if not self._apart_ms or 2 * progress_kw > self._tolerance_kw:
            self._apart_ms, self._from_kw = 0, actual_kw
        elif progress_kw < 0:
            self._from_kw = actual_kw
        if abs(error_kw) <= self._tolerance_kw:
            self._agreed_ms += elapsed_ms
            if self._agreed_ms >= _AGREEMENT_MS:
                self._apart_ms = 0
            return False
        self._agreed_ms = 0
        self._apart_ms += elapsed_ms
        return 0 < self._timeout_ms <= self._apart_ms
