"""What each participant in a pool took and provided, hour by hour."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from pathlib import Path

from setwatt_host.markets.grid import HOUR_S
from setwatt_host.markets.money import LARGEST, ONE, ZERO
from setwatt_host.markets.required_cells import required_decimals, required_names
from setwatt_host.readers import EASTERN, TIME_COLUMNS, Column, FileOptions, read_table, read_times
from setwatt_host.readers.header import key


@dataclass(frozen=True)
class Position:
    """One participant's hour. All but `credit` are magnitudes."""

    load_mwh: Decimal = ZERO
    credit: Decimal = ZERO
    """Dollars for regulation provided, without the make-whole payment."""
    make_whole: Decimal = ZERO
    charge: Decimal = ZERO
    """Dollars of performance, undergeneration or up-reserve charges."""
    regulation_mw: Decimal = ZERO
    self_scheduled_mw: Decimal = ZERO
    """The part of regulation_mw that was self-scheduled."""
    rate_mwh: Decimal = ZERO
    """The MWh on which a rate is set, if they are not those that it is billed on."""
    local_credit: Decimal = ZERO
    """Dollars for black start that the transmission district alone bears."""
    district: str = ""

    def __add__(self, other: "Position") -> "Position":
        return replace(self, **{n: getattr(self, n) + getattr(other, n) for n in _NAMES})


# By the start of the hour, then by participant.
Positions = dict[int, dict[str, Position]]

_NAMES = [field.name for field in fields(Position) if field.type is Decimal]
_COLUMNS = [
    *TIME_COLUMNS,
    Column("participant", ("name", "customer")),
    Column("load_mwh", ("load",)),
    Column("credit", ("payment",)),
    *(Column(name, required=False) for name in (*_NAMES[2:], "ownership", "district")),
]


def read_positions(
    path: Path | str, options: FileOptions | None = None
) -> tuple[Positions, list[str]]:
    """The positions, and the reader's notes. A participant's rows within an hour add up.

    `ownership` is the participant's share of the row's generator; it does not scale the load.
    """
    table = read_table(path, _COLUMNS, options)
    times = read_times(table, EASTERN)
    hours_s = ((times.time_s - (times.marks == "end")) // HOUR_S * HOUR_S).tolist()
    rows = zip(
        hours_s,
        required_names(table, "participant"),
        [key(name) for name in table.text("district")]
        if "district" in table
        else [""] * len(table),
        required_decimals(table, "ownership", 0, 1, absent=ONE),
        *(
            required_decimals(table, name, -LARGEST if name == "credit" else 0, absent=ZERO)
            for name in _NAMES
        ),
        strict=True,
    )
    positions: Positions = defaultdict(dict)
    for row, (hour_s, participant, district, share, *values) in enumerate(rows):
        cells = zip(_NAMES, values, strict=True)
        owned = {name: value if name.endswith("_mwh") else share * value for name, value in cells}
        position = Position(**owned, district=district)
        earlier = positions[hour_s].get(participant)
        if earlier and earlier.district != district:
            raise table.error(
                row, "district", "is this participant's second. Give each its own name"
            )
        positions[hour_s][participant] = position if earlier is None else earlier + position
    return dict(positions), table.notes
