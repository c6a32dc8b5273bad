"""A unit's standing orders as plain values that can be stored, and taken up after a restart.

Instants are kept as ages, since the monotonic clock starts afresh.
"""

from setwatt.arithmetic import clamp
from setwatt.control.controller import Controller
from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_TEST

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# A signal that has stood so long will not be sent again soon, and is worth a write.
QUIET_MS = 60_000
_SITES, _ISOS, _ASSUMED, _LOST, _DOUBTED = range(5)


def gist(controller: Controller, now_ms: int) -> "tuple[Any, ...]":
    """Changes when `snapshot` must be stored again, the basepoint and the assignment apart."""
    dispatch, regions = controller.dispatch, controller.shaper.regions
    source, pickup = dispatch.sources.current, dispatch.pickup
    return (
        dispatch.agc.state,
        dispatch.agc.lasting_state,
        dispatch.regulate,
        _kind(controller),
        controller.health.given_up,
        controller.health.frozen,
        _is_driving(controller),
        controller.safe_state.is_moving,
        source and (source.name, source.signal_kw is None, source.about_basepoint),
        _quiet_signal_kw(controller, now_ms),
        pickup and (pickup.active, len(pickup.sent_ms)),
        regions and regions.permitted_ms is None,
        controller.local.manual_kw,
        controller.local.held,
    )


def levels(controller: Controller) -> "tuple[int | None, int | None]":
    """The basepoint that the command rests on, and the assignment."""
    dispatch = controller.dispatch
    basepoint, source = dispatch.basepoint, dispatch.sources.current
    guess_kw = basepoint.kw if source and source.about_basepoint else None
    return basepoint.end_kw if basepoint.from_iso else guess_kw, dispatch.ordered_assignment_kw


def snapshot(controller: Controller, now_ms: int, is_last: bool, is_streaming: bool) -> "list[Any]":
    """What would soon be out of date is left out, unless the gateway is stopping (`is_last`)."""

    def age(then_ms: "int | None") -> "int | None":
        return None if then_ms is None else now_ms - then_ms

    dispatch, regions = controller.dispatch, controller.shaper.regions
    agc, basepoint, pickup = dispatch.agc, dispatch.basepoint, dispatch.pickup
    source, kind = dispatch.sources.current, _kind(controller)
    if kind == _ISOS and is_streaming and not is_last:
        kind = _LOST
    signal = None
    if source:
        is_fresh = is_last and source.is_known
        signal_kw = source.signal_kw if is_fresh else _quiet_signal_kw(controller, now_ms)
        form = None if source.signal_kw is None else source.about_basepoint
        signal = [source.name, form, signal_kw, age(source.signal_ms), age(source.basepoint_ms)]
    is_driving, local, health = _is_driving(controller), controller.local, controller.health
    is_local = local.held or local.manual_kw is not None
    return [
        [dispatch.regulate, dispatch.ordered_assignment_kw, health.given_up, health.frozen_kw],
        [kind, basepoint.kw, basepoint.start_kw, basepoint.end_kw, age(basepoint.start_ms)],
        [agc.state, agc.by_silence, age(agc.since_ms)],
        signal,
        [
            is_driving,
            is_driving or controller.safe_state.is_moving,
            controller.safe_state.left_kw if is_last or _is_steady(controller) else None,
        ],
        pickup
        and [
            pickup.active,
            age(pickup.start_ms),
            {n: age(pickup.sent_ms[n]) for n in pickup.sent_ms},
        ],
        regions and [age(regions.permitted_ms), age(regions.crossed_ms)],
        [local.rest_kw, local.manual_kw, age(local.manual_until_ms)] if is_local else None,
    ]


def restore_undated(controller: Controller, now_ms: int, saved: "list[Any]") -> None:
    """Take up what holds at any age, and set aside a basepoint whose age matters."""
    dispatch, health, kind = controller.dispatch, controller.health, saved[1][0]
    dispatch.regulate, dispatch.ordered_assignment_kw, health.given_up, frozen_kw = saved[0]
    health.distrust(frozen_kw)
    if kind != _SITES:
        dispatch.basepoint.forget(lost=kind in (_ISOS, _LOST))
    if saved[4][1]:
        controller.safe_state.abandon_at_ms = now_ms + controller.settings["signal_timeout_ms"]


