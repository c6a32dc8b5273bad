"""From the gateway's records to a trace."""

import numpy as np
from numpy.typing import NDArray

from setwatt.telemetry import record
from setwatt_host.quantities import FURTHER_FIELDS, QUANTITIES
from setwatt_host.trace import Floats, Terms, Trace, Value

COLUMN = {name: index for index, name in enumerate(record.Record._fields)}


def further_columns(records: NDArray[np.int64]) -> dict[str, Floats]:
    """Those of `COLUMNS` that have any value in `decode_records`' rows. NaN is a missing one."""
    no_frequency = records[:, COLUMN["quality"]] & record.NO_FREQUENCY
    counts = dict(zip(FURTHER_FIELDS, records[:, len(COLUMN) :].T, strict=False))
    counts["frequency"] = np.where(
        no_frequency, record.NO_VALUE, records[:, COLUMN["frequency_mhz"]]
    )
    return {
        column: np.where(known, counts[name] / quantity.measure.counts, np.nan)
        for name, quantity in QUANTITIES.items()
        if (column := quantity.column) and name in counts
        if (known := counts[name] != record.NO_VALUE).any()
    }


def records_to_trace(records: NDArray[np.int64], terms: Terms | None = None) -> Trace:
    """`records` has a row per record, in any order, and the columns of `decode_records`.

    What the gateway marked as missing, and any time without a record, becomes NaN.
    """
    time_s = records[:, COLUMN["time_s"]]
    quality = records[:, COLUMN["quality"]]
    start_s = int(time_s.min()) if len(records) else 0
    first = (time_s - start_s) // record.READING_SECONDS
    length = int(first.max()) + 2 if len(records) else 0

    def megawatts(*readings: tuple[str, int], earliest: int = 0) -> Floats:
        column = np.full(length, np.nan)
        for offset, (field, missing) in enumerate(readings, earliest):
            values = records[:, COLUMN[field]] / 1000
            column[first + offset] = np.where(quality & missing, np.nan, values)
        return column

    def at_both_readings(values: NDArray[Value], gap: float) -> NDArray[Value]:
        column = np.full(length, gap, values.dtype)
        column[first] = column[first + 1] = values
        return column

    def flag(bit: int) -> NDArray[np.bool_]:
        return at_both_readings(records[:, COLUMN["state"]] & bit != 0, False)

    basepoint = ("basepoint_kw", record.NO_BASEPOINT)
    assigned = ("assigned_kw", 0)
    return Trace(
        start_s,
        record.READING_SECONDS,
        megawatts(("setpoint_0_kw", record.NO_SETPOINT_0), ("setpoint_1_kw", record.NO_SETPOINT_1)),
        megawatts(("actual_0_kw", record.NO_ACTUAL_0), ("actual_1_kw", record.NO_ACTUAL_1)),
        megawatts(basepoint, basepoint),
        megawatts(assigned, assigned),
        flag(record.ON_CONTROL),
        flag(record.PICKUP),
        terms,
        command_mw=megawatts(("command_kw", record.NO_COMMAND), earliest=1),
        further={
            name: at_both_readings(values, np.nan)
            for name, values in further_columns(records).items()
        },
    )
