"""A plant's controller. It takes the ISO's orders as a unit's does, and shares out its command.

The total is a sum of commands, and of outputs only for units that are not being driven. No loop is
closed on the plant's output, so nothing here can undo a governor's response or chase a dead meter.
"""

from setwatt.arithmetic import clamp, scaled
from setwatt.control import faults
from setwatt.control.controller import Controller
from setwatt.control.health import Health
from setwatt.control.shaper import Shaper
from setwatt.control.sharing import Sharing
from setwatt.control.states import AGC_TRIPPED, MODE_MANUAL, MODE_OFFLINE, MODE_UNAVAILABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.control.member import MemberController
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

_NO_UNIT = {
    mode: faults.Fault("no_unit_to_drive", mode, why, "the status of each of its units")
    for mode, why in (
        (MODE_UNAVAILABLE, "no unit of the plant can be driven"),
        (MODE_OFFLINE, "every unit of the plant is offline"),
        (MODE_MANUAL, "no unit of the plant is free to follow"),
    )
}


class _PlantHealth(Health):
    """Each unit judges its own readings. The plant asks only whether any can be driven."""

    def __init__(
        self, settings: "ControlSettings", journal: "UnitJournal", members: "list[MemberController]"
    ) -> None:
        super().__init__(settings, journal)
        self._members = members

    def try_again(self, register_kw: "int | None") -> None:
        for member in self._members:
            member.health.try_again(member.safe_state.left_kw)

    def believes(self, name: str, value: int) -> bool:
        return True

    def _watch_meter(self, elapsed_ms: int, sent_kw: "int | None") -> None:
        pass

    def _fault_in_output(self, sent_kw: "int | None", elapsed_ms: int) -> None:
        pass

    def _fault_in(
        self, measured: "dict[str, int | None]", sent_kw: "int | None"
    ) -> "faults.Fault | None":
        self.knows_limits = False
        low_kw = high_kw = 0
        mode, can_drive, is_known = MODE_OFFLINE, False, True
        for member in self._members:
            health, share_kw = member.health, member.share_kw
            if share_kw is None or health.is_starting():
                return faults.STALE
            is_driven = member.is_driven()
            low_kw += health.limits.low_kw if is_driven else share_kw
            high_kw += health.limits.high_kw if is_driven else share_kw
            is_known = is_known and (is_driven or member.output_kw is not None)
            can_drive = can_drive or member.is_available()
            own_mode = health.fault.mode if health.fault else MODE_MANUAL
            if mode != MODE_UNAVAILABLE and own_mode != MODE_OFFLINE:
                mode = own_mode
        self.limits.low_kw = clamp(self._settings["low_kw"], low_kw, high_kw)
        self.limits.high_kw = clamp(self._settings["high_kw"], low_kw, high_kw)
        self.knows_limits = is_known
        return None if can_drive else _NO_UNIT[mode]


class _PlantShaper(Shaper):
    total_kw = goal_kw = 0

    def move(self, goal_kw: int, rate: int, aided: bool) -> None:
        self.goal_kw = goal_kw = clamp(goal_kw, self._limits.low_kw, self._limits.high_kw)
        # The units must never chase a command that the setpoint has left behind.
        self.kw = clamp(self.kw or 0, min(self.total_kw, goal_kw), max(self.total_kw, goal_kw))
        super().move(goal_kw, rate, aided)


