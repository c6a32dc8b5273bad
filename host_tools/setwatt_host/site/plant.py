"""A [[plant]]: several units behind one setpoint. The ISO's keys are its own, and no unit's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import model_validator

from setwatt.settings import UnitSettings
from setwatt_host.quantities import FURTHER_FIELDS, QUANTITIES
from setwatt_host.site.control import ControlKeys
from setwatt_host.site.dnp3_points import ServedUnit
from setwatt_host.site.ercot import ErcotKeys
from setwatt_host.site.fields import Name, Section, refuse, thousandths

if TYPE_CHECKING:
    from setwatt_host.site.model import UnitSection

ISO_KEYS = (
    "rules",
    "source",
    "regulation_mw",
    "basepoint_mw",
    "basepoint_ramp_seconds",
    "signal_timeout_seconds",
    "trip_after_seconds",
    "trip_ramp_factor",
    "auto_resume",
    "governor_mw_per_hz",
    "spike_hz",
    *(key for key in ErcotKeys.model_fields if key not in ControlKeys.model_fields),
)
_RATES = ("ramp_mw_per_min", "normal_ramp_mw_per_min", "emergency_ramp_mw_per_min")
PLANT_KEYS = ("id", "low_mw", "high_mw", *_RATES, *ISO_KEYS)
_VOLTAGE_ORDERS = ("reactive_setpoint", "voltage_setpoint")


class MemberKeys(Section):
    plant: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _leaves_the_iso_to_its_plant(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("plant") is not None:
            for key in table:
                if key in ISO_KEYS:
                    refuse((key,), "the ISO deals with this unit's plant; move it to the [[plant]]")
                if key == "windup_removal":
                    refuse((key,), "it needs a basepoint, and a plant's unit has none; remove it")
        return table


class PlantKeys(ErcotKeys):
    id: Name
    rules: str

    @model_validator(mode="before")
    @classmethod
    def _leaves_the_rest_to_its_units(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key in ("units", "unit", "members"):
                refuse((key,), 'a unit names its plant; give each [[unit]] plant = "<this id>"')
            if key == "modbus" or (key in cls.model_fields and key not in PLANT_KEYS):
                refuse((key,), "each unit of a plant has its own; move it to the [[unit]]")
        return table

    @model_validator(mode="after")
    def _has_the_keys_of_its_rules(self) -> "PlantKeys":
        self.check_ercot_keys(self.rules)
        return self

    def misfits(self, units: "Sequence[UnitSection]") -> Iterator[tuple[str, str]]:
        """Each key that its units cannot live up to, and why."""
        if len(units) < 2:
            yield "id", f'a plant needs two units or more; give each [[unit]] plant = "{self.id}"'
            return
        high_kw = sum(thousandths(unit.high_mw) for unit in units)
        if thousandths(self.high_mw) > high_kw:
            yield "high_mw", f"its units give {high_kw / 1000:g} MW in all; use that or less"
        # Any of them may be stopped.
        lows_kw = [thousandths(unit.low_mw) for unit in units]
        low_kw = sum(min(kw, 0) for kw in lows_kw) or min(lows_kw)
        if thousandths(self.low_mw) < low_kw:
            yield "low_mw", f"its units cannot run below {low_kw / 1000:g} MW; use that or more"
        owns = [unit.control_settings() for unit in units]
        for key, most_kw in zip(
            _RATES,
            (
                sum(max(own["regulation_kw_per_min"], own["normal_kw_per_min"]) for own in owns),
                sum(own["normal_kw_per_min"] for own in owns),
                sum(own["fastest_kw_per_min"] for own in owns),
            ),
            strict=True,
        ):
            if thousandths(getattr(self, key) or 0) > most_kw:
                yield key, f"its units move {most_kw / 1000:g} MW/min in all; use that or less"
        mapped = _mapped(units)
        if not mapped["frequency"] and (self.governor_mw_per_hz or self.rules == "ercot"):
            key = "governor_mw_per_hz" if self.governor_mw_per_hz else "rules"
            yield key, "this needs a frequency point; add one to any unit of the plant"
        if sum(mapped[name] for name in _VOLTAGE_ORDERS) > 1:
            yield "id", "a MVAr or kV setpoint is not shared out; map one in only one of its units"
        for name, count in mapped.items():
            if count > 1 and name not in QUANTITIES:
                yield "id", f"{count} of its units declare the point {name}; give each its own name"

    def warnings(self, units: "Sequence[UnitSection]") -> Iterator[str]:
        mapped = _mapped(units)
        if not mapped["frequency"] and not all(unit.storage for unit in units):
            yield (
                f"Plant {self.id} may undo the governor of a unit that is in local. "
                "Map a frequency point in each of its units."
            )
        elif 0 < mapped["frequency"] < sum(not unit.storage for unit in units):
            yield (
                f"Plant {self.id} has no frequency while the units that map one are off line. "
                "Map a frequency point in each of its units."
            )
        if mapped["reactive_setpoint"]:
            yield (
                f"Plant {self.id} hands the ISO's whole MVAr setpoint to one unit. Map it at a "
                "controller that regulates the whole plant."
            )

    def served(self, units: "Sequence[UnitSection]") -> ServedUnit:
        quantities = {name: q for unit in units for name, q in unit.served().quantities.items()}
        rating_mw = max(abs(self.low_mw), abs(self.high_mw))
        timeout_s = self.signal_timeout_seconds
        return ServedUnit(
            self.id, rating_mw, ["setpoint", *_passed_on(units)], quantities, timeout_s
        )

    def compile(self, units: "Sequence[UnitSection]") -> UnitSettings:
        control, terms = self.control_settings(), self.market_terms(self.rules)
        terms = self.with_ercot_terms(terms | {"storage": all(unit.storage for unit in units)})
        members = [unit.compile() for unit in units]
        for member in members:
            member["terms"] = terms | {"storage": member["terms"]["storage"]}
            member["control"]["sources"] = control["sources"]
            member["control"]["signal_timeout_ms"] = control["signal_timeout_ms"]
        safes_kw = [member["control"]["safe_kw"] for member in members]
        control["safe_kw"] = None if None in safes_kw else sum(kw or 0 for kw in safes_kw)
        names = _passed_on(units)
        return {
            "id": self.id,
            "terms": terms,
            "control": control,
            "members": members,
            "measured": [name for name in names if name not in _VOLTAGE_ORDERS],
            "recorded": [name for name in names if name in FURTHER_FIELDS],
            "stale_ms": 0,
        }


def _mapped(units: "Sequence[UnitSection]") -> Counter[str]:
    return Counter(name for unit in units for name in unit.modbus.points.mapped())


def _passed_on(units: "Sequence[UnitSection]") -> list[str]:
    """The units' points that are true of the whole plant."""
    return [
        name
        for name, count in _mapped(units).items()
        if name in ("frequency", "voltage")
        or (name in ("actual", "reactive") and count == len(units))
        or (name in ("avr", "state_of_charge", *_VOLTAGE_ORDERS) and count == 1)
        or name not in QUANTITIES
    ]
