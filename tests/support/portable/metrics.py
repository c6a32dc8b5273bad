"""Records for the gateway's metrics: plain ones for worked cases, and unruly ones."""

from setwatt.metrics import UnitMetrics
from setwatt.telemetry import record

START_S = 1_767_225_600
RULES = ("pjm-2015", "pjm-2025", "nyiso-capacity", "nyiso-movement", "isone-hourly", "isone-5min")


class AlarmLog:
    def __init__(self):
        self.now_s = 0
        self.entries = []

    def alarm(self, name, detail):
        self.entries.append((self.now_s, "alarm", name))

    def clear(self, name):
        self.entries.append((self.now_s, "clear", name))


def terms(rules, response_kw_per_min=10_000):
    return {
        "rules": rules,
        "response_kw_per_min": response_kw_per_min,
        "low_kw": 0,
        "high_kw": 200_000,
        "storage": False,
    }


def records(seconds, setpoint_kw, actual_kw, start_s=0, **fields):
    """`setpoint_kw` and `actual_kw` are functions of the seconds since START_S."""
    basepoint_kw, assigned_kw = (
        fields.get("basepoint_kw", 100_000),
        fields.get("assigned_kw", 10_000),
    )
    state, quality = fields.get("state", record.ON_CONTROL), fields.get("quality", 0)
    for t in range(start_s, start_s + seconds, 4):
        readings = (setpoint_kw(t), actual_kw(t), setpoint_kw(t + 2), actual_kw(t + 2))
        others = (0, basepoint_kw, assigned_kw, fields.get("frequency_mhz", 0), state, quality)
        yield record.Record(*((START_S + t,) + readings + others))


class Run:
    """One run of a gateway's metrics."""

    def __init__(self, rules, response_kw_per_min=10_000, **others):
        self.log = AlarmLog()
        self.metrics = UnitMetrics(dict(terms(rules, response_kw_per_min), **others), self.log)
        self.figures = []

    def feed(self, some_records):
        for one in some_records:
            self.log.now_s = one.time_s - START_S
            self.figures += self.metrics.add(one)
        return self

    def values(self, kind):
        return [figure.values for figure in self.figures if figure.kind == kind]


class _Plant:
    """A signal and a unit that change their ways every few minutes."""

    def __init__(self, rng):
        self.rng = rng
        self.offset_kw = self.actual_kw = 0
        self.history = [0] * 100
        self.change()

    def change(self):
        rng = self.rng
        self.size_kw = rng.choice((100, 7_000, 10_000, 16_000, 90_000))
        self.signal = rng.choice(("walk", "walk", "flat", "barely", "steps", "steps", "wild"))
        self.unit = rng.choice(("late", "late", "slow", "slow", "noisy", "dead", "opposed"))
        self.lateness = rng.choice((0, 1, 5, 15, 80))

    def reading(self):
        rng, size_kw = self.rng, self.size_kw
        if self.signal == "walk":
            step_kw = rng.between(-size_kw, size_kw) // 12
            self.offset_kw = max(-size_kw, min(size_kw, self.offset_kw + step_kw))
        elif self.signal == "barely":  # about the threshold of a flat signal
            self.offset_kw += rng.between(-size_kw, size_kw) // 4000 + rng.between(0, 1)
        elif self.signal == "wild" or (self.signal == "steps" and rng.between(0, 150) == 0):
            self.offset_kw = rng.between(-1, 1) * size_kw
        self.history = self.history[1:] + [self.offset_kw]
        asked_kw = self.history[-1 - self.lateness]
        if self.unit == "slow":
            self.actual_kw += max(-size_kw // 90, min(size_kw // 90, asked_kw - self.actual_kw))
        elif self.unit == "noisy":
            self.actual_kw = asked_kw + rng.between(-size_kw, size_kw) // 20
        elif self.unit != "dead":
            self.actual_kw = -asked_kw if self.unit == "opposed" else asked_kw
        return self.offset_kw, self.actual_kw


def unruly_records(rng, seconds):
    """Gaps, bad readings, flat signals, pickups, and changes of assignment and basepoint."""
    plant = _Plant(rng)
    time_s = START_S + 4 * rng.between(0, 900)
    end_s = time_s + seconds
    basepoint_kw, assigned_kw, state = 100_000, 10_000, record.ON_CONTROL
    trouble = rng.choice((0, 1, 1, 10))  # in a thousand records
    while time_s < end_s:
        if rng.between(0, 200) == 0:
            plant.change()
        if rng.between(0, 300) == 0:
            basepoint_kw = rng.choice((0, 100_000, 100_123, 195_000))
            assigned_kw = rng.choice((0, 1, 333, plant.size_kw, plant.size_kw, plant.size_kw))
            state = rng.choice((0, record.PICKUP) + (record.ON_CONTROL,) * 6)
            state |= record.PICKUP if rng.chance(10) else 0
        quality = rng.between(0, 0x7F) if rng.between(1, 1000) <= trouble else 0
        if rng.between(1, 2000) <= trouble:
            time_s += 4 * rng.choice((1, 1, 2, 20, 150, 1000))
        levels = [basepoint_kw + kw for kw in plant.reading() + plant.reading()]
        yield record.Record(
            *([time_s] + levels + [0, basepoint_kw, assigned_kw, 0, state, quality])
        )
        time_s += 4
