"""What the rules need to know about a unit, beyond its trace."""

# ruff: noqa: RUF009  (`_option` makes a dataclass field)

import math
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from typing import Any

from setwatt_host.errors import InputError
from setwatt_host.markets.bids import Bids
from setwatt_host.markets.money import LARGEST
from setwatt_host.trace import Terms

_MAY_BE_NEGATIVE = ("low_mw", "high_mw")


def _option(metavar: str, text: str) -> Any:
    """The field is also a flag, with this help. One without a metavar is a switch."""
    return field(default=None, metadata={"metavar": metavar, "help": text})


@dataclass(frozen=True)
class Options:
    """Each is the flag of the same name. What a gateway signed fills in the first four."""

    response_rate: float | None = _option("MW_PER_MIN", "NYISO, ISO-NE: the unit's response rate.")
    low_mw: float | None = _option("MW", "ISO-NE: the unit's low limit.")
    high_mw: float | None = _option("MW", "NYISO, ISO-NE: the unit's high limit.")
    storage: bool | None = _option("", "NYISO: a limited energy storage resource.")
    deadband_mw: float | None = _option("MW", "ISO-NE: the AGC setpoint deadband.")
    mileage_ratio: Decimal | None = _option("R", "PJM: the signal's mileage over RegA's.")
    day_ahead_mw: Decimal | None = _option("MW", "NYISO: regulation sold day-ahead. [default: 0]")
    payment_scaling_factor: Decimal | None = _option("PSF", "NYISO: 0 to under 1. [default: 0]")
    performance_charge: bool | None = _option("", "NYISO: apply the optional performance charge.")
    undergeneration: bool | None = _option("", "NYISO: charge for it while not regulating.")
    zone: str | None = _option("NAME", "NYISO, ISO-NE: whose energy prices apply.")
    bids: Bids | None = None  # the unit's energy bid curves, from `read_bids`
    capacity_to_service_ratio: Decimal | None = _option("R", "isone-hourly. [default: 0.1]")
    capacity_offer: Decimal | None = _option("PRICE", "ISO-NE: the offer, for the make-whole.")
    service_offer: Decimal | None = _option("PRICE", "isone-5min: the offer, for the make-whole.")

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            _check_range(each.name, value)
            if each.type == Decimal | None and isinstance(value, int | float):
                object.__setattr__(self, each.name, Decimal(str(value)))
        if self.response_rate is not None and self.response_rate < 0.001:
            raise InputError("--response-rate is in MW a minute, and must be at least 0.001.")
        if self.payment_scaling_factor is not None and self.payment_scaling_factor >= 1:
            raise InputError("--payment-scaling-factor must be at least 0 and less than 1.")
        if self.low_mw is not None and self.high_mw is not None and self.low_mw >= self.high_mw:
            raise InputError(
                f"The low limit, {self.low_mw:g} MW, is not below the high limit, "
                f"{self.high_mw:g} MW. Check --low-mw and --high-mw."
            )

    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) is not None]

    def with_terms(self, terms: Terms | None) -> "Options":
        if terms is None:
            return self
        return replace(
            self,
            response_rate=self.response_rate or terms.response_mw_per_min,
            low_mw=terms.low_mw if self.low_mw is None else self.low_mw,
            high_mw=terms.high_mw if self.high_mw is None else self.high_mw,
            storage=terms.storage if self.storage is None else self.storage,
        )

    def response_mw_per_min(self) -> float:
        if self.response_rate is None:
            raise InputError(
                "These rules need the unit's response rate, and the trace does not give it. "
                "Add --response-rate MW_PER_MIN."
            )
        return self.response_rate


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_range(name: str, value: object) -> None:
    least = -LARGEST if name in _MAY_BE_NEGATIVE else 0
    if isinstance(value, int | float | Decimal) and not (
        math.isfinite(value) and least <= value <= LARGEST
    ):
        raise InputError(f"{flag(name)} is {value}; give a number from {least:,} to {LARGEST:,}.")
