"""The ISO's desk for one unit: a steady stream of signals, and standing orders sent once."""

import math

from referee.case import STEP_S

OFF, ACTIVE, SUSPENDED, TRIPPED, TEST = range(5)
_CODES = ("agc_state", "regulate")
_POWERS = ("actual", "setpoint", "command", "basepoint", "assignment", "capability")
_COUNTS = dict.fromkeys(_POWERS, 1000) | {"frequency": 1000, "state_of_charge": 10}
# After trouble, the dispatcher puts the unit back on AGC so many seconds later.
_REARM_AFTER_S = (8, 32)


class Desk:
    def __init__(self, unit, rng):
        self.unit = unit
        self.is_sending = True
        self.agc_state = ACTIVE
        self.basepoint_mw = unit.place_mw(unit.start_share)
        # Standing orders that the gateway has yet to accept.
        self.pending = {}
        self.standing_age_s = 0
        if unit.basepoint_from in ("iso", "both"):
            self.pending["basepoint"] = self.basepoint_mw
        self._centre_mw = self.basepoint_mw
        self._amplitude_mw = rng.uniform(0.3, 0.75) * unit.assignment_mw * unit.is_dispatchable
        self._phase = rng.uniform(0, math.tau)
        self._period_s = rng.choice((240, 600))
        self._time_s = 0
        self._rearm_at_s = []

    def dispatch(self, basepoint_mw):
        """Where nobody gives a basepoint, only a whole setpoint can move the unit there."""
        if self.unit.basepoint_from in ("iso", "both"):
            self.pending["basepoint"] = self.basepoint_mw = basepoint_mw
        elif self.unit.form == "setpoint":
            self.basepoint_mw = basepoint_mw

    def order_state(self, state):
        self.agc_state = self.pending["agc_state"] = state

    def rearm(self):
        self._rearm_at_s = [self._time_s + after_s for after_s in _REARM_AFTER_S]

    def next_orders(self):
        """In MW. Call it once a step, whether or not they can be sent."""
        self._time_s += STEP_S
        self.standing_age_s += STEP_S
        if self._time_s in self._rearm_at_s and self.agc_state == ACTIVE:
            self.pending["agc_state"] = ACTIVE
        reach_mw = self.unit.ramp_mw_per_s * STEP_S / 2
        self._centre_mw += min(max(self.basepoint_mw - self._centre_mw, -reach_mw), reach_mw)
        angle = self._phase + math.tau * self._time_s / self._period_s
        signal_mw = self._amplitude_mw * math.sin(angle)
        if self.unit.form == "setpoint":
            signal_mw += self._centre_mw
        is_due = self.is_sending and (self.pending or self._time_s % self.unit.signal_period_s == 0)
        return self.pending | {self.unit.form: round(signal_mw, 3)} if is_due else {}

    def note_accepted(self):
        if self.pending:
            self.pending, self.standing_age_s = {}, 0


def in_counts(orders):
    return {name: v if name in _CODES else round(1000 * v) for name, v in orders.items()}


def in_megawatts(read):
    """And frequency in Hz, and charge in %. Flags and codes stay as they are."""
    return {name: v if v is None else v / _COUNTS.get(name, 1) for name, v in read.items()}
