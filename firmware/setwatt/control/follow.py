"""Notices a unit that does not follow, or a meter that is stuck. A slow unit is left alone."""

from setwatt.arithmetic import sign

# A dead unit agrees with a swinging command now and then, so only a long agreement counts.
_AGREEMENT_MS = 60_000
_DAY_MS = 86_400_000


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


class StillWatch:
    """Times an output that stays put while the command moves, however large the unit is."""

    def __init__(self, exact: bool) -> None:
        """If `exact`, any change at all in the output is an answer."""
        self._exact = exact
        self.restart(None, 0)

    def restart(self, command_kw: "int | None", actual_kw: int) -> None:
        self.still_ms = 0
        self._least_kw = self._most_kw = command_kw
        self._actual_kw = actual_kw

    def take(self, command_kw: int, actual_kw: int, elapsed_ms: int, felt_kw: int) -> None:
        """`felt_kw` is a move that any unit answers."""
        if self._least_kw is None or self._most_kw is None:
            self.restart(command_kw, actual_kw)
            return
        self._least_kw = min(self._least_kw, command_kw)
        self._most_kw = max(self._most_kw, command_kw)
        asked_kw = self._most_kw - self._least_kw
        noise_kw = 0 if self._exact else max(felt_kw // 2, asked_kw // 8)
        if abs(actual_kw - self._actual_kw) > noise_kw:
            self.restart(command_kw, actual_kw)
        elif (
            asked_kw > (1 if self._exact else 3) * felt_kw and abs(command_kw - actual_kw) > felt_kw
        ):
            self.still_ms = min(self.still_ms + elapsed_ms, _DAY_MS)
