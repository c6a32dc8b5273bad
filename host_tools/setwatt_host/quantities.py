"""Every quantity that a gateway reads, writes, reports or is ordered to, declared once.

Modbus and DNP3 points, the signed record's further fields, and the columns of a trace and its
export all come from this table. The firmware has no copy of it: what it needs of a row is compiled
into its settings.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Dnp3:
    index: int | None  # None: served only where the site gives it an index
    event_class: int = 0
    deadband: float | None = 0  # None: in proportion to the unit's rating
    always: bool = False  # served even on a unit that does not map its Modbus point


@dataclass(frozen=True)
class Measure:
    unit: str  # of a Modbus point's scale and offset
    counts: int  # the gateway's integers to one `unit`: it keeps kW, mHz and per mille
    dnp3_counts: int = 1000
    # What a reading can be, in `unit`. "rated" goes by the size of the unit that gives it.
    range: tuple[float, float] | Literal["rated", "rated either way"] | None = None

    def range_for(self, low_kw: int, high_kw: int) -> list[int] | None:
        """In the gateway's integers, for a unit with these limits, running or at rest."""
        if self.range == "rated":
            margin_kw = max(-low_kw, high_kw) // 4
            return [min(0, low_kw) - margin_kw, max(0, high_kw) + margin_kw]
        if self.range == "rated either way":
            return [sign * 2 * max(-low_kw, high_kw) for sign in (-1, 1)]
        return self.range and [round(end * self.counts) for end in self.range]


MW = Measure("MW", 1000, range="rated")
HZ = Measure("Hz", 1000, range=(45, 65))
PERCENT = Measure("%", 10, range=(0, 100))
MVAR = Measure("MVAr", 1000, range="rated either way")
KV = Measure("kV", 1000, range=(0, 1200))
MWH = Measure("MWh", 1000)  # DNP3 serves these as counters
RATIO, CODE, FLAG = Measure("", 1000), Measure("", 1, 1), Measure("", 1)


@dataclass(frozen=True)
class Quantity:
    measure: Measure
    modbus: Literal["read", "written"] | None = None
    reported: Dnp3 | None = None
    ordered: Dnp3 | None = None
    column: str | None = None  # in a trace. What has one is signed, if the unit maps it
    # A controller's own setting may lie beyond the range: that is doubted, but is still a reading.
    is_setting: bool = False


QUANTITIES = {
    "actual": Quantity(MW, "read", Dnp3(0, 2, None)),
    "frequency": Quantity(HZ, "read", Dnp3(3, 2, 0.01, always=True), column="frequency_hz"),
    "online": Quantity(FLAG, "read", Dnp3(0, 1, always=True)),
    "breaker": Quantity(FLAG, "read", Dnp3(None, 1)),
    "remote": Quantity(FLAG, "read", Dnp3(None, 1)),
    "high_limit": Quantity(MW, "read", Dnp3(5, 3, None, always=True), is_setting=True),
    "low_limit": Quantity(MW, "read", Dnp3(4, 3, None, always=True), is_setting=True),
    "state_of_charge": Quantity(PERCENT, "read", Dnp3(None, 2, 0.01)),
    "reactive": Quantity(MVAR, "read", Dnp3(11, 2, None), column="reactive_mvar"),
    "voltage": Quantity(KV, "read", Dnp3(12, 2, 0.01), column="voltage_kv"),
    "avr": Quantity(FLAG, "read", Dnp3(4, 1), column="avr"),
    "reactive_setpoint": Quantity(
        MVAR, "written", Dnp3(13, 2), Dnp3(5), column="reactive_setpoint_mvar"
    ),
    "voltage_setpoint": Quantity(KV, "written", Dnp3(14, 2), Dnp3(6), column="voltage_setpoint_kv"),
    "setpoint": Quantity(MW, "written", Dnp3(1, 2, None), Dnp3(0)),
    "read_back": Quantity(MW, "read", is_setting=True),
    "heartbeat": Quantity(CODE, "written"),
    "agc_active": Quantity(FLAG, "written"),
    "runback": Quantity(FLAG, "read", Dnp3(None, 1)),
    "raise_inhibit": Quantity(FLAG, "read", Dnp3(None, 1)),
    "lower_inhibit": Quantity(FLAG, "read", Dnp3(None, 1)),
    "controller_heartbeat": Quantity(CODE, "read"),
    "command": Quantity(MW, reported=Dnp3(2, 2, None)),
    "basepoint": Quantity(MW, reported=Dnp3(None, 2, None), ordered=Dnp3(1)),
    "assignment": Quantity(MW, reported=Dnp3(None, 3, None), ordered=Dnp3(2)),
    "regulation": Quantity(MW, ordered=Dnp3(3)),
    "regulation_delivered": Quantity(MW, reported=Dnp3(None, 2, None)),
    "energy_out": Quantity(MWH, reported=Dnp3(None, 3, None)),
    "energy_in": Quantity(MWH, reported=Dnp3(None, 3, None)),
    "ramp_rate": Quantity(RATIO, reported=Dnp3(6, 3, None)),
    "capability": Quantity(MW, reported=Dnp3(7, 3, None)),
    "score": Quantity(RATIO, reported=Dnp3(8, 3, 0.01)),
    "agc_state": Quantity(CODE, reported=Dnp3(9, 1), ordered=Dnp3(4)),
    "unit_mode": Quantity(CODE, reported=Dnp3(10, 1)),
    "waiting_for": Quantity(CODE, reported=Dnp3(None, 1)),
    "on_control": Quantity(FLAG, reported=Dnp3(1, 1)),
    "local_hold": Quantity(FLAG, reported=Dnp3(2, 1)),
    "alarm": Quantity(FLAG, reported=Dnp3(3, 1)),
    "master_heartbeat": Quantity(CODE, reported=Dnp3(None, 2), ordered=Dnp3(None)),
    "standby_in_command": Quantity(FLAG, reported=Dnp3(None, 1)),
    "regulate": Quantity(FLAG, ordered=Dnp3(0)),
    "reserve_pickup": Quantity(FLAG, ordered=Dnp3(1)),
    "max_gen_pickup": Quantity(FLAG, ordered=Dnp3(2)),
    "permit_crossing": Quantity(FLAG, ordered=Dnp3(3)),
}

COLUMNS = {quantity.column: quantity for quantity in QUANTITIES.values() if quantity.column}
# The names under which batches hold those columns. Every record has a place for the frequency.
FURTHER_FIELDS = [name for name, each in QUANTITIES.items() if each.column and name != "frequency"]
