"""A unit and its site file, drawn from a seed."""

from dataclasses import dataclass, replace

STEP_S = 4
SIGNAL_TIMEOUT_S = 16
TRIP_AFTER_S = 40
FOLLOW_TIMEOUT_S = 40
MIN_CHARGE, MAX_CHARGE = 10, 90
SITE_KEYS = f"""
signal_timeout_seconds = {SIGNAL_TIMEOUT_S}
trip_after_seconds = {TRIP_AFTER_S}
follow_timeout_seconds = {FOLLOW_TIMEOUT_S}
"""
# As seldom as the judge can bear, since every request costs time.
MODBUS_KEYS = "poll_ms = 2000\nheartbeat_seconds = 4\nstale_seconds = 5"
REVERT_S = 16
LATER_POINTS = ("runback", "raise_inhibit", "lower_inhibit", "controller_heartbeat")


@dataclass(frozen=True)
class Unit:
    """What the plant's engineer knows of a unit. Shares are of its range, unless they say not."""

    kind: str = "generator"  # or "battery", or "pumped"
    high_mw: float = 160
    pumped_mode: str = "generating"  # or "resting", or "pumping"
    form: str = "setpoint"  # or "regulation"
    basepoint_from: str = "iso"  # or "site", "both" or "nobody"
    basepoint_ramp_s: int = 60
    ramp_share_per_min: float = 0.5
    trim_gain: float = 0
    governor: str = "none"  # or whose it is: "plant" or "gateway"
    meter_type: str = "float32"
    status_points: tuple[str, ...] = ()
    start_share: float = 0.5  # of `span_mw`
    start_charge: float = 50
    id: str = "g1"
    rules: str = "pjm-2015"
    signal_period_s: int = STEP_S
    modbus_keys: str = "timeout_ms = 4000"
    # Release 1 has none of these, nor the status points in `LATER_POINTS`.
    safe_state: str = "default"  # or "local", or "an output"
    has_enable: bool = False
    is_sunspec: bool = False  # scale factors, per cent, and a revert time for a heartbeat

    @property
    def low_mw(self):
        return self.high_mw / 4 if self.kind == "generator" else -self.high_mw

    @property
    def range_mw(self):
        return self.high_mw - self.low_mw

    @property
    def is_storage(self):
        return self.kind == "battery"

    @property
    def is_dispatchable(self):
        return self.kind != "pumped" or self.pumped_mode == "generating"

    @property
    def assignment_mw(self):
        return round(0.08 * self.range_mw, 3)

    @property
    def trim_limit_mw(self):
        return round(0.04 * self.range_mw, 3) if self.trim_gain else 0

    @property
    def ramp_mw_per_s(self):
        return self.ramp_share_per_min * self.range_mw / 60

    @property
    def droop_mw_per_hz(self):
        """5 % droop."""
        return -round(self.high_mw / 3, 3)

    @property
    def span_mw(self):
        """Where the ISO puts its basepoints, and an operator the unit."""
        if not self.is_dispatchable:
            return (0, 0) if self.pumped_mode == "resting" else (self.low_mw, self.low_mw)
        low_mw = 0.4 * self.high_mw if self.kind == "pumped" else self.low_mw
        return low_mw + self.assignment_mw, self.high_mw - self.assignment_mw

    @property
    def safe_mw(self):
        """Where the site wants the unit when it is let go, if anywhere."""
        return self.place_mw(0.25) if self.safe_state == "an output" else None

    def place_mw(self, share):
        low_mw, high_mw = self.span_mw
        return round(low_mw + share * (high_mw - low_mw), 3)

    def site_table(self, modbus_port, device):
        keys = {
            "low_mw": self.low_mw,
            "high_mw": self.high_mw,
            "regulation_mw": self.assignment_mw,
            "ramp_mw_per_min": round(60 * self.ramp_mw_per_s, 3),
            "basepoint_ramp_seconds": self.basepoint_ramp_s,
        }
        if self.basepoint_from in ("site", "both"):
            share = self.start_share if self.basepoint_from == "site" else 1 - self.start_share
            keys["basepoint_mw"] = self.place_mw(share)
        if self.safe_state != "default":
            keys["safe_state"] = '"local"' if self.safe_mw is None else self.safe_mw
        if self.trim_gain:
            keys |= {"trim_gain": self.trim_gain, "trim_limit_mw": self.trim_limit_mw}
        if self.governor == "gateway":
            keys["governor_mw_per_hz"] = self.droop_mw_per_hz
        if self.kind == "pumped":
            keys["forbidden_mw"] = [[round(0.95 * self.low_mw, 3), round(0.4 * self.high_mw, 3)]]
        if self.is_storage:
            keys |= {
                "storage": "true",
                "min_charge_percent": MIN_CHARGE,
                "max_charge_percent": MAX_CHARGE,
            }
        return "\n".join(
            [
                f'[[unit]]\nid = "{self.id}"\nrules = "{self.rules}"{SITE_KEYS}',
                *(f"{key} = {value}" for key, value in keys.items()),
                f'[unit.modbus]\ntcp = "127.0.0.1:{modbus_port}"\ndevice = {device}\n{MODBUS_KEYS}',
                f"{self.modbus_keys}\n[unit.modbus.points]",
                *self._points(),
            ]
        )

    def _points(self):
        """Those that are read lie side by side, so that one request takes them all."""
        scale = 1 if self.meter_type == "float32" else float(f"{self.high_mw / 10_000:.1e}")
        power = f'type = "{self.meter_type}", scale = {scale}'
        if self.is_sunspec:
            power = 'type = "int16", scale_factor = 0'
        read = {"actual": power, "frequency": 'type = "uint16", scale = 0.001'}
        if self.is_storage:
            read["state_of_charge"] = 'type = "uint16", scale = 0.01'
        for name in self.status_points:
            read[name] = power if name == "high_limit" else 'type = "uint16"'
        address = int(self.is_sunspec)
        for name, keys in read.items():
            yield f'{name} = {{ table = "holding", address = {address}, {keys} }}'
            address += 2 if "32" in keys.partition(",")[0] else 1
        word = 'table = "holding", type = "uint16"'
        if self.has_enable:
            yield f"agc_active = {{ {word}, address = 103 }}"
        if self.is_sunspec:
            percent = f'type = "int16", scale_factor = 99, percent_of_mw = {self.high_mw}'
            yield f'setpoint = {{ table = "holding", address = 100, {percent} }}'
            yield "[unit.modbus.presets]"
            yield f"revert_time = {{ {word}, address = 104, value = {REVERT_S} }}"
        else:
            yield f'setpoint = {{ table = "holding", address = 100, {power} }}'
            yield f"heartbeat = {{ {word}, address = 102 }}"


