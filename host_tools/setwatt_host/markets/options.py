"""What the rules need to know about a unit, beyond its trace."""

# ruff: noqa: RUF009  (`_option` makes a dataclass field)

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from setwatt_host.errors import InputError
from setwatt_host.markets.awards import Awards, read_awards
from setwatt_host.markets.bids import Bids, read_bids
from setwatt_host.markets.ercot.conditions import Conditions, read_conditions
from setwatt_host.markets.money import LARGEST
from setwatt_host.markets.nyiso.log import Log, read_log
from setwatt_host.readers import FileOptions
from setwatt_host.trace import Terms

_MAY_BE_NEGATIVE = ("low_mw", "high_mw")
_SIGNED = ("low_mw", "high_mw", "storage", "droop", "governor_deadband_hz", "responsive_mw")
_CUSTOMERS = ("generator", "load", "transmission")


def _option(metavar: str, text: str, scoring: bool = False) -> Any:
    """The field is also a flag, with this help. One without a metavar is a switch."""
    return field(default=None, metadata={"metavar": metavar, "help": text, "scoring": scoring})


def _table(read: Callable[[Path, FileOptions], object], text: str, scoring: bool = False) -> Any:
    """The flag names a file, and the field holds what `read` makes of it, which has `notes`."""
    return field(default=None, metadata={**_option("FILE", text, scoring).metadata, "read": read})


@dataclass(frozen=True)
class Options:
    """Each is the flag of the same name. What a gateway signed fills in its terms."""

    response_rate: float | None = _option(
        "MW_PER_MIN", "NYISO, ISO-NE: the unit's response rate.", scoring=True
    )
    low_mw: float | None = _option("MW", "The unit's low limit.", scoring=True)
    high_mw: float | None = _option("MW", "All but PJM: the unit's high limit.", scoring=True)
    storage: bool | None = _option("", "An energy storage resource.", scoring=True)
    deadband_mw: float | None = _option("MW", "ISO-NE: the AGC setpoint deadband.", scoring=True)
    mileage_ratio: Decimal | None = _option("R", "PJM: the signal's mileage over RegA's.")
    day_ahead_mw: Decimal | None = _option("MW", "NYISO: regulation sold day-ahead. [default: 0]")
    payment_scaling_factor: Decimal | None = _option(
        "PSF", "NYISO: 0 to under 1. [default: 0]", scoring=True
    )
    performance_charge: bool | None = _option("", "NYISO: apply the optional performance charge.")
    undergeneration: bool | None = _option("", "NYISO: charge for it while not regulating.")
    zone: str | None = _option("NAME", "The zone, node or settlement point whose prices apply.")
    bids: Bids | None = _table(read_bids, "The unit's energy bid curve.")
    capacity_to_service_ratio: Decimal | None = _option("R", "isone-hourly. [default: 0.1]")
    capacity_offer: Decimal | None = _option("PRICE", "ISO-NE: the offer, for the make-whole.")
    service_offer: Decimal | None = _option("PRICE", "isone-5min: the offer, for the make-whole.")
    awards: Awards | None = _table(read_awards, "The MW sold, by time and product.", scoring=True)
    fleet_index: Decimal | None = _option(
        "I", "NYISO: last week's mean index, for the charge while not regulating. [default: 1]"
    )
    excess_only: bool | None = _option("", "NYISO: charge only what exceeds that tolerance.")
    log: Log | None = _table(read_log, "NYISO: tests, trips and requests by phone.", scoring=True)
    emergency_rate: Decimal | None = _option("MW_PER_MIN", "nyiso-reserves: to check the awards.")
    pickup_ratio: bool | None = _option("", "nyiso-reserves: apply the older pickup penalties.")
    lagging_mvar: Decimal | None = _option("MVAR", "nyiso-voltage: as tested.", scoring=True)
    leading_mvar: Decimal | None = _option(
        "MVAR", "nyiso-voltage: as tested, unsigned.", scoring=True
    )
    least_band_mvar: Decimal | None = _option(
        "MVAR", "nyiso-voltage: the tolerance of a request at or near 0.", scoring=True
    )
    voltage_rate: Decimal | None = _option("PRICE", "nyiso-voltage: $ for a MVAr a year.")
    paid_mvar: Decimal | None = _option("MVAR", "nyiso-voltage: what that rate is paid on.")
    contract_mvar: Decimal | None = _option(
        "MVAR", "nyiso-voltage: a non-utility unit's cap on it."
    )
    capacity_contract: bool | None = _option(
        "", "nyiso-voltage: the unit sells installed capacity."
    )
    black_start_cost: Decimal | None = _option("DOLLARS", "nyiso-black-start: a year's.")
    scheduling_rate: Decimal | None = _option("PRICE", "nyiso-scheduling: $/MWh.")
    customer: str | None = _option(
        "KIND", f"nyiso-imbalance, nyiso-scheduling: {', '.join(_CUSTOMERS)}. [default: generator]"
    )
    droop: float | None = _option("SHARE", "ERCOT: the governor's; 0.05 is 5 %.", scoring=True)
    governor_deadband_hz: float | None = _option("HZ", "ERCOT: such as 0.017.", scoring=True)
    responsive_mw: float | None = _option(
        "MW", "ERCOT: a combined cycle's frequency-responsive capacity.", scoring=True
    )
    limit_percent: float | None = _option(
        "X", "ERCOT: the monthly test's X, or V for storage.", scoring=True
    )
    limit_mw: float | None = _option("Y", "ERCOT: its Y, or W for storage.", scoring=True)
    conditions: Conditions | None = _table(
        read_conditions, "ERCOT: statuses, exemptions and emergency alerts.", scoring=True
    )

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
        if self.customer not in (None, *_CUSTOMERS):
            raise InputError(f"--customer must be one of: {', '.join(_CUSTOMERS)}.")
        if self.fleet_index is not None and self.fleet_index > 1:
            raise InputError("--fleet-index must be from 0 to 1. Write 90 % as 0.9.")
        if self.droop is not None and not 0.01 <= self.droop <= 0.2:
            raise InputError("--droop must be from 0.01 to 0.2. Write 5 % as 0.05.")
        if self.governor_deadband_hz is not None and self.governor_deadband_hz > 0.5:
            raise InputError("--governor-deadband-hz must be from 0 to 0.5. Write 17 mHz as 0.017.")
        if self.low_mw is not None and self.high_mw is not None and self.low_mw >= self.high_mw:
            raise InputError(
                f"The low limit, {self.low_mw:g} MW, is not below the high limit, "
                f"{self.high_mw:g} MW. Check --low-mw and --high-mw."
            )

    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) is not None]

    @property
    def notes(self) -> list[str]:
        """What the readers of its tables assumed."""
        tables = (getattr(self, each.name) for each in fields(self) if "read" in each.metadata)
        return [note for table in tables if table for note in table.notes]

    def with_terms(self, terms: Terms | None) -> "Options":
        if terms is None:
            return self
        signed = {name: getattr(terms, name) for name in _SIGNED if getattr(self, name) is None}
        return replace(
            self, response_rate=self.response_rate or terms.response_mw_per_min, **signed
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
    most = 100 * LARGEST if name == "black_start_cost" else LARGEST
    if isinstance(value, int | float | Decimal) and not (
        math.isfinite(value) and least <= value <= most
    ):
        raise InputError(f"{flag(name)} is {value}; give a number from {least:,} to {most:,}.")
