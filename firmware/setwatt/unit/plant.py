"""Several units behind one setpoint. The plant is ordered, recorded and scored; they are not."""

from setwatt.control.member import MemberController
from setwatt.control.plant import PlantController
from setwatt.unit import Unit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import Journal
    from setwatt.platform.clock import Clock
    from setwatt.settings import UnitSettings
    from setwatt.telemetry.record import Figure, Record

_SUMMED = ("actual", "reactive")
# Behind an open breaker, these may be the machine's own, as it races or runs down.
_OF_THE_GRID = ("frequency", "voltage")


class Member(Unit):
    controller: MemberController

    def __init__(
        self, settings: "UnitSettings", clock: "Clock", journal: "Journal", plant: "Plant"
    ) -> None:
        super().__init__(settings, clock, journal)
        self.controller.measured = self.measured
        self.written_kw: "int | None" = None
        self._plant = plant

    def _make_controller(self) -> MemberController:
        settings = self.settings
        return MemberController(settings["control"], self.journal, settings["terms"]["storage"])

    def step(self) -> None:
        self._plant.step()

    def value(self, name: str) -> "int | None":
        if name == "actual":
            return self.controller.output_kw
        return None if name == "score" else super().value(name)


class Plant(Unit):
    controller: PlantController
    members: "list[Member]"

    def __init__(self, settings: "UnitSettings", clock: "Clock", journal: "Journal") -> None:
        self.members = [Member(each, clock, journal, self) for each in settings["members"]]
        super().__init__(settings, clock, journal)
        for member in self.members:
            member.metrics = self.metrics  # their own would only take up the heap
        self.writes_fail = self._all_writes_fail
        self._was_unknown = False

    def _make_controller(self) -> PlantController:
        controllers = [member.controller for member in self.members]
        return PlantController(self.settings["control"], self.journal, controllers)

    def refusal(self, source: str, name: str, value: int) -> "tuple[str, str] | None":
        if self.controller.local_hold and self.voltage_order and name == self.voltage_order.name:
            name = "regulate"  # the unit that takes the order knows only of its own hold
        return super().refusal(source, name, value)

    def order(self, source: str, orders: "dict[str, int]") -> None:
        super().order(source, orders)
        if "permit_crossing" in orders or "agc_state" in orders:
            for member in self.members:
                member.on_order()

    def standing(self, name: str) -> "int | None":
        if name == "permit_crossing":
            return int(self.controller.is_permitted())
        return super().standing(name)

    def freeze_inputs(self, now_ms: int) -> None:
        for member in self.members:
            member.freeze_inputs(now_ms)
            member.written_kw = member.controller.register_kw
            member.controller.is_cut_off = member.writes_fail()
        if "frequency" in self.measured:
            self.measured["frequency"] = self._gather("frequency")

    def step(self) -> None:
        super().step()
        for name in self.measured:
            self.measured[name] = self._gather(name)
        for member in self.members:
            member.failed = self.failed
            if member.on_command and member.controller.register_kw != member.written_kw:
                member.on_command()
        self._report_unknown_output()

    def take_reading(self, time_s: int) -> "tuple[Record | None, list[Figure]]":
        for member in self.members:
            if "avr" in member.measured:
                member._watch_avr()
        return super().take_reading(time_s)

    def _watch_avr(self) -> None:
        """Each unit has its own alarm."""

    def explain(self) -> "tuple[bool, str, str]":
        following, why, check = super().explain()
        left_out = [member.id for member in self.members if not member.controller.is_driven()]
        if following and left_out:
            why += ", without " + ", ".join(left_out)
        return following, why, check

    def value(self, name: str) -> "int | None":
        if name == "alarm":
            for member in self.members:
                if member.value(name):
                    return 1
        elif name == "online":
            return self._online()
        elif name in ("low_limit", "high_limit") and not self.controller.health.knows_limits:
            return None
        return super().value(name)

    def doubts(self, name: str) -> bool:
        for member in self.members:
            if member.value("actual") is None and not member.doubts("actual"):
                return False
        return True

    def takes_effect(self, name: str) -> bool:
        return any(member.takes_effect(name) for member in self.members)

    def _gather(self, name: str) -> "int | None":
        """A sum is known only if every part is. Any other reading is the first good one."""
        total = 0
        for member in self.members:
            value = member.value(name)
            if name not in _SUMMED:
                if value is not None and (name not in _OF_THE_GRID or self._sees_grid(member)):
                    return value
            elif value is None:
                return None
            else:
                total += value
        return total if name in _SUMMED else None

    def _sees_grid(self, member: Member) -> bool:
        """With every unit off, the reading moves none, and is passed on as a lone unit's is."""
        return member.controller.is_connected() or self._online() == 0

    def _online(self) -> "int | None":
        answer: "int | None" = 0
        for member in self.members:
            online = 0 if member.value("breaker") == 0 else member.value("online")
            if online:
                return 1
            answer = None if online is None else answer
        return answer

    def _all_writes_fail(self) -> bool:
        some_fail = False
        for member in self.members:
            if member.controller.is_driven():
                return False
            some_fail = some_fail or member.controller.is_cut_off
        return some_fail

    def _report_unknown_output(self) -> None:
        is_unknown = self.measured["actual"] is None and not self.controller.health.is_starting()
        if is_unknown:
            unknown = [member.id for member in self.members if member.value("actual") is None]
            self.journal.alarm(
                "plant_output_unknown",
                "the output of %s is not known, so the plant's is sent as bad; check its meter "
                "and its link" % ", ".join(unknown),
            )
        elif self._was_unknown:
            self.journal.clear("plant_output_unknown")
        self._was_unknown = is_unknown
