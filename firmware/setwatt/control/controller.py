"""One unit's controller: who is in charge of it, at what rate, and what to report."""

from setwatt.arithmetic import clamp
from setwatt.control import faults, states
from setwatt.control.dispatch import Dispatch
from setwatt.control.health import Health
from setwatt.control.local import Local
from setwatt.control.refusals import refusal
from setwatt.control.safe_state import SafeState
from setwatt.control.shaper import Shaper
from setwatt.control.states import (
    AGC_ACTIVE,
    AGC_OFF,
    AGC_TEST,
    MODE_BASE,
    MODE_MANUAL,
    MODE_REGULATE,
    MODE_TEST,
    MODE_UNAVAILABLE,
    UNIT_MODE_NAMES,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.governor import Governor
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

# Time that the gateway did not see earns no ramp, so a stall never ends in a jump.
LONGEST_STEP_MS = 2000
LONGEST_MANUAL_MS = 8 * 3_600_000
# What a unit can regulate is what it can move in five minutes.
_CAPABILITY_MINUTES = 5


class Controller:
    """Call `step` at every scan and after every order, then read the attributes."""

    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self.settings = settings
        self.dispatch = Dispatch(settings, journal)
        self.health = Health(settings, journal)
        self.local = Local(journal)
        self.shaper = Shaper(settings, self.health, self.dispatch.basepoint, journal)
        self.safe_state = SafeState(settings, self.health, self.shaper)
        self.now_ms = self.elapsed_ms = 0
        # The unit was being driven before a restart, and is taken up at its first good readings.
        self.resumes = False
        self.resume_kw: "int | None" = None
        self.command_kw: "int | None" = None
        self.unit_mode = MODE_UNAVAILABLE
        self.on_control = False
        self._started = self._is_leaving = False
        self._repeats_until_ms = 0
        self._journal = journal
        self._governor: "Governor | None" = None
        if settings["governor_kw_per_hz"]:
            from setwatt.control import governor

            self._governor = governor.Governor(settings, journal)
        self._publish()

    def refusal(self, source: str, name: str, value: int) -> "tuple[str, str] | None":
        found = refusal(self.settings, self.local.in_charge, source, name, value)
        is_signal = name in ("setpoint", "regulation") or (
            name == "basepoint" and not self.dispatch.regulating
        )
        if found and found[0] == "range" and is_signal:
            self.dispatch.agc.note_refusal(self.now_ms, found[1])
        return found

    def order(self, now_ms: int, source: str, orders: "dict[str, int]") -> None:
        """Take orders that `refusal` has passed."""
        state = self.dispatch.agc.state
        self.dispatch.order(now_ms, source, orders)
        if state == AGC_TEST and self.dispatch.agc.state != AGC_TEST:
            self.shaper.stop()
        if orders.get("agc_state") == AGC_ACTIVE:
            # A master that only repeats ACTIVE must not keep a dead unit on control.
            if state != AGC_ACTIVE or now_ms >= self._repeats_until_ms:
                self.health.try_again(self.safe_state.left_kw)
            self._repeats_until_ms = now_ms + self.settings["signal_timeout_ms"]
        if "permit_crossing" in orders and self.shaper.regions:
            self.shaper.regions.permit(now_ms, bool(orders["permit_crossing"]))

    def inherit(self, now_ms: int, agc_state: int) -> None:
        """Take up the state from before a restart. Nothing is written until it is ACTIVE again."""
        self.dispatch.agc.inherit(now_ms, agc_state)
        self._publish()

    def step(self, now_ms: int, measured: "dict[str, int | None]") -> None:
        self.sense(now_ms, measured)
        self.act()

    def sense(self, now_ms: int, measured: "dict[str, int | None]") -> None:
        """The first half of a step. A plant senses all its units before any of them acts."""
        self.elapsed_ms = clamp(now_ms - self.now_ms, 0, LONGEST_STEP_MS) if self._started else 0
        self.now_ms, self._started = now_ms, True
        health = self.health
        health.update(now_ms, self.elapsed_ms, measured, self.command_kw)
        actual_kw = None if health.fault else health.actual_kw
        # Only the first poll is waited for: a unit with a fault has not kept to its command.
        self.resumes = self.resumes and (not health.fault or health.is_starting())
        if actual_kw is not None:
            self.local.advance(now_ms, actual_kw)
            self.shaper.begin_step(now_ms, self.elapsed_ms)
        elif not self.resumes:
            self.local.interrupt("a fault")
            self.local.rest_kw = None
        self._hear(actual_kw)
        if self.resumes and actual_kw is not None:
            self._resume(actual_kw)

    def act(self) -> None:
        in_charge, sent_kw = self.local.in_charge, self.command_kw
        actual_kw = None if self.health.fault else self.health.actual_kw
        self.on_control = False
        if actual_kw is None or self._is_leaving:
            self._stop()
        elif in_charge or not self._has_orders():
            self._obey_technician(actual_kw, in_charge)
        else:
            self._obey_iso(actual_kw)
        if self.command_kw is not None:
            self.safe_state.note_command(self.command_kw)
        elif not self.resumes:
            self._let_go()
        if self.shaper.regions:
            self.shaper.regions.note_sent(sent_kw, self.command_kw)
        self._publish()

    def is_wanted(self) -> bool:
        """Whether the ISO would have the unit driven, if it could be."""
        return self.dispatch.agc.sends and self.dispatch.sources.current is not None

    def note_wiring(self, has_heartbeat: bool, meter_step_kw: int) -> None:
        self.safe_state.has_heartbeat = has_heartbeat
        self.health.felt_kw = max(self.health.felt_kw, 2 * meter_step_kw)

    def abandon_step(self) -> None:
        """A step raised. Nothing half decided is written, and the next starts from the output."""
        self.on_control = False
        self._stop()
        self.safe_state.give_up()

    def leave(self) -> None:
        """The gateway is stopping for good, and takes the unit up no more."""
        self._is_leaving = True
        self.abandon_step()

    @property
    def register_kw(self) -> "int | None":
        """What is to be written: the command, or else what makes the register safe."""
        return self.safe_state.parked_kw if self.command_kw is None else self.command_kw

    @property
    def waiting_for(self) -> int:
        dispatch, agc = self.dispatch, self.dispatch.agc
        if agc.inherited or (agc.state != AGC_ACTIVE and not agc.returns_by_itself()):
            return states.WAITS_FOR_ACTIVE
        if dispatch.awaits_basepoint:
            return states.WAITS_FOR_BASEPOINT
        source = dispatch.sources.current
        if source is None or dispatch.sources.lost or not (source.is_known or self.on_control):
            return states.WAITS_FOR_SIGNAL
        return states.WAITS_FOR_NOTHING

    def hold(self) -> None:
        """Freeze the command, and refuse the ISO's orders."""
        self.local.hold(self._resting_kw())
        self._publish()

    def release(self) -> None:
        """Hand the unit back to the ISO, from a hold, a trip, an inherited state or a fault."""
        # A trip that the ISO ordered takes a release of its own.
        if self.dispatch.agc.by_silence or not self.local.in_charge:
            self.dispatch.release(self.now_ms)
        self.local.release(self._resting_kw())
        self.health.try_again(self.safe_state.left_kw)
        self._publish()

    def set_manual(self, now_ms: int, kw: int, duration_ms: int) -> None:
        """Ramp to `kw`. When the time is up, the unit goes back to whoever had it."""
        from setwatt.control import manual

        manual.set_manual(self, now_ms, kw, duration_ms)
        self._publish()

    def start_step_test(self, now_ms: int, step_kw: int) -> None:
        from setwatt.control import manual

        manual.start_step_test(self, now_ms, step_kw)
        self._publish()

    def step_test_report(self) -> "list[str]":
        return self.local.test.report() if self.local.test else ["no step test has been run"]

    def explain(self) -> "tuple[bool, str, str]":
        """Whether the unit is following, why, and what to check."""
        from setwatt.control.explain import explain

        return explain(self)

    def _hear(self, actual_kw: "int | None") -> None:
        self.dispatch.update(self.now_ms, actual_kw, self.local.in_charge)

    def _let_go(self) -> None:
        is_wanted = self.local.in_charge or self.is_wanted()
        if is_wanted:
            self.health.note_setpoint(self.dispatch.setpoint_kw or 0)
        elif self.health.fault is faults.NOT_REMOTE and self.agc_state == AGC_ACTIVE:
            # The ISO may be waiting for remote, and the controller for a heartbeat.
            is_wanted = self.safe_state.has_heartbeat
        self.safe_state.update(self.now_ms, self.elapsed_ms, is_wanted)

    def _resting_kw(self) -> "int | None":
        return None if self.command_kw is None else self.shaper.resting_kw()

    def _resume(self, actual_kw: int) -> None:
        """Go on from the last command, if that is known and the unit has not been moved since."""
        self.resumes, kw = False, self.resume_kw
        own_kw = actual_kw if kw is None else self.health.grid.without_response(actual_kw, kw)
        if kw is None or abs(own_kw - kw) > self.settings["follow_tolerance_kw"]:
            kw = actual_kw
        self.shaper.start(kw)
        self.dispatch.start_from(self.now_ms, self.shaper.resting_kw() - self._bias_kw(), True)
        if self.local.manual_kw is None:
            self.local.rest_kw = self.shaper.kw if self.local.held else None

    def _bias_kw(self) -> int:
        governor = self._governor
        return governor.bias_kw(self.now_ms, self.health.grid.deviation_mhz) if governor else 0

    def _has_orders(self) -> bool:
        """Whether the ISO is to be obeyed. A lost signal is held, but never taken up afresh."""
        dispatch = self.dispatch
        if dispatch.agc.state == AGC_OFF or dispatch.agc.inherited or dispatch.awaits_basepoint:
            return False
        if dispatch.sources.lost or dispatch.setpoint_kw is None:
            return self.shaper.kw is not None and self.local.rest_kw is None
        return True

    def _obey_technician(self, actual_kw: int, in_charge: bool) -> None:
        if not in_charge and not self.dispatch.agc.sends:
            self.local.rest_kw = None
        goal_kw = self.local.goal_kw()
        if goal_kw is None:
            self._stop()
            return
        shaper = self.shaper
        if shaper.kw is None:
            shaper.start(actual_kw)
        rate = self.settings["regulation_kw_per_min" if self.local.testing else "normal_kw_per_min"]
        shaper.move(goal_kw, rate, False)
        self.command_kw = shaper.kw

    def _obey_iso(self, actual_kw: int) -> None:
        dispatch, shaper = self.dispatch, self.shaper
        # The command and the output include the bias; the ISO's wish does not.
        bias_kw = self._bias_kw()
        if shaper.kw is None or self.local.rest_kw is not None:
            shaper.start(actual_kw if shaper.kw is None else shaper.kw)
            dispatch.start_from(self.now_ms, shaper.resting_kw() - bias_kw, False)
            self.local.rest_kw = None
        wish_kw = dispatch.wish_kw(shaper.resting_kw() - bias_kw, self.elapsed_ms)
        shaper.note_wish(wish_kw)
        self.on_control = dispatch.agc.state == AGC_ACTIVE and dispatch.setpoint_kw is not None
        shaper.move(
            wish_kw + bias_kw, self._rate_kw_per_min(), self.on_control and dispatch.regulating
        )
        self.command_kw = None if dispatch.agc.state == AGC_TEST else shaper.kw

    def _stop(self) -> None:
        self.shaper.stop()
        self.command_kw = None

    def _rate_kw_per_min(self) -> int:
        settings = self.settings
        if self.dispatch.in_pickup:
            return settings["fastest_kw_per_min"]
        regulation = settings["regulation_kw_per_min"] if self.dispatch.regulating else 0
        return max(settings["normal_kw_per_min"], regulation)

    def _mode(self) -> int:
        if self.health.fault:
            return int(self.health.fault.mode)
        if self.local_hold:
            return MODE_TEST if self.local.testing else MODE_MANUAL
        return MODE_REGULATE if self.dispatch.regulating else MODE_BASE

    def _publish(self) -> None:
        dispatch, limits = self.dispatch, self.health.limits
        source = dispatch.sources.current
        self.setpoint_kw = dispatch.setpoint_kw
        self.signal_lost = dispatch.sources.lost
        self.active_source = source.name if source and not self.signal_lost else None
        self.basepoint_kw = dispatch.basepoint.kw
        self.basepoint_assumed = dispatch.basepoint.assumed
        self.assigned_kw = dispatch.assigned_kw
        self.agc_state = dispatch.agc.state
        self.pickup = dispatch.in_pickup
        self.low_kw, self.high_kw = limits.low_kw, limits.high_kw
        self.ramp_kw_per_min = self.shaper.kw_per_min
        self.capability_kw: int = min(
            _CAPABILITY_MINUTES * self.settings["regulation_kw_per_min"],
            (limits.high_kw - limits.low_kw) // 2,
        )
        self.local_hold = self.local.in_charge
        self.on_control = self.on_control and not self.local_hold
        mode = self._mode()
        if mode != self.unit_mode:
            self.unit_mode = mode
            self._journal.event("unit_mode", UNIT_MODE_NAMES[mode])
