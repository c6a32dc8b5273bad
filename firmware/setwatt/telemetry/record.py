"""What the gateway measures and signs. These numbers are stored by users: never change them."""

from collections import namedtuple

READING_SECONDS = 2
RECORD_SECONDS = 4

# Reading 0 is taken at `time_s`, a multiple of 4 in Unix time, and reading 1 two seconds later.
# The other fields are as at the later reading. All are integers. A field that `quality` marks as
# missing holds 0, which is no measurement.
Record = namedtuple(
    "Record",
    (
        "time_s",
        "setpoint_0_kw",
        "actual_0_kw",
        "setpoint_1_kw",
        "actual_1_kw",
        "command_kw",
        "basepoint_kw",
        "assigned_kw",
        "frequency_mhz",
        "state",
        "quality",
    ),
)

# `state`: the AGC state in bits 0-2, the unit mode in bits 3-5, then these.
UNIT_MODE_SHIFT = 3
LOCAL_HOLD = 0x40
ON_CONTROL = 0x80  # the unit was being driven from the ISO's signal
PICKUP = 0x100  # a reserve or max-gen pickup was in force

# `quality`. A setpoint is missing before the first one arrives, and while the signal is lost.
NO_ACTUAL_0 = 0x01
NO_ACTUAL_1 = 0x02
NO_SETPOINT_0 = 0x04
NO_SETPOINT_1 = 0x08
NO_COMMAND = 0x10
NO_FREQUENCY = 0x20
NO_BASEPOINT = 0x40
BASEPOINT_ASSUMED = 0x80  # neither the ISO nor the site file gave one
CLOCK_STEPPED = 0x100  # the first after UTC stepped, or after times that a step had recorded

# A unit may record further fields, by name, such as "reactive". One that has no value holds this.
NO_VALUE = -0x8000_0000

# A compliance figure of the gateway's own, over start_s <= t < end_s. `values` maps names that
# carry their unit to integers.
Figure = namedtuple("Figure", ("kind", "start_s", "end_s", "values"))
