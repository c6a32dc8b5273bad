"""A model of a site's unit and its controller, behind the site's own register map."""

import math

from setwatt_host.sim.plants import Dynamics, Plant
from setwatt_host.site.model import UnitSection
from setwatt_host.testbed.register_map import Memory, RegisterMap

_DEAD_TIME_S, _LAG_S = 2, 4
_NOISE_SHARE = 0.0002
_FULL_CHARGE_S = 3600
_STEADY = {"frequency": 60, "remote": 1, "voltage": 138, "avr": 1}


def is_watched(keys: UnitSection) -> bool:
    """Whether the controller has any way to tell that the gateway has gone."""
    return "heartbeat" in keys.modbus.points.mapped() or "revert_time" in keys.modbus.presets


class ModelUnit:
    """It obeys the register while the gateway vouches for it. Else it stays put, or rests."""

    def __init__(self, keys: UnitSection, memory: Memory, output_mw: float) -> None:
        self.keys = keys
        self.registers = RegisterMap(keys, memory)
        self.output_mw = output_mw
        self.is_tripped = False
        self._charge = ((keys.min_charge_percent or 0) + (keys.max_charge_percent or 100)) / 2
        self._time_s = 0
        # By point: how often it has been written, and when last.
        self._written: dict[str, tuple[int, float]] = {}
        rate = keys.control_settings()["fastest_kw_per_min"] / 1000
        noise_mw = _NOISE_SHARE * (keys.high_mw - keys.low_mw)
        self._plant = Plant(
            Dynamics(_DEAD_TIME_S, _LAG_S, rate, keys.deadband_mw, noise_mw), output_mw
        )
        self.registers.show("setpoint", output_mw)
        self._show(output_mw)

    @property
    def register_mw(self) -> float:
        return self.registers.value("setpoint")

    @property
    def watchdog_s(self) -> int:
        return 3 * self.keys.modbus.heartbeat_seconds + 2

    def is_obeying(self) -> bool:
        revert = self.keys.modbus.presets.get("revert_time")
        return not (
            self.registers.value("agc_active") == 0
            or self._silence_s("heartbeat") > self.watchdog_s
            or self._silence_s("setpoint") > (revert.value if revert else math.inf)
        )

    def step(self) -> None:
        """One second."""
        self._time_s += 1
        left_alone_mw = 0 if self.keys.storage else None
        metered_mw = self._plant.step(self.register_mw if self.is_obeying() else left_alone_mw, 1)
        self.output_mw = 0 if self.is_tripped else self._plant.output_mw
        rating_mw = max(self.keys.high_mw, -self.keys.low_mw)
        self._charge -= self.keys.storage * 100 * self.output_mw / rating_mw / _FULL_CHARGE_S
        self._show(0 if self.is_tripped else metered_mw)

    def _silence_s(self, name: str) -> float:
        if name not in self.registers.points:
            return 0
        writes = self.registers.writes(name)
        if writes != self._written.setdefault(name, (0, -math.inf))[0]:
            self._written[name] = (writes, self._time_s)
        return self._time_s - self._written[name][1]

    def _show(self, metered_mw: float) -> None:
        values = _STEADY | {
            "actual": metered_mw,
            "online": not self.is_tripped,
            "breaker": not self.is_tripped,
            "low_limit": self.keys.low_mw,
            "high_limit": self.keys.high_mw,
            "state_of_charge": min(max(self._charge, 0), 100),
            "controller_heartbeat": self._time_s // 2 % 2,
            "runback": 0,
            "raise_inhibit": 0,
            "lower_inhibit": 0,
        }
        if not self.registers.is_same_place("read_back", "setpoint"):
            values["read_back"] = self.register_mw
        for name, value in values.items():
            self.registers.show(name, value)
