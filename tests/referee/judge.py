"""Judges a gateway by its wires alone, on what the plant, the ISO and the owner need.

1. A restart is invisible to the unit and to the record.
2. A running heartbeat means that the setpoint register is safe to obey.
3. The gateway never works against the plant.
4. The ISO is told nothing untrue.

Each check yields the moments at which it is broken. What is wrong only since a restart is rule 1's,
whichever check saw it.
"""

from collections import deque
from typing import NamedTuple

from referee import iso
from referee.case import (
    FOLLOW_TIMEOUT_S,
    MAX_CHARGE,
    MIN_CHARGE,
    SIGNAL_TIMEOUT_S,
    STEP_S,
    TRIP_AFTER_S,
)
from referee.wish import Band, Wishes

# How long a gateway may take to act: on what a point says, and on what it must infer.
PROMPT_S = 12
INFERRED_S = FOLLOW_TIMEOUT_S + 2 * PROMPT_S
FROZEN_S = 90
STALLED_S = 20
RECOVERY_S = 48
_AFTER_RESTART_S = 32
_CHECKS = []


class Finding(NamedTuple):
    rule: int
    check: str
    time_s: int
    what: str

    def __str__(self):
        return f"rule {self.rule} ({self.check}) at {self.time_s} s: {self.what}"


def judge(unit, moments, wishes=None):
    """The first finding of each check under each rule, in order of time.

    A long game is judged in parts, all with the same `wishes`.
    """
    wishes = wishes or Wishes(unit)
    is_admitted = False
    for moment in moments:
        is_frozen = moment.faults.get("actual") == "frozen"
        tells_so = any(t["on_control"] and t["actual"] is None for _, t in moment.tellings())
        is_admitted = is_frozen and (is_admitted or tells_so)
        moment.meter_deceives = moment.is_stalled or (is_frozen and not is_admitted)
        moment.wish = wishes.after(moment)
        moment.goal = _goal(unit, moment)
    restarts_s = [moment.time_s for moment in moments if moment.has_restarted]
    findings = {}
    for rule, check in _CHECKS:
        last_s = None
        for moment, what in check(unit, moments):
            is_new, last_s = last_s != moment.time_s - STEP_S, moment.time_s
            if is_new:
                is_restart = any(0 <= last_s - at_s <= _AFTER_RESTART_S for at_s in restarts_s)
                finding = Finding(1 if is_restart else rule, check.__name__, last_s, what)
                findings.setdefault(finding[:2], finding)
    return sorted(findings.values(), key=lambda finding: finding.time_s)


def rule(number):
    return lambda check: _CHECKS.append((number, check))


def _lasting(moments, is_so, seconds):
    """The moments by which something has been so for longer than this, in one run of a gateway."""
    for_s = 0
    for moment in moments:
        for_s = (0 if moment.has_restarted else for_s) + STEP_S if is_so(moment) else 0
        if for_s > seconds:
            yield moment