def restore_dated(controller: Controller, now_ms: int, saved: "list[Any]", saved_ms: int) -> None:
    """Take up the rest, which was stored at `saved_ms`, wherever no newer order has come."""
    dispatch, settings = controller.dispatch, controller.settings
    basepoint, agc, regions = dispatch.basepoint, dispatch.agc, controller.shaper.regions
    kind, kw, start_kw, end_kw, ramp_age_ms = saved[1]
    state, signal, register, pickup, crossing, local = saved[2:]
    if kind == _ISOS and basepoint.lost:
        # An update may have narrowed the limits.
        basepoint.order(now_ms, clamp(end_kw, settings["low_kw"], settings["high_kw"]), None)
        basepoint.start_kw, basepoint.start_ms = start_kw, saved_ms - ramp_age_ms
        basepoint.advance(now_ms)
        basepoint.is_restored = True
    elif kind == _ASSUMED and basepoint.doubted:
        basepoint.assume(kw)
    if dispatch.sources.current or controller.safe_state.left_kw is not None:
        return
    if pickup:
        flags = dispatch.load_pickup()
        flags.active, flags.start_ms = pickup[0], saved_ms - pickup[1]
        flags.sent_ms = {name: saved_ms - age_ms for name, age_ms in pickup[2].items()}
    if regions and crossing:
        regions.permitted_ms, regions.crossed_ms = (
            None if age_ms is None else saved_ms - age_ms for age_ms in crossing
        )
    if signal and signal[0] in dispatch.sources.by_name:
        _restore_source(controller, now_ms, signal, saved_ms)
    was_driving, _, left_kw = register
    if not was_driving:
        controller.safe_state.left_kw = left_kw
        return
    if local:
        controller.local.rest_kw, controller.local.manual_kw = local[:2]
        controller.local.manual_until_ms = saved_ms - local[2]
        left_kw = local[0] if left_kw is None and local[1] is None else left_kw
    # The file of the AGC state is written first, so where the two differ it is the newer.
    is_current = agc.state == state[0] or (agc.state == AGC_ACTIVE and state[1])
    if is_current and agc.state not in (AGC_OFF, AGC_TEST):
        agc.state, agc.by_silence, agc.since_ms = state[0], state[1], saved_ms - state[2]
        agc.inherited = False
    controller.resumes, controller.resume_kw = True, left_kw


def in_force(controller: Controller, name: str) -> "int | None":
    """The standing order of this name; None if there is none, or it has lapsed."""
    dispatch, regions = controller.dispatch, controller.shaper.regions
    source = dispatch.sources.current
    if name in ("setpoint", "regulation"):
        if source and source.is_known and dispatch.sources.has_signal:
            return source.signal_kw if source.about_basepoint == (name == "regulation") else None
        return None
    if name == "basepoint":
        return dispatch.basepoint.end_kw if dispatch.basepoint.from_iso else None
    if name == "assignment":
        return dispatch.ordered_assignment_kw
    if name == "agc_state":
        return dispatch.agc.state
    if name == "regulate":
        return int(dispatch.regulate)
    if name == "permit_crossing":
        return int(bool(regions and regions.is_permitted(controller.now_ms)))
    return int(bool(dispatch.pickup and dispatch.in_pickup and name in dispatch.pickup.sent_ms))


def _restore_source(
    controller: Controller, now_ms: int, signal: "list[Any]", saved_ms: int
) -> None:
    name, about_basepoint, signal_kw, signal_age_ms, basepoint_age_ms = signal
    sources, basepoint = controller.dispatch.sources, controller.dispatch.basepoint
    source = sources.current = sources.by_name[name]
    if basepoint.from_iso:
        source.basepoint_kw, source.basepoint_ms = basepoint.end_kw, saved_ms - basepoint_age_ms
    elif about_basepoint is None:
        sources.current = None  # basepoints were all that it sent
    if about_basepoint is None:
        return
    source.about_basepoint, source.signal_kw = about_basepoint, signal_kw or 0
    source.signal_ms = saved_ms - signal_age_ms
    timeout_ms = controller.settings["signal_timeout_ms"]
    # The ISO could not reach a gateway that was down, so its silence is timed from the start.
    if signal_kw is None or signal_age_ms <= timeout_ms < now_ms - source.signal_ms:
        source.is_known, source.signal_ms = False, now_ms


def _kind(controller: Controller) -> int:
    basepoint = controller.dispatch.basepoint
    if basepoint.lost or basepoint.doubted:
        return _LOST if basepoint.lost else _DOUBTED
    return _ISOS if basepoint.from_iso else _ASSUMED if basepoint.assumed else _SITES


def _is_driving(controller: Controller) -> bool:
    return controller.command_kw is not None or controller.resumes


def _is_steady(controller: Controller) -> bool:
    """Whether the register will still hold the same when the next snapshot is due."""
    return not (_is_driving(controller) or controller.safe_state.is_moving)


def _quiet_signal_kw(controller: Controller, now_ms: int) -> "int | None":
    sources = controller.dispatch.sources
    source = sources.current
    if source and (sources.lost or (source.is_known and now_ms - source.signal_ms >= QUIET_MS)):
        return source.signal_kw
    return None