def draw_unit(rng):
    kind = rng.choice(("generator", "generator", "battery", "battery", "pumped"))
    is_generator = kind == "generator"
    return Unit(
        kind=kind,
        high_mw=rng.choice((0.1, 2, 20, 160, 600, 1300)),
        pumped_mode=rng.choice(("generating", "resting", "pumping")),
        form=rng.choice(("setpoint", "regulation")),
        basepoint_from=rng.choice(("iso", "site", "both", "nobody")),
        basepoint_ramp_s=rng.choice((0, 60, 120)),
        ramp_share_per_min=rng.choice((2, 6) if kind == "battery" else (0.3, 1)),
        trim_gain=rng.choice((0, 1)),
        governor=rng.choice(("none", "plant", "plant", "gateway")) if is_generator else "none",
        meter_type=rng.choice(("float32", "uint16" if is_generator else "int16")),
        status_points=tuple(n for n in ("online", "remote", "high_limit") if rng.random() < 0.4),
        start_share=rng.uniform(0.05, 0.95),
        start_charge=rng.choice((MIN_CHARGE + 5, 50, MAX_CHARGE - 5)),
    )


def add_later_features(unit, rng):
    is_sunspec = unit.is_storage and rng.random() < 0.4
    states = ["default", *["local"] * (not is_sunspec), *["an output"] * (unit.kind == "generator")]
    return replace(
        unit,
        status_points=(*unit.status_points, *(n for n in LATER_POINTS if rng.random() < 0.4)),
        safe_state=rng.choice(states),
        has_enable=is_sunspec or rng.random() < 0.3,
        is_sunspec=is_sunspec,
    )
