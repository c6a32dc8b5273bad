"""Says in words whether the unit is following, and if not, why and what to check."""

from setwatt.arithmetic import megawatts
from setwatt.control.controller import Controller
from setwatt.control.states import (
    AGC_ACTIVE,
    AGC_OFF,
    AGC_STATE_NAMES,
    AGC_TEST,
    AGC_TRIPPED,
    WAITS_FOR_SIGNAL,
)


def explain(controller: Controller) -> "tuple[bool, str, str]":
    fault = controller.health.fault
    if fault:
        return False, fault.why, fault.check
    if controller.local.in_charge:
        return False, _local(controller), "use release to hand the unit back to the ISO"
    refused = controller.dispatch.agc.refused
    if refused and controller.waiting_for == WAITS_FOR_SIGNAL:
        check = "the point's scale, and the unit's limits"
        return False, "the ISO's signal is refused, since " + refused, check
    if controller.agc_state != AGC_ACTIVE:
        why, check = _not_active(controller)
        return False, why, check
    if controller.dispatch.awaits_basepoint:
        return False, "waiting for a basepoint", "with the ISO, which must send one; or use release"
    if not controller.on_control:
        links = " or ".join(controller.settings["sources"])
        return False, "waiting for a setpoint over " + links, "the link, and the ISO's master"
    if controller.shaper.regions and controller.shaper.regions.awaits_permit:
        return False, "a forbidden region is in the way", "the ISO's permission to cross it"
    what = "setpoint" if controller.dispatch.regulating else "basepoint"
    why = "following the %s over %s" % (what, controller.active_source)
    setpoint_kw = controller.setpoint_kw or 0
    if setpoint_kw > controller.high_kw:
        why += ", up to the high limit of %s MW" % megawatts(controller.high_kw)
    elif setpoint_kw < controller.low_kw:
        why += ", down to the low limit of %s MW" % megawatts(controller.low_kw)
    limits = controller.health.limits
    if limits.no_raise or limits.no_lower:
        why += "; the unit's controller inhibits " + ("raising" if limits.no_raise else "lowering")
    return True, why, ""


def _local(controller: Controller) -> str:
    local = controller.local
    if local.testing:
        return "a step test is running"
    if local.manual_kw is None:
        return "a technician holds the unit"
    left_s = (local.manual_until_ms - controller.now_ms) // 1000
    return "a manual setpoint of %s MW has %d s left" % (megawatts(local.manual_kw), left_s)


def _not_active(controller: Controller) -> "tuple[str, str]":
    state = controller.agc_state
    ask = "with the ISO, which must order ACTIVE"
    ask_or_release = "with the ISO, then use release or have it order ACTIVE"
    if controller.dispatch.agc.inherited:
        why = "AGC is %s, and has not been ACTIVE since the restart" % AGC_STATE_NAMES[state]
        return why, ask_or_release
    if state == AGC_OFF:
        return "the ISO has set AGC to OFF", ask
    if state == AGC_TEST:
        kw = controller.shaper.kw
        computed = "" if kw is None else ": %s MW is computed, not sent" % megawatts(kw)
        return "the ISO has set AGC to TEST" + computed, ask
    link = "the link, and the ISO's master"
    if state == AGC_TRIPPED:
        if controller.signal_lost:
            return "the signal is lost, and AGC has tripped", link + "; then use release"
        return "AGC has tripped", ask_or_release
    if controller.dispatch.agc.by_silence:
        return "the signal is lost, so the last setpoint is held", link
    return "the ISO has suspended AGC", ask
