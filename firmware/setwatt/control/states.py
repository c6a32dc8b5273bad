"""AGC states and unit modes. The numbers go out over DNP3 and into records: never change them."""

# NYISO Ancillary Services Manual, Attachment C.
AGC_OFF, AGC_ACTIVE, AGC_SUSPENDED, AGC_TRIPPED, AGC_TEST = range(5)
AGC_STATE_NAMES = ("OFF", "ACTIVE", "SUSPENDED", "TRIPPED", "TEST")

MODE_UNAVAILABLE, MODE_OFFLINE, MODE_MANUAL, MODE_BASE, MODE_REGULATE, MODE_TEST = range(6)
UNIT_MODE_NAMES = ("UNAVAILABLE", "OFFLINE", "MANUAL", "BASE", "REGULATE", "TEST")

# The orders, beside "agc_state".
SWITCHES = ("regulate", "reserve_pickup", "max_gen_pickup", "permit_crossing")
POWERS = ("setpoint", "basepoint", "assignment", "regulation")

# What a gateway that is not following needs from the ISO.
WAITS_FOR_NOTHING, WAITS_FOR_SIGNAL, WAITS_FOR_BASEPOINT, WAITS_FOR_ACTIVE = range(4)
WAIT_NAMES = (None, "signal", "basepoint", "ACTIVE")
