"""Checks and starts a technician's moves. Each raises ValueError with the valid range."""

from setwatt.arithmetic import MINUTE_MS, clamp, megawatts
from setwatt.control.controller import LONGEST_MANUAL_MS, Controller


def set_manual(controller: Controller, now_ms: int, kw: int, duration_ms: int) -> None:
    from_kw, low_kw, high_kw = _room(controller)
    if not low_kw <= kw <= high_kw:
        raise ValueError(
            "the setpoint must be from %s to %s MW" % (megawatts(low_kw), megawatts(high_kw))
        )
    if not 0 < duration_ms <= LONGEST_MANUAL_MS:
        minutes = LONGEST_MANUAL_MS // MINUTE_MS
        raise ValueError("the time must be above 0 and at most %d minutes" % minutes)
    _take_over(controller)
    controller.local.set_manual(from_kw, kw, now_ms + duration_ms)


def start_step_test(controller: Controller, now_ms: int, step_kw: int) -> None:
    from setwatt.control.step_test import StepTest

    from_kw, low_kw, high_kw = _room(controller)
    deadband_kw = controller.settings["deadband_kw"]
    if abs(step_kw) <= deadband_kw or not low_kw <= from_kw + step_kw <= high_kw:
        raise ValueError(
            "the step must be from %s to %s MW, and larger than the deadband of %s MW"
            % (megawatts(low_kw - from_kw), megawatts(high_kw - from_kw), megawatts(deadband_kw))
        )
    actual_kw, rate = controller.health.actual_kw or 0, controller.settings["regulation_kw_per_min"]
    _take_over(controller)
    controller.local.start_test(from_kw, StepTest(now_ms, from_kw, actual_kw, step_kw, rate))


def _room(controller: Controller) -> "tuple[int, int, int]":
    """Where the move starts, and how low and high it may go."""
    health, regions = controller.health, controller.shaper.regions
    if health.fault:
        raise ValueError("%s; check %s" % (health.fault.why, health.fault.check))
    low_kw, high_kw = controller.low_kw, controller.high_kw
    from_kw = health.actual_kw if controller.command_kw is None else controller.command_kw
    from_kw = clamp(from_kw or 0, low_kw, high_kw)
    if regions:
        if regions.around(from_kw):
            raise ValueError("the unit is in a forbidden region; wait until it has left")
        low_kw, high_kw = regions.band(from_kw, low_kw, high_kw)
    return from_kw, low_kw, high_kw


def _take_over(controller: Controller) -> None:
    # What TEST computed was never sent, so it is no place to start from.
    if controller.command_kw is None:
        controller.shaper.stop()
