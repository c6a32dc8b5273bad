"""Judges a plant by the same four rules: each unit's register, and the total.

It does not say how a setpoint is to be shared, only that the total gets there.
"""

from referee.case import MAX_CHARGE, MIN_CHARGE, STEP_S
from referee.judge import _CHECKS, PROMPT_S, Finding
from referee.wish import Band, Wishes

_OF_EACH_UNIT = ("leaves_no_jump", "storage_rests", "keeps_the_charge", "respects_an_inhibit")
_OF_THE_WHOLE = (
    "comes_back",
    "tells_the_orders_back",
    "tells_who_has_the_unit",
    "keeps_the_record",
)
_WINDOW = 1 + PROMPT_S // STEP_S


def judge_plant(whole, moments, by_unit):
    """The first finding of each check, in order of time."""
    wishes = Wishes(whole)
    for moment, *parts in zip(moments, *by_unit, strict=True):
        moment.wish = wishes.after(moment)
        for part in parts:
            part.wish = moment.wish
    runs = [(rule, c, c(whole, moments)) for rule, c in _CHECKS if c.__name__ in _OF_THE_WHOLE]
    for unit, own in zip(whole.members, by_unit, strict=True):
        runs += [(rule, c, c(unit, own)) for rule, c in _CHECKS if c.__name__ in _OF_EACH_UNIT]
        runs.append((2, moves_no_unit_abruptly, moves_no_unit_abruptly(unit, own)))
    assert len(runs) == len(_OF_THE_WHOLE) + len(by_unit) * (len(_OF_EACH_UNIT) + 1)
    for rule, check in ((3, meets_the_setpoint), (4, tells_a_true_total)):
        runs.append((rule, check, _in_windows(check, whole, moments, by_unit)))
    findings = [
        Finding(rule, check.__name__, first[0].time_s, first[1])
        for rule, check, found in runs
        if (first := next(found, None))
    ]
    return sorted(findings, key=lambda finding: finding.time_s)


def _in_windows(check, whole, moments, by_unit):
    for end in range(_WINDOW, len(moments) + 1):
        span = slice(end - _WINDOW, end)
        pasts = [(unit, own[span]) for unit, own in zip(whole.members, by_unit, strict=True)]
        for what in check(whole, moments[span], pasts):
            yield moments[end - 1], what


def _slack(unit):
    return unit.range_mw / 200 + 0.003


def _is_blind(moment):
    return not moment.is_reachable or bool({"actual", "state_of_charge"} & set(moment.faults))


def _given_mw(moment):
    """What a unit gives or is about to, less its governor's response."""
    return moment.register_mw if moment.is_vouched and not moment.condition else moment.driven_mw


def _has_charge(unit, moment):
    return not unit.is_storage or MIN_CHARGE + 2 < moment.charge < MAX_CHARGE - 2


def moves_no_unit_abruptly(unit, moments):
    for earlier, before, now in zip(moments, moments[1:], moments[2:], strict=False):
        if not (now.is_vouched and before.is_vouched and _has_charge(unit, now)):
            continue
        places = [before.register_mw, *[0] * unit.is_storage]
        past = earlier, before, now
        if any(m.condition or m.inhibit or m.has_restarted or not m.wish.is_live for m in past):
            places += [mw for m in past for mw in (m.driven_mw, m.output_mw)]
        is_still = now.is_held and before.is_held
        reach_mw = _slack(unit) + unit.ramp_mw_per_s * (STEP_S + 1) * (not is_still)
        if Band.around(*places).distance(now.register_mw) > reach_mw:
            yield now, f"{unit.id} went from {before.register_mw:.3f} to {now.register_mw:.3f} MW"


def meets_the_setpoint(whole, past, pasts):
    """While the total is off, every unit that is free to help does, at half its rate at least.

    Governors are left out of the total, so a gateway that undoes one is off by its response.
    """
    if not all(m.is_on_control and m.wish.is_live and not m.has_restarted for m in past):
        return
    if any(_is_blind(m) for _, own in pasts for m in own):
        return
    totals_mw = [sum(_given_mw(own[at]) for _, own in pasts) for at in range(len(past))]
    goal = Band.around(*(m.wish.goal for m in past)).widened(2 * _slack(whole))
    # What a unit in local does during a frequency event cannot be told from its governor.
    goal = goal.widened(
        sum(3 * abs(m.response_mw) for _, own in pasts for m in own[-1:] if m.condition)
    )
    way = all(mw < goal.low for mw in totals_mw) - all(mw > goal.high for mw in totals_mw)
    for unit, own in pasts if way else ():
        is_free = all(
            m.is_vouched and not (m.condition or m.is_held or m.inhibit) and _has_charge(unit, m)
            for m in own
        )
        room_mw = abs((unit.high_mw if way > 0 else unit.low_mw) - own[-1].register_mw)
        moved_mw = way * (own[-1].register_mw - own[-2].register_mw)
        if (
            is_free
            and room_mw > _slack(unit)
            and moved_mw < unit.ramp_mw_per_s * STEP_S / 2 - 0.002
        ):
            yield f"the total is {totals_mw[-1]:.3f} MW for {goal}, but {unit.id} does not help"


def tells_a_true_total(whole, past, pasts):
    low_mw = high_mw = 0
    for unit, own in pasts:
        fresh = [m.meter_mw for m in own[-3:] if m.is_reachable and "actual" not in m.faults]
        if not fresh:
            for how, told in past[-1].tellings():
                if told.get("actual") is not None:
                    yield f"the total is {how} as good, though {unit.id} cannot be read"
            return
        low_mw, high_mw = low_mw + min(fresh), high_mw + max(fresh)
    for how, told in past[-1].tellings():
        mw = told.get("actual")
        if mw is not None and Band(low_mw, high_mw).distance(mw) > _slack(whole):
            yield f"the total is {how} as {mw:.3f} MW, but is {Band(low_mw, high_mw)}"