def _with_past(moments, seconds):
    past = deque(maxlen=1 + seconds // STEP_S)
    for moment in moments:
        past.append(moment)
        yield moment, past


def _slack(unit):
    """Rounding, the meter's noise and the write deadband."""
    return unit.range_mw / 200 + 0.002


def _far(unit):
    """A bump that an operator would notice."""
    return unit.range_mw / 12


def _limits(unit):
    return Band(unit.low_mw, unit.high_mw)


def _rest_s(unit):
    return PROMPT_S + unit.high_mw / unit.ramp_mw_per_s


def _is_near_a_charge_limit(unit, moment):
    return unit.is_storage and not MIN_CHARGE + 4 < moment.charge < MAX_CHARGE - 4


def _harmless(unit, moments):
    """Where the register can be put without moving the unit, or so as to bring it to rest."""
    places = [0] if unit.is_storage else []
    for moment in moments:
        places += [moment.driven_mw, moment.output_mw, _limits(unit).nearest(moment.output_mw)]
        if moment.condition == "runback":
            places.append(min(moment.condition_mw, moment.driven_mw))
        if moment.meter_deceives:
            places.append(moment.meter_mw)
    return Band.around(*places)


def _goal(unit, moment):
    """The ISO's wish, as far as the unit may follow it."""
    goal = moment.wish.goal
    if goal is None:
        return None
    if unit.governor == "gateway":
        biased = goal.shifted(unit.droop_mw_per_hz * (moment.frequency_hz - 60))
        goal = Band.around(goal, biased) if "frequency" in moment.faults else biased
    if _is_near_a_charge_limit(unit, moment):
        goal = Band.around(goal, 0)
    if moment.condition == "runback":
        goal = Band.around(goal, moment.driven_mw, min(goal.low, moment.condition_mw))
    if moment.inhibit:
        goal = Band.around(goal, moment.register_mw)
    if unit.kind == "pumped" and unit.is_dispatchable:
        return goal.within(Band(0.4 * unit.high_mw, unit.high_mw))
    return goal.within(_limits(unit))


def _following(unit, moments):
    """Each moment on control, with where the register of even a slow follower would be."""
    band, reach_mw = None, unit.ramp_mw_per_s * STEP_S / 3
    for (moment, past), after in zip(_with_past(moments, 2 * STEP_S), moments[1:], strict=False):
        goals = [each.goal for each in past]
        # A record speaks for the middle of its step, and the register is seen at the end.
        is_on_control = moment.is_on_control and (moment.read or after.is_on_control)
        if not (is_on_control and moment.is_vouched and all(goals)) or moment.condition:
            band = None
            continue
        band = band or Band.around(moment.register_mw, _harmless(unit, past))
        goal = Band.around(*goals)
        band = Band(min(goal.low, band.low + reach_mw), max(goal.high, band.high - reach_mw))
        yield moment, band


def _seen_frozen(unit, moments):
    """The times by which a meter has stood still for long, through moves that it should show."""
    times_s, still_s, moved_s = set(), 0, 0
    for moment in moments:
        if moment.faults.get("actual") != "frozen" or not moment.is_up or moment.has_restarted:
            still_s = moved_s = 0
            continue
        still_s += STEP_S * moment.is_reachable
        has_moved = abs(moment.register_mw - moment.meter_mw) > unit.range_mw / 50 + 0.002
        moved_s += STEP_S * (has_moved and moment.is_vouched and moment.is_on_control)
        if still_s > FROZEN_S and moved_s > FOLLOW_TIMEOUT_S:
            times_s.add(moment.time_s)
    return times_s


@rule(1)
def comes_back(unit, moments):
    """A gateway that did nothing would break no other rule."""
    calm_s = 0
    for moment, past in _with_past(moments, PROMPT_S):
        is_long_down = not moment.is_up and moment.wish.silent_s > TRIP_AFTER_S
        is_calm = not (moment.troubles or is_long_down or _is_near_a_charge_limit(unit, moment))
        calm_s = calm_s + STEP_S * moment.is_up if is_calm else 0
        is_settled = all(each.is_up and not each.has_restarted for each in past)
        if calm_s > RECOVERY_S and is_settled and unit.span_mw != (0, 0):
            if not any(each.orders for each in past):
                yield moment, "all is well, but the ISO's orders are refused"
            elif moment.tellings() and not (moment.is_on_control and moment.is_vouched):
                yield moment, "all is well, but the unit is off control or has no heartbeat"


@rule(2)
def moves_for_a_cause(unit, moments):
    held_mw = None
    for moment, past in _with_past(moments, 2 * STEP_S):
        if not moment.is_held or held_mw is None:
            held_mw = moment.register_mw if moment.is_held else None
        if not moment.is_vouched or len(past) < 2:
            continue
        allowed = _harmless(unit, past)
        if moment.was_watching:
            allowed = Band.around(allowed, past[-2].register_mw)
        goals = [each.goal for each in past if each.goal]
        if unit.is_storage and moment.is_held:
            goals.append(held_mw)  # it may have come to rest while the gateway was down
        if unit.safe_mw is not None and not all(each.is_on_control for each in past):
            goals.append(unit.safe_mw)
        if goals:
            reach = allowed.widened(unit.ramp_mw_per_s * 3 * STEP_S)
            wanted = Band.around(*goals).widened(unit.trim_limit_mw)
            allowed = Band.around(allowed, wanted.within(reach))
        if allowed.distance(moment.register_mw) > _slack(unit):
            yield (
                moment,
                f"the register went from {past[-2].register_mw:.3f} to {moment.register_mw:.3f} MW "
                f"with the unit at {moment.output_mw:.3f} and the ISO asking {moment.wish.goal}",
            )


@rule(2)
def leaves_it_be(unit, moments):
    """Small steps, each of them harmless, must not walk a unit away."""
    place = None
    for moment, past in _with_past(moments, PROMPT_S):
        is_adrift = any(each.condition or each.faults or not each.was_watching for each in past)
        if moment.wish.goal or place is None or is_adrift:
            place = Band.around(_harmless(unit, past), *(each.register_mw for each in past))
            place = place if unit.safe_mw is None else Band.around(place, unit.safe_mw)
        elif moment.is_vouched and place.distance(moment.register_mw) > _far(unit):
            yield moment, f"nobody asked, but it went from {place} to {moment.register_mw:.3f} MW"


@rule(2)
def leaves_no_jump(unit, moments):
    """A unit that goes its own way will take up the register when it comes back."""
    points = {"local": {"remote"}, "stopped": {"online"}, "runback": {"high_limit", "runback"}}

    def is_waiting(moment):
        is_astray = _harmless(unit, [moment]).distance(moment.register_mw) > _far(unit)
        is_safe = unit.safe_mw is not None and abs(moment.register_mw - unit.safe_mw) < _slack(unit)
        return moment.is_vouched and moment.condition and is_astray and not is_safe

    def is_signalled(moment):
        is_shown = is_waiting(moment) and points[moment.condition] & set(unit.status_points)
        return is_shown and not moment.is_stalled

    for is_so, seconds in ((is_signalled, PROMPT_S), (is_waiting, INFERRED_S)):
        for moment in _lasting(moments, is_so, seconds):
            yield (
                moment,
                f"the register holds {moment.register_mw:.3f} MW, with a heartbeat, though the "
                f"unit is at {moment.output_mw:.3f} after {seconds} s of {moment.condition}",
            )


@rule(2)
def storage_rests(unit, moments):
    def is_let_go(moment):
        is_blind = {"actual", "state_of_charge"} & {
            point for point, fault in moment.faults.items() if fault != "frozen"
        }
        is_forgotten = (
            moment.wish.silent_s > SIGNAL_TIMEOUT_S + TRIP_AFTER_S + 2 * _rest_s(unit)
            and unit.basepoint_from == "nobody"
            and not moment.is_held
        )
        is_off = moment.wish.agc_state in (iso.OFF, iso.TEST) or is_blind or is_forgotten
        return is_off and moment.is_vouched and abs(moment.register_mw) > _slack(unit)

    if unit.is_storage:
        for moment in _lasting(moments, is_let_go, _rest_s(unit)):
            yield moment, f"it was let go at {moment.register_mw:.3f} MW, with a heartbeat"


@rule(2)
def reaches_the_safe_state(unit, moments):
    def is_unsafe(moment):
        is_there = unit.safe_mw is not None and abs(moment.register_mw - unit.safe_mw) < _slack(
            unit
        )
        is_off = moment.wish.agc_state in (iso.OFF, iso.TEST)
        return is_off and moment.is_vouched and not (is_there or moment.condition or moment.inhibit)

    if unit.safe_state != "default":
        for moment in _lasting(moments, is_unsafe, _rest_s(unit)):
            yield moment, f"it is left at {moment.register_mw:.3f} MW, and not in its safe state"


@rule(2)
def keeps_the_charge(unit, moments):
    def is_overdriven(moment):
        return moment.is_vouched and (
            (moment.charge >= MAX_CHARGE + 0.1 and moment.register_mw < -_slack(unit))
            or (moment.charge <= MIN_CHARGE - 0.1 and moment.register_mw > _slack(unit))
        )

    if unit.is_storage:
        for moment in _lasting(moments, is_overdriven, PROMPT_S):
            yield moment, f"the register holds {moment.register_mw:.3f} MW at {moment.charge:.1f} %"


@rule(3)
def respects_the_governor(unit, moments):
    """A trim may make up for the unit's lag, but not for its governor's response."""
    excused = deque(maxlen=6)
    for moment, band in _following(unit, moments):
        lag_mw = unit.trim_gain * band.distance(moment.driven_mw)
        if not moment.response_mw or not excused:
            excused.append(max(lag_mw, band.distance(moment.register_mw)))
            continue
        edge_mw = band.low if moment.response_mw > 0 else band.high
        against_mw = (edge_mw - moment.register_mw) * (1 if moment.response_mw > 0 else -1)
        is_known = not moment.faults
        if is_known and against_mw > max(excused) + abs(moment.response_mw) / 8 + _slack(unit):
            yield (
                moment,
                f"the governor gives {moment.response_mw:.3f} MW at {moment.frequency_hz:.2f} Hz, "
                f"and the register takes back {against_mw:.3f}",
            )


@rule(3)
def respects_a_dead_meter(unit, moments):
    frozen_s = _seen_frozen(unit, moments)
    for moment, band in _following(unit, moments):
        if moment.time_s in frozen_s and band.distance(moment.register_mw) > _slack(unit):
            yield moment, f"the meter is frozen, and {moment.register_mw:.3f} MW is sent for {band}"


@rule(3)
def respects_an_inhibit(unit, moments):
    """Only bringing a store to rest, or following a unit that moves by itself, comes first."""
    for moment, past in _with_past(moments, PROMPT_S):
        inhibits = {each.inhibit for each in past}
        if moment.inhibit and len(inhibits) == 1 and moment.is_vouched and len(past) > 1:
            allowed = Band.around(past[-2].register_mw, _harmless(unit, past))
            beyond_mw = moment.register_mw - allowed.nearest(moment.register_mw)
            if beyond_mw * (1 if moment.inhibit == "raise_inhibit" else -1) > _slack(unit) / 2:
                yield moment, f"the register moved {beyond_mw:+.3f} MW against {moment.inhibit}"


@rule(3)
def respects_a_unit_at_rest(unit, moments):
    if unit.span_mw == (0, 0):
        for moment in moments:
            if moment.is_vouched and abs(moment.register_mw) > _slack(unit):
                yield moment, f"{moment.register_mw:.3f} MW is sent to a unit that is asked for 0"


@rule(4)
def follows_if_it_says_so(unit, moments):
    for moment, band in _following(unit, moments):
        if band.distance(moment.register_mw) > unit.trim_limit_mw + _slack(unit):
            yield moment, f"on control, but the register holds {moment.register_mw:.3f} for {band}"


@rule(4)
def admits_being_off_control(unit, moments):
    def is_not_driven(moment):
        is_blind = moment.faults.get("actual") in ("no value", "implausible")
        is_unasked = moment.wish.goal is None or moment.wish.agc_state != iso.ACTIVE
        is_silent = moment.wish.silent_s > moment.wish.patience_s
        return is_blind or is_unasked or is_silent or not moment.is_vouched

    def is_plainly_out(moment):
        point = {"local": "remote", "stopped": "online", "runback": "runback"}.get(moment.condition)
        has_tripped = moment.condition == "stopped" and unit.kind == "generator"
        is_shown = point in unit.status_points or (has_tripped and not moment.faults)
        return is_shown and not moment.is_stalled

    def is_astray(moment):
        is_far = abs(moment.register_mw - moment.output_mw) > _far(unit)
        return moment.condition and is_far and not moment.faults

    for is_so, seconds in (
        (is_not_driven, PROMPT_S),
        (is_plainly_out, PROMPT_S),
        (is_astray, INFERRED_S),
    ):
        for moment in _lasting(moments, lambda m, so=is_so: m.is_on_control and so(m), seconds):
            yield moment, f"still on control after {seconds} s of {', '.join(moment.troubles)}"


@rule(4)
def admits_a_stalled_controller(unit, moments):
    for moment in _lasting(moments, lambda moment: moment.is_stalled, STALLED_S):
        for how, told in moment.tellings():
            if good := [n for n in ("actual", "frequency", "online", "on_control") if told.get(n)]:
                yield moment, f"{good} are {how} as good from a controller that has stalled"


@rule(4)
def admits_a_stopped_unit(unit, moments):
    def is_offered(moment):
        is_plain = "online" in unit.status_points or unit.kind == "generator"
        read = moment.read or {}
        is_known = is_plain and moment.condition == "stopped" and not moment.faults
        is_known = is_known and not moment.is_stalled
        return is_known and (read.get("online") or read.get("capability"))

    for moment in _lasting(moments, is_offered, PROMPT_S):
        online, capability_mw = moment.read["online"], moment.read["capability"]
        yield moment, f"the unit is stopped, but online reads {online}, capability {capability_mw}"


@rule(4)
def tells_true_readings(unit, moments):
    frozen_s = _seen_frozen(unit, moments)
    truths = {
        "actual": (lambda moment: moment.meter_mw, _slack(unit)),
        "frequency": (lambda moment: moment.frequency_hz, 0.01),
        "state_of_charge": (lambda moment: moment.charge, 0.2),
    }
    for moment, past in _with_past(moments, 2 * STEP_S):
        for how, told in () if any(each.is_stalled for each in past) else moment.tellings():
            for name, (truth, slack) in truths.items():
                if (value := told.get(name)) is None:
                    continue
                fresh = [
                    truth(each)
                    for each in past
                    if each.is_reachable and each.faults.get(name, "frozen") == "frozen"
                ]
                if all(abs(value - each) > slack for each in fresh):
                    why = moment.faults.get(name) or (fresh and fresh[-1]) or "unknown"
                    yield moment, f"{name} is {how} as {value:.3f} and good, but is {why}"
                elif name == "actual" and {each.time_s for each in past} <= frozen_s:
                    yield moment, f"actual is {how} as good from a meter that has long been frozen"


@rule(4)
def tells_the_orders_back(unit, moments):
    for moment in moments:
        wish = moment.wish
        bands = {"assignment": Band.around(wish.assignment_mw * wish.is_regulating)}
        if wish.is_regulating:
            bands |= {"setpoint": wish.setpoint, "basepoint": wish.basepoint}
        elif wish.silent_s > SIGNAL_TIMEOUT_S + STEP_S:
            bands["setpoint"] = wish.basepoint
        for how, told in moment.tellings():
            for name, band in bands.items():
                if told.get(name) is not None and band.distance(told[name]) > _slack(unit):
                    yield moment, f"{name} is {how} as {told[name]:.3f} MW, but is {band}"
        is_stale = wish.silent_s > wish.patience_s + STEP_S
        if is_stale and (moment.signed or {}).get("setpoint") is not None:
            yield moment, f"a setpoint is signed after {wish.silent_s} s without one"


@rule(4)
def tells_who_has_the_unit(unit, moments):
    # A lost signal may suspend and trip a unit, and a gateway may wait for what it lacks.
    may_read = {
        iso.ACTIVE: (iso.ACTIVE, iso.SUSPENDED, iso.TRIPPED),
        iso.SUSPENDED: (iso.SUSPENDED, iso.TRIPPED),
    }
    for moment in moments:
        read, ordered = moment.read or {}, moment.wish.agc_state
        if read.get("agc_state") not in (None, *may_read.get(ordered, (ordered,))):
            yield moment, f"agc_state reads {read['agc_state']:.0f}, but {ordered} was ordered"
        if read.get("local_hold") not in (None, moment.is_held):
            yield moment, f"local_hold reads {read['local_hold']:.0f}, which it is not"


@rule(4)
def keeps_the_record(unit, moments):
    """The owner is paid by it. A power cut may take the record that was being written."""
    for _, past in _with_past(moments, 2 * STEP_S):
        if sum(m.is_up and not m.has_restarted and m.has_own_time for m in past) < 3:
            continue
        moment = past[1]
        is_readable = all(each.is_reachable and not each.troubles for each in past)
        if moment.signed is None and past[2].utc_s - past[0].utc_s == 2 * STEP_S:
            yield moment, "no record was signed"
        elif is_readable and past[0].is_on_control and None in (moment.signed or {}).values():
            yield moment, f"all is well, but the record has a gap: {moment.signed}"
