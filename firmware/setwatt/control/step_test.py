"""The manual's "Unit Response Testing": a step and its return, with rates and overshoot."""

from setwatt.arithmetic import MINUTE_MS, megawatts, scaled, sign

# A leg ends this long after the unit got 90 % of the way, which leaves time to overshoot.
SETTLING_MS = 60_000
# Or else this long after the command finished its ramp.
PATIENCE_MS = 300_000


class Leg:
    """One move. Progress is measured from the unit's output as it began."""

    def __init__(self, now_ms: int, from_kw: int, to_kw: int, direction: int) -> None:
        self.name = "raise" if direction > 0 else "lower"
        self.to_kw = to_kw
        self.delay_ms: "int | None" = None
        self.kw_per_min: "int | None" = None
        self.overshoot_kw = self.error_kw = 0
        self.start_ms = now_ms
        self.arrived_ms: "int | None" = None
        self._from_kw, self._direction = from_kw, direction
        self._size_kw = (to_kw - from_kw) * direction
        # The last reading short of 10 %, so that a unit quicker than one scan still has a rate.
        self._foot = (now_ms, 0)

    def observe(self, now_ms: int, actual_kw: int) -> None:
        progress_kw = (actual_kw - self._from_kw) * self._direction
        self.error_kw = actual_kw - self.to_kw
        self.overshoot_kw = max(self.overshoot_kw, self.error_kw * self._direction)
        if self.delay_ms is None:
            if 10 * progress_kw < self._size_kw or self._size_kw <= 0:
                self._foot = (now_ms, progress_kw)
                return
            self.delay_ms = now_ms - self.start_ms
        if self.arrived_ms is None and 10 * progress_kw >= 9 * self._size_kw:
            self.arrived_ms = now_ms
            rise_ms = max(1, now_ms - self._foot[0])
            self.kw_per_min = scaled(progress_kw - self._foot[1], MINUTE_MS, rise_ms)

    def describe(self) -> str:
        start = "%s to %s MW: " % (self.name, megawatts(self.to_kw))
        if self.delay_ms is None:
            return start + "no response"
        start += "delay %d s, " % scaled(self.delay_ms, 1, 1000)
        if self.kw_per_min is None:
            return start + "%s MW short" % _rounded(abs(self.error_kw))
        return start + "%s MW/min, overshoot %s MW" % (
            _rounded(self.kw_per_min),
            _rounded(self.overshoot_kw),
        )


class StepTest:
    def __init__(self, now_ms: int, from_kw: int, actual_kw: int, step_kw: int, rate: int) -> None:
        self.goal_kw = from_kw + step_kw
        self.legs = [Leg(now_ms, actual_kw, self.goal_kw, sign(step_kw))]
        self.stopped_by = ""
        self.finished = False
        self._from_kw, self._step_kw = from_kw, step_kw
        self._longest_ms = scaled(abs(step_kw), MINUTE_MS, rate) + PATIENCE_MS

    def observe(self, now_ms: int, actual_kw: int) -> bool:
        """False once the test is over."""
        leg = self.legs[-1]
        leg.observe(now_ms, actual_kw)
        if leg.arrived_ms is None:
            if now_ms - leg.start_ms < self._longest_ms:
                return True
        elif now_ms - leg.arrived_ms < SETTLING_MS:
            return True
        self.finished = len(self.legs) == 2
        if not self.finished:
            self.goal_kw = self._from_kw
            self.legs.append(Leg(now_ms, actual_kw, self.goal_kw, -sign(self._step_kw)))
        return not self.finished

    def summary(self) -> str:
        return "; ".join(leg.describe() for leg in self.legs)

    def report(self) -> "list[str]":
        state = "finished" if self.finished else "running"
        if self.stopped_by:
            state = "stopped by " + self.stopped_by
        lines = [
            "step test of %s MW from %s MW: %s"
            % (megawatts(self._step_kw), megawatts(self._from_kw), state)
        ]
        # A leg that was cut short, or is under way, has no result.
        done = self.legs if self.finished else self.legs[:-1]
        return lines + [leg.describe() for leg in done]


def _rounded(kw: int) -> str:
    return megawatts(scaled(kw, 1, 10) * 10)
