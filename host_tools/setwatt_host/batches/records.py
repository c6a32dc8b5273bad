"""From the gateway's records to a trace."""

import numpy as np
from numpy.typing import NDArray

from setwatt.telemetry import record
from setwatt_host.trace import Floats, Terms, Trace

COLUMN = {name: index for index, name in enumerate(record.Record._fields)}


def records_to_trace(records: NDArray[np.int64], terms: Terms | None = None) -> Trace:
    """`records` has a row per record, in any order, and a column per field of `Record`.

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

    def flag(bit: int) -> NDArray[np.bool_]:
        column = np.zeros(length, dtype=np.bool_)
        column[first] = column[first + 1] = records[:, COLUMN["state"]] & bit != 0
        return column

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
    )
