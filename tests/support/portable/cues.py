"""The frequencies, in mHz, by which a unit tells `cued_gateway` what to do."""

FAIL_CONTROL, FAIL_SCORING, STOP, STOP_AND_LINGER, HOLD, ROLL_BACK = range(46_000, 52_000, 1000)
NONE = 60_000
