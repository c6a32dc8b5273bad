"""What takes a unit off control: the alarm, the mode that the ISO reads, why, and what to check."""

from collections import namedtuple

from setwatt.control.states import MODE_MANUAL, MODE_OFFLINE, MODE_UNAVAILABLE

Fault = namedtuple("Fault", ("alarm", "mode", "why", "check"))

STALE = Fault(
    "readings_stale",
    MODE_UNAVAILABLE,
    "the unit's readings are missing or stale",
    "the Modbus link, and the unit's controller",
)
IMPLAUSIBLE = Fault(
    "readings_implausible",
    MODE_UNAVAILABLE,
    "the unit's output or state of charge reads beyond what is possible",
    "the point's address, word order and scale",
)
NO_RANGE = Fault(
    "limits_implausible",
    MODE_UNAVAILABLE,
    "the unit's limits leave it no range to run in",
    "the low_limit and high_limit points against low_mw and high_mw",
)
BREAKER_OPEN = Fault(
    "breaker_open", MODE_OFFLINE, "the unit's breaker is open", "the breaker, and its point"
)
OFFLINE = Fault("unit_offline", MODE_OFFLINE, "the unit is offline", "the unit's online point")
NOT_REMOTE = Fault(
    "unit_in_local",
    MODE_MANUAL,
    "the unit's controller does not accept a remote setpoint",
    "its local/remote switch",
)
OUT_OF_RANGE = Fault(
    "output_out_of_range",
    MODE_MANUAL,
    "the unit's output reads well outside its operating limits",
    "that it has reached low_mw, and the actual point's word order and scale",
)
NOT_FOLLOWING = Fault(
    "not_following",
    MODE_MANUAL,
    "the unit did not follow its command",
    "its remote mode and the setpoint point, then use release",
)
STOPPED = Fault(
    "unit_stopped",
    MODE_OFFLINE,
    "the unit has stopped, or has not reached its running range",
    "the unit; control resumes once it runs, or for a store with release",
)
RUNBACK = Fault(
    "unit_runback",
    MODE_MANUAL,
    "the unit's controller is running it back",
    "the cause at the controller; control resumes when it ends",
)
FROZEN = Fault(
    "meter_frozen",
    MODE_UNAVAILABLE,
    "the output's reading did not change at all while the command moved",
    "the meter, that the unit obeys its setpoint, and deadband_mw",
)
CHARGE_FROZEN = Fault(
    "charge_frozen",
    MODE_UNAVAILABLE,
    "the state of charge did not change at all while energy flowed",
    "its point and the battery's controller, then use release",
)
STALLED = Fault(
    "controller_stalled",
    MODE_UNAVAILABLE,
    "the controller answers, but its heartbeat has stopped",
    "that its program runs, and controller_timeout_seconds",
)
