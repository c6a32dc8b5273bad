"""The commissioning checklist. Each check plays a scene, and says how each resource fared."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from setwatt_host.rehearse.model import is_watched
from setwatt_host.rehearse.plants import band_at
from setwatt_host.rehearse.resource import Moves, Sample
from setwatt_host.rehearse.scene import Part, Scene

# How long the gateway has to act, beyond the site's own time-outs.
_PROMPT_S = 15
_LONGEST_WAIT_S = 3600
_BASEPOINT_TIMEOUT_S = 900
_OUTAGE_S = 20
_TRIPPED = 3


class Check(NamedTuple):
    name: str
    method: str
    play: Callable[[Scene], None]
    place: Callable[[Moves], float] = lambda moves: moves.start_mw
    is_for_plants: bool = False
    is_for_standby: bool = False


def _mw(value: float) -> str:
    return f"{round(value, 3) + 0:g} MW"


def _is_on_control(sample: Sample) -> bool:
    """By what the ISO reads; or, if it has no such point, by what the unit does."""
    return bool(sample.read.get("on_control", sample.is_obeyed))


def _is_off_control(sample: Sample) -> bool:
    return not sample.read.get("on_control")


def _take_control(scene: Scene) -> None:
    for part in scene.parts:
        part.expect(
            part.orders.forms,
            "the ISO has no setpoint, regulation or basepoint point to order it by",
        )
    beat_s = max(unit.watchdog_s for part in scene.parts for unit in part.units)
    scene.play(_PROMPT_S + beat_s, lambda part: _is_on_control(part.now) and part.now.is_obeyed)
    for part in scene.parts:
        part.expect(_is_on_control(part.now), "the unit did not go on control")
        part.expect(part.now.is_obeyed, "the controller saw no heartbeat, or was not enabled")


def _move(
    scene: Scene, to: Callable[[Part], float], ask: Callable[[Part], float] | None = None
) -> None:
    """Ask for an output, wait until the unit stays there, and see that the ISO reads it."""
    for part in scene.parts:
        part.asked_mw = (ask or to)(part)
    began_s = scene.time_s

    def is_there(part: Part) -> bool:
        recent = part.samples[max(began_s, scene.time_s - 10) :]
        errors_mw = [abs(sample.output_mw - to(part)) for sample in recent]
        return len(recent) == 10 and max(errors_mw) <= part.moves.tolerance_mw

    def is_at_rest(part: Part) -> bool:
        return is_there(part) and part.samples[-5].register_mw == part.now.register_mw

    wait_s = max(part.moves.settle_s + part.keys.basepoint_ramp_seconds for part in scene.parts)
    scene.play(wait_s, is_there)
    scene.play(2 * _PROMPT_S, is_at_rest)
    for part in scene.parts:
        now = part.now
        part.expect(
            is_there(part),
            f"asked for {_mw(part.asked_mw)}, the unit gave {_mw(now.output_mw)} after "
            f"{scene.time_s - began_s} s, and its setpoint register held {_mw(now.register_mw)}",
        )
        read = "bad quality" if math.isnan(now.read_mw) else _mw(now.read_mw)
        part.expect(
            "actual" not in now.read or abs(now.read_mw - now.output_mw) <= part.moves.tolerance_mw,
            f"the unit gave {_mw(now.output_mw)}, but the ISO read {read}; check the type and "
            "scale of the actual point, in Modbus and in DNP3",
        )


def _raise(scene: Scene) -> None:
    _take_control(scene)
    _move(scene, lambda part: part.moves.start_mw + part.moves.step_mw)


def _come_back(scene: Scene, since_s: int) -> None:
    """The unit goes back on control, and is never sent where nobody asked."""
    _raise(scene)
    for part in scene.parts:
        outputs_mw = [sample.output_mw for sample in part.samples[since_s:]]
        # A store rests while nobody drives it, and a trim may overshoot on the way back.
        rest_mw = 0 if part.keys.storage else part.asked_mw - part.stored_mw[since_s - 1]
        low_mw, high_mw = sorted((rest_mw, part.asked_mw))
        bump_mw = max(low_mw - min(outputs_mw), max(outputs_mw) - high_mw)
        part.expect(
            bump_mw <= part.moves.tolerance_mw + _trim_mw(part) * part.keys.storage,
            f"the unit moved {_mw(bump_mw)} from the {_mw(part.asked_mw)} that it was asked for",
        )


def _trim_mw(part: Part) -> float:
    trim = part.keys.control_settings()["trim"]
    return trim["limit_kw"] / 1000 if trim else 0


def _seconds_until(part: Part, since_s: int, is_so: Callable[[Sample], object]) -> int:
    times_s = (sample.time_s for sample in part.samples[since_s:] if is_so(sample))
    return next(times_s, part.now.time_s) - since_s


def follow(scene: Scene) -> None:
    _raise(scene)
    _move(scene, lambda part: part.moves.start_mw - part.moves.step_mw)
    for part in scene.parts:
        part.expect(_is_on_control(part.now), "the unit fell off control")
        part.summary = (
            f"{_mw(part.moves.step_mw)} up and {_mw(2 * part.moves.step_mw)} down, "
            f"each to within {_mw(part.moves.tolerance_mw)}"
        )


def _limit(scene: Scene, limit: Callable[[Part], float], direction: int) -> None:
    def beyond(part: Part) -> float:
        low_mw = part.keys.low_mw
        mw = limit(part) + direction * (part.keys.high_mw - low_mw) / 20
        return max(mw, low_mw / 2) if low_mw > 0 else mw  # such a unit refuses 0 as a dead signal

    _take_control(scene)
    _move(scene, limit, beyond)
    for part in scene.parts:
        furthest_mw = direction * max(direction * sample.register_mw for sample in part.samples)
        part.expect(
            direction * (furthest_mw - limit(part)) <= 0.001,
            f"the setpoint register held {_mw(furthest_mw)}, beyond the limit",
        )
        part.summary = f"asked for {_mw(part.asked_mw)}, the register stopped at {_mw(furthest_mw)}"


def lost_signal(scene: Scene) -> None:
    def timeout_s(part: Part) -> float:
        by_basepoint = part.orders.forms == ["basepoint"]
        return _BASEPOINT_TIMEOUT_S if by_basepoint else part.keys.signal_timeout_seconds

    _raise(scene)
    began_s = scene.time_s
    for part in scene.parts:
        part.asked_mw = math.nan
    wait_s = min(max(map(timeout_s, scene.parts)), _LONGEST_WAIT_S) + _PROMPT_S
    scene.play(wait_s)
    for part in scene.parts:
        part.expect(
            _is_off_control(part.now) and any("signal_lost" in a for a in scene.alarms(part)),
            f"after {wait_s:g} s without a signal, there was no alarm or the unit was still on "
            "control; lower signal_timeout_seconds",
        )
        is_tripped = part.now.read.get("agc_state") == _TRIPPED
        drift_mw = abs(part.now.output_mw - part.samples[began_s].output_mw)
        part.expect(
            is_tripped or drift_mw <= 2 * part.moves.tolerance_mw,
            f"without a signal, the unit moved by {_mw(drift_mw)}",
        )
        part.asked_mw = part.samples[began_s - 1].asked_mw
        if is_tripped:
            part.orders.order_active()
        after_s = _seconds_until(part, began_s, lambda sample: not _is_on_control(sample))
        part.summary = f"{'tripped' if is_tripped else 'held'}, with an alarm, after {after_s} s"
    _raise(scene)


def lost_modbus(scene: Scene) -> None:
    def is_noticed(sample: Sample) -> bool:
        return _is_off_control(sample) and math.isnan(sample.read_mw)

    _raise(scene)
    began_s = scene.time_s
    scene.cut_modbus(True)
    stale_s = max(unit.keys.modbus.stale_ms() for p in scene.parts for unit in p.units) / 1000
    scene.play(stale_s + _PROMPT_S)
    scene.cut_modbus(False)
    for part in scene.parts:
        part.expect(is_noticed(part.now), "the ISO still read good quality, or on control")
        after_s = _seconds_until(part, began_s, is_noticed)
        part.summary = f"bad quality and off control after {after_s} s, then back with no bump"
    _come_back(scene, began_s)


def restart(scene: Scene) -> None:
    for part in scene.parts:
        # This form leans on a basepoint, which the gateway must remember.
        part.orders.forms.sort(key=lambda form: form != "regulation")
    _raise(scene)
    began_s = scene.time_s
    scene.cut_power()
    scene.play(_OUTAGE_S)
    scene.start_gateway()
    _come_back(scene, began_s)
    for part in scene.parts:
        after_s = _seconds_until(part, began_s + _OUTAGE_S, _is_on_control)
        part.summary = f"back on control {after_s} s after it started, at {_mw(part.asked_mw)}"


def trip(scene: Scene) -> None:
    def is_safe(part: Part) -> bool:
        return not any(
            abs(unit.register_mw) > max(unit.keys.low_mw, 0) + part.moves.tolerance_mw
            for unit in part.units
            if unit.is_obeying() and is_watched(unit.keys)
        )

    _raise(scene)
    began_s = scene.time_s
    for part in scene.parts:
        for unit in part.units:
            unit.is_tripped = True
    wait_s = min(max(part.keys.follow_timeout_seconds for part in scene.parts), _LONGEST_WAIT_S)
    scene.play(_PROMPT_S)
    scene.play(wait_s + 4 * _PROMPT_S, lambda part: _is_off_control(part.now) and is_safe(part))
    for part in scene.parts:
        part.expect(
            _is_off_control(part.now),
            "the ISO still read the tripped unit as on control; map its online or breaker point",
        )
        part.expect(
            is_safe(part),
            f"{_mw(part.now.register_mw)} was left in the register, for the unit to jump to",
        )
        after_s = _seconds_until(part, began_s, _is_off_control)
        part.summary = f"off control after {after_s} s"


def one_trips(scene: Scene) -> None:
    """The others give what they can without a crossing, which may need the ISO's permit."""
    _take_control(scene)
    began_s, wait_s, lost, least_mw = scene.time_s, 0.0, {}, {}
    plants = [part for part in scene.parts if part.is_plant]
    for part in plants:
        lost[part] = unit = min(part.units, key=lambda each: (each.keys.storage, each.output_mw))
        others = [each for each in part.units if each is not unit]
        bands = [band_at(each.keys, each.output_mw) for each in others]
        least_mw[part] = min(part.asked_mw, sum(high_mw for _, high_mw in bands))
        slowest = min(each.keys.ramp_mw_per_min for each in others)
        wait_s = max(wait_s, min(60 * abs(unit.output_mw) / slowest, _LONGEST_WAIT_S))
        unit.is_tripped = True

    def is_made_up(part: Part, sample: Sample) -> bool:
        wanted_mw = min(max(sample.output_mw, least_mw[part]), part.asked_mw)
        return abs(sample.output_mw - wanted_mw) <= part.moves.tolerance_mw

    def is_settled(part: Part) -> bool:
        return not part.is_plant or all(is_made_up(part, each) for each in part.samples[-10:])

    scene.play(_PROMPT_S)
    scene.play(wait_s + 4 * _PROMPT_S, is_settled)
    for part in plants:
        name, given = lost[part].keys.id, _mw(part.now.output_mw)
        part.expect(
            is_settled(part),
            f"without {name}, the plant gave {given} of {_mw(part.asked_mw)}; map the online or "
            f"breaker point of {name}",
        )
        part.expect(_is_on_control(part.now), f"the plant fell off control with {name}")
        after_s = _seconds_until(part, began_s, partial(is_made_up, part))
        part.summary = f"{name} tripped; the others gave {_mw(least_mw[part])} after {after_s} s"