class PlantController(Controller):
    def __init__(
        self, settings: "ControlSettings", journal: "UnitJournal", members: "list[MemberController]"
    ) -> None:
        self.members = members
        super().__init__(settings, journal)
        self.health = _PlantHealth(settings, journal, members)
        self.shaper: _PlantShaper = _PlantShaper(
            settings, self.health, self.dispatch.basepoint, journal
        )
        for member in members:
            member.plant = self
        self._sharing = Sharing(members)
        self._inputs: "dict[str, int | None]" = {"actual": None, "frequency": None}

    def order(self, now_ms: int, source: str, orders: "dict[str, int]") -> None:
        super().order(now_ms, source, orders)
        if "permit_crossing" in orders:
            self._permit(now_ms, bool(orders["permit_crossing"]))

    def is_permitted(self) -> bool:
        for member in self.members:
            if member.shaper.regions and member.shaper.regions.is_permitted(self.now_ms):
                return True
        return False

    def step(self, now_ms: int, measured: "dict[str, int | None]") -> None:
        """Of `measured`, only the frequency is used: each member has its own readings."""
        self.health.grid.update(0, measured.get("frequency"))
        size_kw = max(-self.settings["low_kw"], self.settings["high_kw"])
        response_permille = scaled(self.health.grid.response_kw, 1000, size_kw)
        estimate_kw = 0
        for member in self.members:
            member.sense(now_ms, member.measured)
            member.count(response_permille)
            estimate_kw += (member.share_kw or 0) if member.output_kw is None else member.output_kw
        self._inputs["actual"], self._inputs["frequency"] = estimate_kw, measured.get("frequency")
        self.sense(now_ms, self._inputs)
        self._set_rates()
        self.shaper.total_kw = self._sharing.total_kw()
        self.act()
        self._drive_members()

    def abandon_step(self) -> None:
        super().abandon_step()
        for member in self.members:
            member.abandon_step()

    def explain(self) -> "tuple[bool, str, str]":
        following, why, check = super().explain()
        for member in self.members:
            if following and member.shaper.regions and member.shaper.regions.awaits_permit:
                check = "the ISO's permission to cross it"
                return False, "a forbidden region is in the way", check
        return following, why, check

    def _permit(self, now_ms: int, permitted: bool) -> None:
        for member in self.members:
            if member.shaper.regions:
                member.shaper.regions.permit(now_ms, permitted)

    def _set_rates(self) -> None:
        dispatch = self.dispatch
        for member in self.members:
            settings = member.settings
            rate = settings["fastest_kw_per_min" if dispatch.in_pickup else "normal_kw_per_min"]
            if dispatch.regulating or self.local.testing:
                rate = max(rate, settings["regulation_kw_per_min"])
            member.kw_per_min = rate

    def _drive_members(self) -> None:
        """Those that go their own way act first, so that the rest make up in the same step."""
        command_kw, sharing = self.command_kw, self._sharing
        for member in self.members:
            self._brief(member)
            if not member.is_free:
                member.act()
                if member.command_kw is not None and not member.is_cut_off:
                    member.share_kw = member.command_kw
        if command_kw is None:
            return
        sharing.move_to(command_kw)
        sharing.relieve_stores(self.elapsed_ms, self.local_hold)
        for member in self.members:
            if member.is_free:
                member.wish_kw = member.share_kw
        if not self.local_hold:
            sharing.plan_crossing(self.shaper.goal_kw)
        for member in self.members:
            if member.is_free:
                member.act()
            regions = member.shaper.regions
            if regions and regions.crossing_to_kw is not None and regions.crossed_ms == self.now_ms:
                member.share_kw = member.share_kw if member.is_cut_off else member.shaper.kw
                if regions.permitted_ms is None:  # one permit is for one crossing, by any unit
                    self._permit(self.now_ms, False)

    def _brief(self, member: "MemberController") -> None:
        """Say whether a unit is free for sharing, or else what it is to do."""
        dispatch, safe_kw = self.dispatch, member.settings["safe_kw"]
        member.dispatch.regulating = dispatch.regulating
        member.is_free = False
        if self.command_kw is None:
            # After a restart, a unit keeps its command until all have been heard from.
            member.wish_kw = member.shaper.kw if self.resumes else None
        elif not member.is_driven():
            member.wish_kw = member.share_kw
        elif member.is_crossing():
            member.wish_kw = (
                member.share_kw if member.shaper.kw is None else member.shaper.resting_kw()
            )
        else:
            member.find_room()
            is_untended = dispatch.agc.state == AGC_TRIPPED and not self.local_hold
            is_untended = is_untended and (dispatch.agc.by_silence or dispatch.basepoint.assumed)
            if is_untended and safe_kw is not None:
                member.wish_kw = clamp(safe_kw, member.floor_kw, member.ceiling_kw)
            else:
                member.is_free = True

    def _rate_kw_per_min(self) -> int:
        rate = 0
        for member in self.members:
            rate += member.kw_per_min if member.is_driven() else 0
        return min(rate, super()._rate_kw_per_min())

    def _publish(self) -> None:
        super()._publish()
        capability_kw = 0
        for member in self.members:
            limits = member.health.limits
            if member.is_driven() and not (limits.no_raise or limits.no_lower):
                capability_kw += member.capability_kw
        self.capability_kw = min(self.capability_kw, capability_kw)
