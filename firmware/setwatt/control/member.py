"""One unit of a plant. It keeps all its own guards, but takes a share in place of orders."""

from setwatt.arithmetic import Ramp, clamp, scaled, sign
from setwatt.control import faults
from setwatt.control.controller import Controller
from setwatt.control.states import MODE_OFFLINE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

_ANY_DISTANCE_KW = 500_000_000


class MemberController(Controller):
    """Between `sense` and `act`, the plant sets `wish_kw`, `kw_per_min` and `is_free`."""

    def __init__(self, settings: "ControlSettings", journal: "UnitJournal", is_store: bool) -> None:
        self.is_store = is_store
        self.plant: "Controller | None" = None
        self.measured: "dict[str, int | None]" = {}
        self.is_cut_off = False  # its writes fail
        self.output_kw: "int | None" = None  # None unless it can be believed
        # What the unit counts for in the plant's total. None until its output has been known.
        self.share_kw: "int | None" = None
        self.wish_kw: "int | None" = None
        self.kw_per_min = settings["regulation_kw_per_min"]
        # How far its share may go without a crossing, and how far in what is left of this step.
        self.floor_kw = self.ceiling_kw = self.reach_kw = 0
        self.is_free = False  # the plant may move its share in this step
        self._reach = Ramp()
        self._last_kw = 0  # the last reading that was believed
        super().__init__(settings, journal)

    def inherit(self, now_ms: int, agc_state: int) -> None:
        """The AGC state is the plant's."""

    @property
    def waiting_for(self) -> int:
        return self.plant.waiting_for if self.plant else 0

    def is_wanted(self) -> bool:
        return self.plant is not None and (self.plant.is_wanted() or self.plant.local_hold)

    def is_available(self) -> bool:
        return not (self.health.fault or self.local.in_charge)

    def is_driven(self) -> bool:
        return self.is_available() and not self.is_cut_off

    def is_connected(self) -> bool:
        """Unless a status point says otherwise."""
        return self.measured.get("breaker") != 0 and self.measured.get("online") != 0

    def is_crossing(self) -> bool:
        regions = self.shaper.regions
        if regions is None:
            return False
        to_kw, share_kw = regions.crossing_to_kw, self.share_kw or 0
        return (to_kw is not None and to_kw != share_kw) or bool(regions.around(share_kw))

    def sense(self, now_ms: int, measured: "dict[str, int | None]") -> None:
        """Control would start from a dead meter's reading, and throw the unit there."""
        if self.command_kw is None and self._is_a_dead_meters(measured.get("actual")):
            measured = measured.copy()
            measured["actual"] = None
        super().sense(now_ms, measured)

    def count(self, response_permille: int) -> None:
        """Bring `share_kw` up to date. A governor may be adding so much of the unit's size."""
        health, share_kw = self.health, self.share_kw
        output_kw = self.output_kw = self._believed_kw()
        if not (health.fault or self.is_cut_off) and self.shaper.kw is not None:
            if share_kw is None or not self.on_control:
                share_kw = self.shaper.kw
        elif output_kw is None:
            # Nothing is moved on a guess. Only a store is known to be on its way to rest.
            if share_kw is not None and self.settings["safe_kw"] == 0:
                share_kw = self.safe_state.left_kw or 0
        elif share_kw is None or self.is_driven() or self._is_down():
            share_kw = output_kw
        else:
            # The others must undo neither its governor's response nor its meter's noise.
            size_kw = max(-self.settings["low_kw"], self.settings["high_kw"])
            response_kw = scaled(size_kw, response_permille, 1000)
            output_kw -= clamp(output_kw - share_kw, min(response_kw, 0), max(response_kw, 0))
            if 4 * abs(output_kw - share_kw) > health.felt_kw:
                share_kw = output_kw
        if share_kw is not None and self.is_driven():
            share_kw = clamp(share_kw, health.limits.low_kw, health.limits.high_kw)
        self.share_kw = share_kw

    def find_room(self) -> None:
        limits, regions = self.health.limits, self.shaper.regions
        self.floor_kw, self.ceiling_kw = limits.low_kw, limits.high_kw
        if regions:
            band_kw = regions.band(self.share_kw or 0, limits.low_kw, limits.high_kw)
            self.floor_kw, self.ceiling_kw = band_kw
        self.reach_kw = self._reach.move(0, _ANY_DISTANCE_KW, self.kw_per_min, self.elapsed_ms)

    def room_kw(self, direction: int) -> int:
        share_kw = self.share_kw or 0
        return self.ceiling_kw - share_kw if direction > 0 else share_kw - self.floor_kw

    def charge_permille(self, direction: int) -> int:
        """How much of a store's usable charge is left for going this way. Half, for any other."""
        permille = self.measured.get("state_of_charge")
        if permille is None or not self.is_store:
            return 500
        least, most = self.settings["charge_permille"] or (0, 1000)
        left = permille - least if direction > 0 else most - permille
        return clamp(1000 * left // (most - least), 0, 1000)

    def explain(self) -> "tuple[bool, str, str]":
        if not self.is_available():
            return super().explain()
        if not self.on_control:
            return False, "its plant is not being driven", "the plant's status"
        return True, "following its share of the plant's setpoint", ""

    def _is_down(self) -> bool:
        return self.health.fault is not None and self.health.fault.mode == MODE_OFFLINE

    def _believed_kw(self) -> "int | None":
        health, measured = self.health, self.measured
        kw = measured.get("actual")
        if kw is None or not health.believes("actual", kw):
            return 0 if health.fault is faults.BREAKER_OPEN else None
        if self._is_a_dead_meters(kw):
            return None
        self._last_kw = kw
        return kw

    def _is_a_dead_meters(self, kw: "int | None") -> bool:
        """A unit that is on line does not drop to nothing. A store that seems to is put at rest."""
        if kw is None or not self.is_connected():
            return False
        settings, share_kw = self.settings, self.share_kw
        low_kw = settings["low_kw"]
        size_kw = max(-low_kw, settings["high_kw"])
        if low_kw > size_kw // 50:
            return kw <= low_kw // 8 and (share_kw is None or 2 * share_kw >= low_kw)
        # This one can run at 0, so only a jump that nobody asked for tells.
        side = sign(self._last_kw)
        was_kw = min(side * self._last_kw, side * (share_kw or 0))
        return settings["safe_kw"] != 0 and side * kw <= size_kw // 50 and was_kw > size_kw // 10

    def _hear(self, actual_kw: "int | None") -> None:
        """The ISO's orders go to the plant."""

    def _has_orders(self) -> bool:
        return self.wish_kw is not None

    def _obey_technician(self, actual_kw: int, in_charge: bool) -> None:
        if not in_charge:
            self.local.rest_kw = None
        super()._obey_technician(actual_kw, in_charge)

    def _obey_iso(self, actual_kw: int) -> None:
        shaper, wish_kw = self.shaper, self.wish_kw or 0
        if shaper.kw is None:
            shaper.start(actual_kw)
        self.local.rest_kw = None
        shaper.note_wish(wish_kw)
        is_active = self.plant is not None and self.plant.on_control
        aided = is_active and self.is_free and self.dispatch.regulating
        shaper.move(wish_kw, self.kw_per_min, aided)
        self.command_kw, self.on_control = shaper.kw, True

    def _publish(self) -> None:
        super()._publish()
        self.setpoint_kw = self.share_kw if self.on_control else None
        if self.plant:
            self.agc_state = self.plant.agc_state
