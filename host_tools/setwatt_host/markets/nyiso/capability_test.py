"""The yearly test of reactive capability, as NYISO's form has it (manual, 3.5; Attachment B)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets.clock import market_text
from setwatt_host.markets.money import ZERO, quantity
from setwatt_host.markets.nyiso.draft import DRAFT
from setwatt_host.trace import TraceSource

CAVEAT = f"{DRAFT}. The tested MVAr, and what voids a test, are reconstructed."
READINGS, STEP_S = 13, 300
LEAST_DMNC_SHARE = Decimal("0.9")
# The form's columns that no trace has. Each holds for the whole hour.
ENTRIES = (
    *("hydrogen_psia", "auxiliary_kv", "step_up_tap", "auxiliary_tap"),
    *("station_mw", "station_mvar", "reason"),
)
_MEASURED = ("gross_mw", "net_mw", "gross_mvar", "net_mvar", "terminal_kv")

Row = Mapping[str, Decimal | None]


@dataclass(frozen=True)
class Form:
    is_lagging: bool
    readings: Mapping[int, Row]
    """By time."""
    faults: Sequence[str]
    """Why the test is void."""

    @property
    def means(self) -> Row:
        columns = {name: [row[name] for row in self.readings.values()] for name in _MEASURED}
        return {
            name: None if None in each else quantity(sum(filter(None, each), ZERO) / READINGS)
            for name, each in columns.items()
        }

    @property
    def tested_mvar(self) -> Decimal | None:
        return None if self.faults else self.means["gross_mvar"]


def fill_in(
    source: TraceSource,
    start_s: int,
    is_lagging: bool,
    is_gross: bool,
    dmnc_mw: Decimal | None = None,
    station_mw: Decimal | None = None,
    station_mvar: Decimal | None = None,
) -> Form:
    """`is_gross`: whether the trace is metered at the terminals. Net is that less the station's."""
    if is_lagging and dmnc_mw is None:
        raise InputError(
            "A lagging test is run at 90 % of the unit's dependable maximum net capability or "
            "more. Add --dmnc-mw; for a synchronous condenser it is 0."
        )
    if not is_gross and station_mvar is None:
        raise InputError(
            "The test is of MVAr at the terminals. With a net meter, add what lies between: "
            "--entry station_mvar=MVAR."
        )
    if is_gross and is_lagging and dmnc_mw and station_mw is None:
        raise InputError("--dmnc-mw is net, and the meter is gross. Add --entry station_mw=MW.")

    def both(value: Decimal | None, station: Decimal | None) -> tuple[Decimal | None, ...]:
        if value is None or station is None:
            return (value, None) if is_gross else (None, value)
        return (value, value - station) if is_gross else (value + station, value)

    readings = {}
    for time_s in range(start_s, start_s + READINGS * STEP_S, STEP_S):
        in_force = source.window(time_s - source.period_s + 1, time_s + 1)
        columns = in_force.actual_mw, *map(in_force.column, ("reactive_mvar", "voltage_kv"))
        mw, mvar, kv = (None if math.isnan(each[0]) else quantity(each[0]) for each in columns)
        cells = (*both(mw, station_mw), *both(mvar, station_mvar), kv)
        readings[time_s] = dict(zip(_MEASURED, cells, strict=True))
    least_mw = LEAST_DMNC_SHARE * dmnc_mw if is_lagging and dmnc_mw else None
    faults: dict[str, int] = {}
    for time_s, row in readings.items():
        for fault in _faults(row, is_lagging, least_mw):
            faults.setdefault(fault, time_s)
    return Form(is_lagging, readings, [f"{f} at {market_text(t)}" for f, t in faults.items()])


def _faults(row: Row, is_lagging: bool, least_mw: Decimal | None) -> Iterator[str]:
    mvar, net_mw = row["gross_mvar"], row["net_mw"]
    if mvar is None:
        yield "there is no reading of MVAr"
    elif mvar < 0 if is_lagging else mvar > 0:
        yield f"the unit is {'leading' if is_lagging else 'lagging'}"
    if net_mw is None and row["gross_mw"] is None:
        yield "there is no reading of MW"
    elif net_mw is not None and least_mw is not None and net_mw < least_mw:
        yield "the net output is under 90 % of DMNC"
