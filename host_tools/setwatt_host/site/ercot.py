"""The keys of a [[unit]] from which ERCOT estimates its governor's response."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from setwatt.settings import Terms
from setwatt_host.site.control import ControlKeys
from setwatt_host.site.fields import MAX_MW, thousandths

_NEEDED = {"droop": "0.05 for 5 %", "governor_deadband_hz": "0.017"}


class ErcotKeys(ControlKeys):
    droop: float | None = None
    governor_deadband_hz: float | None = None
    responsive_mw: float | None = Field(None, ge=0, le=MAX_MW)

    @field_validator("droop")
    @classmethod
    def _is_a_share(cls, droop: float) -> float:
        if not 0.01 <= droop <= 0.2:
            raise ValueError(f"{droop:g} is not from 0.01 to 0.2; write 5 % as 0.05")
        return droop

    @field_validator("governor_deadband_hz")
    @classmethod
    def _is_in_hertz(cls, deadband_hz: float) -> float:
        if not 0 <= deadband_hz <= 0.5:
            raise ValueError(f"{deadband_hz:g} is not from 0 to 0.5; write 17 mHz as 0.017")
        return deadband_hz

    @model_validator(mode="after")
    def _responds_within_its_range(self) -> Self:
        most_mw = self.high_mw - min(0, self.low_mw)
        if (self.responsive_mw or 0) > most_mw:
            raise ValueError(f"responsive_mw is more than the unit has; use at most {most_mw:g}")
        return self

    def check_ercot_keys(self, rules: str) -> None:
        given = [key for key in (*_NEEDED, "responsive_mw") if getattr(self, key) is not None]
        if rules != "ercot" and given:
            raise ValueError(f'{given[0]} is for rules = "ercot" alone; remove it')
        missing = [f"{key}, such as {like}" for key, like in _NEEDED.items() if key not in given]
        if rules == "ercot" and missing:
            raise ValueError(
                'rules = "ercot" needs the governor as it is registered with ERCOT; '
                f"add {', and '.join(missing)}"
            )

    def with_ercot_terms(self, terms: Terms) -> Terms:
        terms = terms.copy()
        if self.droop is not None and self.governor_deadband_hz is not None:
            terms["droop_ppm"] = round(self.droop * 1_000_000)
            terms["governor_deadband_mhz"] = thousandths(self.governor_deadband_hz)
        if self.responsive_mw is not None:
            terms["responsive_kw"] = thousandths(self.responsive_mw)
        return terms
