"""What the ISO has asked for so far, worked out from its accepted orders alone.

Where orders leave room, as in a basepoint that nobody gave, a value is a band.
"""

from typing import NamedTuple

from referee import iso
from referee.case import SIGNAL_TIMEOUT_S, STEP_S, TRIP_AFTER_S

# How long after a step of the clock a restart may find orders that bear the wrong time.
UNDATED_S = 900
# A unit that is told not to regulate needs only basepoints, of which three may be missed.
BASEPOINT_LASTS_S = 900


class Band(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, *values):
        """The least band that holds these numbers and bands."""
        ends = [end for v in values for end in (v if isinstance(v, Band) else (v,))]
        return cls(min(ends), max(ends))

    def shifted(self, by):
        return Band(self.low + by, self.high + by)

    def widened(self, by):
        return Band(self.low - by, self.high + by)

    def nearest(self, value):
        return min(max(value, self.low), self.high)

    def within(self, other):
        return Band(other.nearest(self.low), other.nearest(self.high))

    def distance(self, value):
        return abs(value - self.nearest(value))

    def __str__(self):
        return " to ".join(dict.fromkeys(f"{end:.3f}" for end in self))


class Wish(NamedTuple):
    agc_state: int
    is_regulating: bool
    silent_s: int
    assignment_mw: float
    basepoint: Band  # over this step
    setpoint: Band
    # Where the unit may be driven; None if it is to be left alone.
    goal: Band | None

    @property
    def patience_s(self):
        """How long the ISO may be silent before its wish is unknown."""
        return SIGNAL_TIMEOUT_S if self.is_regulating else BASEPOINT_LASTS_S

    @property
    def is_live(self):
        return self.agc_state == iso.ACTIVE and self.silent_s < SIGNAL_TIMEOUT_S - STEP_S


class _GivenBasepoint:
    """A straight ramp from wherever the last had got to. It may pause while the gateway is down."""

    def __init__(self, unit):
        self._ramp_s = unit.basepoint_ramp_s
        self._to_mw = unit.place_mw(unit.start_share)
        self._from = Band.around(self._to_mw)
        self._age_s = self._seen_s = self._ramp_s
        self._loose_s = 0
        self._loose = self._from
        self._clock_offset_s = self._clock_stepped_s = None
        self._is_undated = False

    def step(self, moment, wish):
        # An order that a wrong clock has dated may be dropped, and the next one taken at once.
        if self._clock_offset_s not in (None, moment.utc_s - moment.time_s):
            self._clock_stepped_s = moment.time_s
        self._clock_offset_s = moment.utc_s - moment.time_s
        if moment.has_restarted and self._clock_stepped_s is not None:
            self._is_undated |= moment.time_s - self._clock_stepped_s <= UNDATED_S
        is_exact = wish.is_regulating and not self._is_undated
        if self._is_undated:
            self._loose = Band.around(self._loose, self._from)
        self._is_undated &= "basepoint" not in moment.orders
        if "basepoint" in moment.orders:
            self._from = self._band(self._seen_s, self._age_s)
            self._to_mw, self._age_s, self._seen_s = moment.orders["basepoint"], 0, 0
        first_s = self._seen_s - STEP_S
        self._age_s += STEP_S
        self._seen_s += STEP_S * moment.is_up
        band = self._band(first_s, self._age_s)
        # The basepoint of a unit that does not regulate ramps from its output.
        self._loose_s = self._loose_s - STEP_S if is_exact else self._ramp_s + 2 * STEP_S
        if self._loose_s > 0:
            band = self._from = Band.around(self._loose, band, self._to_mw, moment.output_mw)
        self._loose = band
        return band

    def _band(self, *ages_s):
        shares = [min(max(age / self._ramp_s, 0), 1) if self._ramp_s else age > 0 for age in ages_s]
        return Band.around(*(mw + (self._to_mw - mw) * s for mw in self._from for s in shares))


class _AssumedBasepoint:
    """The gateway's own guess. Once told, it may change only for a cause, and a restart is none."""

    def __init__(self, unit):
        self._unit = unit
        self._band = Band.around(unit.place_mw(unit.start_share))
        self._unsettled_s = 2 * STEP_S

    def step(self, moment, wish):
        reach_mw = wish.assignment_mw
        if moment.troubles:
            self._unsettled_s = 48
        if self._unsettled_s > 0:
            self._unsettled_s -= STEP_S * moment.is_on_control
            seen = Band.around(moment.driven_mw, moment.output_mw)
            self._band = Band.around(self._band, seen.widened(reach_mw))
        if "setpoint" in moment.orders:
            reach = Band.around(moment.orders["setpoint"]).widened(reach_mw)
            self._band = Band.around(self._band, self._band.within(reach))
        band, told_mw = self._band, (moment.read or {}).get("basepoint")
        if told_mw is not None and band.distance(told_mw) < 0.002 and moment.is_on_control:
            self._band = Band.around(told_mw)
        return band


class Wishes:
    def __init__(self, unit):
        self._form = unit.form
        is_assumed = unit.basepoint_from == "nobody"
        self._basepoint = (_AssumedBasepoint if is_assumed else _GivenBasepoint)(unit)
        start = Band.around(unit.place_mw(unit.start_share))
        self._wish = Wish(iso.ACTIVE, True, 0, unit.assignment_mw, start, start, None)
        self._signal_mw = None
        self._may_be_tripped = False
        self._offset = Band(0, 0)

    def after(self, moment):
        """Call it for every moment, in order."""
        orders, wish = moment.orders, self._wish
        signal_mw = self._signal_mw = orders.get(self._form, self._signal_mw)
        wish = wish._replace(
            agc_state=orders.get("agc_state", wish.agc_state),
            is_regulating=bool(orders.get("regulate", wish.is_regulating)),
            silent_s=0 if orders else wish.silent_s + STEP_S,
            assignment_mw=orders.get("assignment", wish.assignment_mw),
        )
        base = setpoint = self._basepoint.step(moment, wish)
        if signal_mw is not None and self._form == "setpoint":
            setpoint = Band.around(signal_mw)
        elif signal_mw is not None and wish.is_regulating:
            setpoint = base.shifted(signal_mw)
        # Long silence trips a unit, which then keeps to its basepoint until it is ordered ACTIVE.
        self._may_be_tripped &= not moment.is_on_control
        self._may_be_tripped |= wish.silent_s >= SIGNAL_TIMEOUT_S + TRIP_AFTER_S - STEP_S
        if moment.is_held or wish.agc_state in (iso.OFF, iso.TEST):
            goal = None
        elif wish.is_live:
            goal = setpoint if wish.is_regulating else base
            self._offset = Band(goal.low - base.high, goal.high - base.low)
            goal = Band.around(goal, base) if self._may_be_tripped else goal
        else:
            # The last offset from the basepoint is kept for a while, and then given up.
            goal = Band.around(base, base.low + self._offset.low, base.high + self._offset.high)
            goal = Band.around(goal, setpoint) if wish.agc_state == iso.ACTIVE else goal
        self._wish = wish._replace(basepoint=base, setpoint=setpoint, goal=goal)
        return self._wish