def standby(scene: Scene) -> None:
    _raise(scene)
    began_s, wait_s = scene.time_s, scene.fail_over()
    scene.play(wait_s + 1)
    _move(scene, lambda part: part.moves.start_mw)
    for part in scene.parts:
        part.expect(
            all(map(_is_on_control, part.samples[began_s:])),
            "the unit fell off control before the standby took over; lower takeover_seconds",
        )
        part.summary = f"on control through the standby's wait of {wait_s:g} s, then followed it"


CHECKLIST = (
    Check("follow", "The ISO asks for a step up, and then a step down.", follow),
    Check(
        "high limit",
        "The ISO asks for more than the unit may give.",
        lambda scene: _limit(scene, lambda part: part.keys.high_mw, 1),
        lambda moves: max(moves.bands[-1][1] - moves.step_mw, moves.bands[-1][0]),
    ),
    Check(
        "low limit",
        "The ISO asks for less than the unit may give.",
        lambda scene: _limit(scene, lambda part: part.keys.low_mw, -1),
        lambda moves: min(moves.bands[0][0] + moves.step_mw, moves.bands[0][1]),
    ),
    Check("lost signal", "The ISO stops sending, and then starts again.", lost_signal),
    Check("lost Modbus", "The line to the controller is cut, and then restored.", lost_modbus),
    Check("restart", f"The gateway loses power for {_OUTAGE_S} s.", restart),
    Check("trip", "The unit trips to 0 MW.", trip),
    Check("one trips", "One unit of a plant trips to 0 MW.", one_trips, is_for_plants=True),
    Check(
        "standby",
        "The primary master falls silent, and the standby gives the orders.",
        standby,
        is_for_standby=True,
    ),
)
