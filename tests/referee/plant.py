"""A unit with its controller and its meter. It takes the gateway at its word.

While the heartbeat moves it obeys the setpoint register, whatever that holds and however far away
it is. Without a heartbeat a generator stays where it is, and a battery comes to rest.
"""

import math

from referee.case import REVERT_S, STEP_S

WATCHDOG_S = 12
_LAG_SHARE = -math.expm1(-STEP_S / 4)
_FULL_CHARGE_S = 900
_NO_VALUE = {"float32": math.nan, "uint16": 0xFFFF, "int16": -0x8000}


class Plant:
    def __init__(self, unit, registers, rng):
        self.unit = unit
        self.registers = registers
        # What the unit would give at 60 Hz, and what its own governor adds.
        self.driven_mw = unit.place_mw(unit.start_share)
        self.response_mw = 0
        self.frequency_hz = 60
        self.charge = unit.start_charge
        # Why it does not obey: "local", "stopped" or "runback"; and where that takes it.
        self.condition = None
        self.condition_mw = 0
        # By point: "frozen", "no value" or "implausible".
        self.faults = {}
        self.inhibit = None  # or the name of the point that is set
        self.is_stalled = False
        self.is_watching = True
        self._steps = 0
        self._beat = "setpoint" if unit.is_sunspec else "heartbeat"
        self._beats = registers.writes(self._beat)
        self._silent_s = 0
        self._rng = rng
        registers.show("setpoint", self.driven_mw)
        self._show()

    @property
    def output_mw(self):
        return self.driven_mw + self.response_mw

    def hear_heartbeat(self):
        """Whether the gateway has vouched for the register since the last call."""
        is_sunspec = self.unit.is_sunspec
        beats = self.registers.writes(self._beat)
        self._silent_s = 0 if beats != self._beats else self._silent_s + STEP_S
        self._beats = beats
        is_enabled = self.registers.value("agc_active") != 0
        self.is_watching = is_enabled and self._silent_s < (REVERT_S if is_sunspec else WATCHDOG_S)
        # An unchanged setpoint is written again only every five seconds.
        return is_enabled and self._silent_s <= STEP_S * is_sunspec

    def step(self):
        unit = self.unit
        goal_mw = 0 if unit.is_storage else self.driven_mw
        if self.is_watching and not self.is_stalled:
            goal_mw = min(max(self.registers.value("setpoint"), unit.low_mw), unit.high_mw)
        if self.condition == "runback":
            goal_mw = min(goal_mw, self.condition_mw)
        elif self.condition:
            goal_mw = self.condition_mw
        is_stopped = self.condition == "stopped"
        self.driven_mw += (goal_mw - self.driven_mw) * (1 if is_stopped else _LAG_SHARE)
        has_droop = unit.governor == "plant" and not is_stopped
        self.response_mw = unit.droop_mw_per_hz * (self.frequency_hz - 60) if has_droop else 0
        self.charge -= 100 * self.output_mw / unit.high_mw * STEP_S / _FULL_CHARGE_S
        self.charge = min(max(self.charge, 0), 100)
        self._steps += 1
        if not self.is_stalled:
            self._show()

    def _show(self):
        unit, noise = self.unit, self._rng.uniform
        # Never under the gateway's own count of a kilowatt, or a live meter would look frozen.
        noise_mw = max(unit.high_mw / 2000, 0.001) if self.output_mw else 0
        values = {
            "actual": self.output_mw + noise(-noise_mw, noise_mw),
            "frequency": self.frequency_hz + noise(-0.004, 0.004),
            "state_of_charge": self.charge,
            "online": self.condition != "stopped",
            "remote": self.condition != "local",
            "high_limit": self.condition_mw if self.condition == "runback" else unit.high_mw,
            "runback": self.condition == "runback",
            "raise_inhibit": self.inhibit == "raise_inhibit",
            "lower_inhibit": self.inhibit == "lower_inhibit",
            "controller_heartbeat": self._steps % 1000,
        }
        for name, value in values.items():
            fault, point = self.faults.get(name), self.registers.points.get(name)
            if fault == "no value":
                self.registers.show_raw(point, _NO_VALUE[point.type])
            elif fault == "implausible":
                impossible = {"actual": 3 * unit.high_mw, "frequency": 6, "state_of_charge": 250}
                self.registers.show(name, impossible[name])
            elif not fault:
                self.registers.show(name, value)
