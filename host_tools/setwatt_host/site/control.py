"""The keys of a [[unit]] that say how it is controlled."""

from collections.abc import Container, Iterator
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from setwatt.settings import ControlSettings, InitialStepSettings, Terms, TrimSettings
from setwatt_host.site.fields import MAX_MW, Megawatts, Section, thousandths

LINKS = ("dnp3", "mqtt")
MAX_FORBIDDEN_REGIONS = 8
_DAY_SECONDS = 86_400


def _links(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or any(name not in LINKS or names.count(name) > 1 for name in names):
        raise ValueError('use "dnp3", "mqtt", or both in order of priority: ["dnp3", "mqtt"]')
    return tuple(map(str, names))


def _safe_state(value: object) -> str | float:
    if value in ("hold", "local"):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError('use "hold", "local", or the MW to go to, such as 60')
    return float(value)


SafeState = Annotated[str | float, PlainValidator(_safe_state)]
Links = Annotated[tuple[str, ...], PlainValidator(_links)]
Size = Annotated[float, Field(ge=0, le=MAX_MW)]
PositiveSize = Annotated[float, Field(ge=0.001, le=MAX_MW)]
Rate = Annotated[float, Field(ge=0.001, le=60 * MAX_MW)]
Seconds = Annotated[float, Field(ge=0, le=_DAY_SECONDS)]
Percent = Annotated[float, Field(ge=0, le=100)]


class ControlKeys(Section):
    source: Links = ("dnp3",)
    low_mw: Megawatts
    high_mw: Megawatts
    regulation_mw: Size = 0
    basepoint_mw: Megawatts | None = None
    basepoint_ramp_seconds: Seconds = 300

    ramp_mw_per_min: Rate
    normal_ramp_mw_per_min: Rate | None = None
    emergency_ramp_mw_per_min: Rate | None = None

    signal_timeout_seconds: float = Field(30, ge=1, le=_DAY_SECONDS)
    trip_after_seconds: Seconds = 300
    trip_ramp_factor: float = Field(0.5, gt=0, le=1)
    auto_resume: bool = False
    follow_tolerance_mw: PositiveSize | None = None
    follow_timeout_seconds: Seconds = 300
    controller_timeout_seconds: float = Field(10, ge=3, le=3600)
    safe_state: SafeState | None = None

    deadband_mw: Size = 0
    initial_step: bool = False
    initial_step_factor: float = Field(2, ge=1, le=1000)
    initial_step_margin_mw: PositiveSize | None = None
    initial_step_still_mw: PositiveSize | None = None
    windup_removal: bool = False
    trim_gain: float = Field(0, ge=0, le=10)
    trim_limit_mw: PositiveSize | None = None

    forbidden_mw: list[list[Megawatts]] = Field([], max_length=MAX_FORBIDDEN_REGIONS)
    auto_crossing_seconds: Seconds | None = None
    governor_mw_per_hz: float = Field(0, ge=-MAX_MW, le=MAX_MW)
    spike_mw: PositiveSize | None = None
    spike_hz: float | None = Field(None, ge=0.001, le=3)
    smoothing: bool = False

    storage: bool = False
    min_charge_percent: Percent | None = None
    max_charge_percent: Percent | None = None

    @model_validator(mode="after")
    def _fits_the_limits(self) -> Self:
        if thousandths(self.low_mw) >= thousandths(self.high_mw):
            raise ValueError(
                f"low_mw ({self.low_mw:g}) is not below high_mw ({self.high_mw:g}); "
                "swap them, or correct the wrong one"
            )
        if self.basepoint_mw is not None and not self.low_mw <= self.basepoint_mw <= self.high_mw:
            raise ValueError(
                f"basepoint_mw ({self.basepoint_mw:g}) is outside the limits; "
                f"use {self.low_mw:g} to {self.high_mw:g}"
            )
        range_mw = self.high_mw - self.low_mw
        for key in ("regulation_mw", "deadband_mw", "initial_step_margin_mw", "trim_limit_mw"):
            if (getattr(self, key) or 0) > range_mw:
                raise ValueError(
                    f"{key} ({getattr(self, key):g}) is more than the unit's whole range; "
                    f"use at most {range_mw:g}"
                )
        return self

    @model_validator(mode="after")
    def _features_have_what_they_need(self) -> Self:
        usual = max(self.ramp_mw_per_min, self._normal_rate())
        if self._fastest_rate() < usual:
            raise ValueError(
                f"emergency_ramp_mw_per_min is below the unit's other rates; use {usual:g} or more"
            )
        if self.windup_removal and self._fastest_rate() == usual:
            raise ValueError(
                "windup_removal pulls the command back at the emergency rate; "
                f"set emergency_ramp_mw_per_min above {usual:g}"
            )
        if self.initial_step and not thousandths(self.deadband_mw):
            raise ValueError("initial_step steps past the unit's deadband; set deadband_mw")
        if self.initial_step and self._margin_mw() >= self.initial_step_factor * self.deadband_mw:
            raise ValueError(
                "initial_step_margin_mw is so large that no step would ever be made; "
                f"use less than {self.initial_step_factor * self.deadband_mw:g}"
            )
        if self.governor_mw_per_hz > 0:
            raise ValueError(
                "governor_mw_per_hz is positive, which would raise output as frequency rises; "
                f"use {-self.governor_mw_per_hz:g}"
            )
        return self

    @model_validator(mode="after")
    def _regions_are_apart(self) -> Self:
        for region in self.forbidden_mw:
            if len(region) != 2 or not self.low_mw <= region[0] < region[1] <= self.high_mw:
                raise ValueError(
                    f"forbidden_mw has {region}; give each region as [low, high], "
                    f"within {self.low_mw:g} to {self.high_mw:g}"
                )
        for lower, upper in pairwise(sorted(self.forbidden_mw)):
            if upper[0] <= lower[1]:
                raise ValueError(f"forbidden_mw has {lower} and {upper}, which meet; join them")
        return self

    @model_validator(mode="after")
    def _charge_limits_are_sound(self) -> Self:
        limits = self._charge_permille()
        if limits and not (self.storage and self.low_mw <= 0 <= self.high_mw):
            raise ValueError(
                "charge limits are for a store that can rest at 0 MW; "
                "set storage = true, with low_mw at or below 0"
            )
        if limits and limits[1] - limits[0] < 50:
            raise ValueError("min_charge_percent must be at least 5 below max_charge_percent")
        return self

    @model_validator(mode="after")
    def _safe_state_is_safe(self) -> Self:
        state = self.safe_state
        if isinstance(state, float) and not self._can_run_at(state):
            raise ValueError(
                f"safe_state ({state:g}) is not an output that the unit can run at; use "
                f"{self.low_mw:g} to {self.high_mw:g}, outside forbidden_mw"
            )
        if self.storage and self._can_run_at(0) and state not in (None, "local", 0):
            raise ValueError(
                'a store that is let go must be at rest; use safe_state = "local" or 0'
            )
        return self

    def sources(self) -> list[str]:
        """The links that may give orders, the preferred one first."""
        return list(self.source)

    def needed_points(self) -> dict[str, str]:
        """The Modbus points that these settings rely on, each with the key that needs it."""
        points = {"frequency": "governor_mw_per_hz"} if self.governor_mw_per_hz else {}
        for key in ("min_charge_percent", "max_charge_percent"):
            if getattr(self, key) is not None:
                points["state_of_charge"] = key
        if self.safe_state == "local":
            points["heartbeat"] = 'safe_state = "local"'
        if "controller_timeout_seconds" in self.model_fields_set:
            points["controller_heartbeat"] = "controller_timeout_seconds"
        return points

    def risks(self, points: Container[str]) -> Iterator[str]:
        """What control cannot guard against with only these Modbus points."""
        if self._safe_mw() == 0 and "heartbeat" not in points and "revert_time" not in points:
            yield "keeps charging or discharging if the gateway stops. Map a heartbeat point."
        if (self.trim_gain or self.initial_step) and "frequency" not in points:
            yield "has an aid that may work against its governor. Map a frequency point."

    def control_settings(self) -> ControlSettings:
        range_mw = self.high_mw - self.low_mw
        tolerance_mw = self.follow_tolerance_mw or max(range_mw / 20, 2 * self.deadband_mw)
        return {
            "sources": self.sources(),
            "low_kw": thousandths(self.low_mw),
            "high_kw": thousandths(self.high_mw),
            "assigned_kw": thousandths(self.regulation_mw),
            "basepoint_kw": _optional(self.basepoint_mw),
            "basepoint_ramp_ms": thousandths(self.basepoint_ramp_seconds),
            "regulation_kw_per_min": thousandths(self.ramp_mw_per_min),
            "normal_kw_per_min": thousandths(self._normal_rate()),
            "fastest_kw_per_min": thousandths(self._fastest_rate()),
            "trip_kw_per_min": max(1, thousandths(self.trip_ramp_factor * self.ramp_mw_per_min)),
            "signal_timeout_ms": thousandths(self.signal_timeout_seconds),
            "trip_after_ms": thousandths(self.trip_after_seconds),
            "auto_resume": self.auto_resume,
            "follow_tolerance_kw": thousandths(tolerance_mw),
            "follow_timeout_ms": thousandths(self.follow_timeout_seconds),
            "deadband_kw": thousandths(self.deadband_mw),
            "initial_step": self._initial_step() if self.initial_step else None,
            "windup_removal": self.windup_removal,
            "trim": self._trim() if self.trim_gain else None,
            "forbidden_kw": [list(map(thousandths, ends)) for ends in sorted(self.forbidden_mw)],
            "crossing_delay_ms": _optional(self.auto_crossing_seconds),
            "governor_kw_per_hz": thousandths(self.governor_mw_per_hz),
            "spike_kw": _optional(self.spike_mw),
            "spike_mhz": _optional(self.spike_hz),
            "smoothing": self.smoothing,
            "charge_permille": self._charge_permille(),
            "safe_kw": _optional(self._safe_mw()),
            "heartbeat_needs_command": self.safe_state == "local",
            "controller_timeout_ms": thousandths(self.controller_timeout_seconds),
        }

    def market_terms(self, rules: str) -> Terms:
        return {
            "rules": rules,
            "response_kw_per_min": thousandths(self.ramp_mw_per_min),
            "low_kw": thousandths(self.low_mw),
            "high_kw": thousandths(self.high_mw),
            "storage": self.storage,
        }

    def _can_run_at(self, mw: float) -> bool:
        is_forbidden = any(region[0] < mw < region[1] for region in self.forbidden_mw)
        return self.low_mw <= mw <= self.high_mw and not is_forbidden

    def _safe_mw(self) -> float | None:
        if isinstance(self.safe_state, float):
            return self.safe_state
        is_store = self.storage or self.low_mw < 0
        return 0 if is_store and self._can_run_at(0) and self.safe_state != "hold" else None

    def _normal_rate(self) -> float:
        return self.normal_ramp_mw_per_min or self.ramp_mw_per_min

    def _fastest_rate(self) -> float:
        return self.emergency_ramp_mw_per_min or max(self.ramp_mw_per_min, self._normal_rate())

    def _margin_mw(self) -> float:
        return self.initial_step_margin_mw or self.deadband_mw / 5

    def _initial_step(self) -> InitialStepSettings:
        return {
            "margin_kw": max(1, thousandths(self._margin_mw())),
            "small_kw": thousandths(self.initial_step_factor * self.deadband_mw),
            "still_kw": thousandths(self.initial_step_still_mw or self.deadband_mw / 4),
            "hold_ms": thousandths(60 * self.deadband_mw / self.ramp_mw_per_min),
        }

    def _trim(self) -> TrimSettings:
        default_mw = self.regulation_mw / 2 or (self.high_mw - self.low_mw) / 20
        return {
            "gain_permille": thousandths(self.trim_gain),
            "limit_kw": thousandths(self.trim_limit_mw or default_mw),
        }

    def _charge_permille(self) -> list[int] | None:
        least, most = self.min_charge_percent, self.max_charge_percent
        if least is None and most is None:
            return None
        return [round(10 * (least or 0)), round(10 * (100 if most is None else most))]


def _optional(value: float | None) -> int | None:
    return None if value is None else thousandths(value)
