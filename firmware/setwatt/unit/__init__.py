"""One generating unit, as the links and the console see it. It does no I/O of its own."""

from setwatt.control import Controller, standing
from setwatt.control.states import MODE_REGULATE, MODE_UNAVAILABLE
from setwatt.journal import UnitJournal
from setwatt.metrics import UnitMetrics
from setwatt.unit.recorder import Recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Protocol

    from setwatt.journal import Journal
    from setwatt.modbus.point import Point
    from setwatt.platform.clock import Clock
    from setwatt.settings import UnitSettings
    from setwatt.telemetry.record import Figure, Record

    class VoltageOrder(Protocol):
        name: str
        value: int | None

        def refusal(self, source: str, value: int) -> tuple[str, str] | None: ...
        def order(self, value: int) -> None: ...
        def keeps_failing(self) -> bool: ...


# The values that `Unit.value` takes from the controller, and the attribute that holds each.
_CONTROL_VALUES = {
    "setpoint": "setpoint_kw",
    "command": "command_kw",
    "basepoint": "basepoint_kw",
    "assignment": "assigned_kw",
    "ramp_rate": "ramp_kw_per_min",
    "agc_state": "agc_state",
    "unit_mode": "unit_mode",
    "local_hold": "local_hold",
    "waiting_for": "waiting_for",
}
_VOLTAGE_ORDERS = ("reactive_setpoint", "voltage_setpoint")


def _raise(name: str, error: Exception) -> None:
    raise error


class Unit:
    # Set by the Modbus link, where the site maps a MVAr or kV setpoint. Control never sees it.
    voltage_order: "VoltageOrder | None" = None
    # The units of a plant, which is itself a `Unit` to the ISO.
    members: "Sequence[Unit]" = ()

    def __init__(self, settings: "UnitSettings", clock: "Clock", journal: "Journal") -> None:
        self.id = settings["id"]
        self.settings = settings
        self.journal = UnitJournal(journal, self.id)
        self.controller = self._make_controller()
        self.metrics = UnitMetrics(settings["terms"], self.journal)
        self.recorder = Recorder()
        # Called when the register's value has changed, so that the Modbus link writes it at once.
        self.on_command: "Callable[[], None] | None" = None
        # Called after each order, so that it is stored at once.
        self.on_order: "Callable[[], None]" = lambda: None
        # Set by the Modbus link: the controller cannot know that its command stops at the wire.
        self.writes_fail: "Callable[[], bool]" = lambda: False
        # Told what raised, and the error. The gateway's handler lets the other units go on.
        self.on_failure: "Callable[[str, Exception], None]" = _raise
        self.failed = False  # whether the latest step raised
        self.points: "list[Point]" = []  # filled by the Modbus link, for the console
        # The inputs of the latest step. A point that the site maps is None while it is stale.
        self.measured: "dict[str, int | None]" = dict.fromkeys(settings["measured"])
        self._observed = dict(self.measured)
        self._observed_ms = dict.fromkeys(self.measured, 0)
        self._clock = clock
        self._gateway_journal = journal

    def _make_controller(self) -> Controller:
        return Controller(self.settings["control"], self.journal)

    def observe(self, values: "dict[str, int | None]") -> None:
        """Take what a poll read, in kW, mHz and so on. None is a reading that was no number."""
        now_ms = self._clock.now_ms()
        for name in values:
            self._observed[name] = values[name]
            self._observed_ms[name] = now_ms

    def refusal(self, source: str, name: str, value: int) -> "tuple[str, str] | None":
        """Why an order would be refused, as a kind and a sentence; None if it would be taken."""
        if self.voltage_order and name == self.voltage_order.name:
            return self.voltage_order.refusal(source, value)
        return self.controller.refusal(source, name, value)

    def order(self, source: str, orders: "dict[str, int]") -> None:
        """Act at once on orders that `refusal` has passed. They take effect together."""
        if self.voltage_order and self.voltage_order.name in orders:
            self.voltage_order.order(orders[self.voltage_order.name])
        self.controller.order(self._clock.now_ms(), source, orders)
        self.step()
        self.on_order()

    def standing(self, name: str) -> "int | None":
        """The order of this name that is in force; None if there is none, or it has lapsed."""
        if name in _VOLTAGE_ORDERS:
            return self.value(name)
        return standing.in_force(self.controller, name)

    def freeze_inputs(self, now_ms: int) -> None:
        oldest_ms = now_ms - self.settings["stale_ms"]
        for name in self.measured:
            self.measured[name] = (
                self._observed[name] if self._observed_ms[name] >= oldest_ms else None
            )

    def step(self) -> None:
        """Freeze the inputs, decide, and have a new command written."""
        now_ms = self._clock.now_ms()
        self.freeze_inputs(now_ms)
        controller = self.controller
        previous_kw = controller.register_kw
        try:
            controller.step(now_ms, self.measured)
            self.failed = False
        except Exception as error:
            self.failed = True
            controller.abandon_step()
            self.on_failure("control of " + self.id, error)
        if self.on_command and controller.register_kw != previous_kw:
            self.on_command()

    def take_reading(self, time_s: int) -> "tuple[Record | None, list[Figure]]":
        """The record that this reading completes, if any, and the figures that it closes."""
        if self.failed:
            return None, []  # the controller's setpoint may be out of date
        if "avr" in self.measured:
            self._watch_avr()
        actual_kw, frequency_mhz = self.value("actual"), self.value("frequency")
        record = self.recorder.take_reading(time_s, self.controller, actual_kw, frequency_mhz)
        try:
            return record, self.metrics.add(record) if record else []
        except Exception as error:
            self.on_failure("scoring of " + self.id, error)
            return record, []

    def _watch_avr(self) -> None:
        """A regulator is often off while its unit is."""
        if self.measured["avr"] == 1 or self.value("online") == 0:
            self.journal.clear("avr_off")
        elif self.measured["avr"] == 0 and self.value("online"):
            self.journal.alarm("avr_off", "the voltage regulator is not in automatic; tell the ISO")

    def explain(self) -> "tuple[bool, str, str]":
        """Whether the unit is following, why, and what to check."""
        if self.writes_fail():
            check = "the Modbus alarm, and the setpoint point"
            return False, "the command is not reaching the unit", check
        return self.controller.explain()

    def value(self, name: str) -> "int | None":
        """A value for the ISO or the console, by its point name. None if it cannot be trusted."""
        if name == "setpoint" and self.controller.signal_lost:
            return None
        if name in _CONTROL_VALUES:
            value = getattr(self.controller, _CONTROL_VALUES[name])
            return None if value is None else int(value)
        if name == "on_control":
            # Records keep the controller's word, so that failed writes still count against a score.
            return int(self.controller.on_control and not self.writes_fail())
        if name == "score":
            return self.metrics.score_permille
        if name == "alarm":
            return int(self._gateway_journal.has_alarm(self.id))
        if self.voltage_order and name == self.voltage_order.name:
            return self.voltage_order.value
        if name == "regulation_delivered":
            return self._regulation_kw()
        health = self.controller.health
        if name == "capability":
            return self._capability_kw()
        if name == "low_limit" or name == "high_limit":
            if name in self.measured and not health.knows_limits:
                return None
            return self.controller.low_kw if name == "low_limit" else self.controller.high_kw
        if name == "online" and name not in self.measured:
            # An output shows that a unit is online, but no output does not show that it is not.
            return (
                1 if self.value("actual") is not None and self.controller.health.is_up() else None
            )
        value = self.measured.get(name)
        return value if value is not None and health.believes(name, value) else None

    def doubts(self, name: str) -> bool:
        """Of a value that is None: whether its device answers, but with nothing to be believed."""
        name = name if name in self.measured else "actual"
        for point in self.points:
            if point.name == name and point.data and point.reading(point.data) is None:
                return True
        return self.measured[name] is not None

    def takes_effect(self, name: str) -> bool:
        """Whether an order of this name can get as far as the unit's controller."""
        order = self.voltage_order
        fails = order.keeps_failing() if order and name == order.name else self.writes_fail()
        return not fails and (self.value("actual") is not None or self.doubts("actual"))

    def _regulation_kw(self) -> "int | None":
        """The output less the basepoint, for as long as the unit is asked to regulate."""
        actual_kw, controller = self.value("actual"), self.controller
        if actual_kw is None:
            return None
        if controller.unit_mode != MODE_REGULATE or not self.value("on_control"):
            return 0
        basepoint_kw = controller.basepoint_kw
        return (
            None
            if basepoint_kw is None or controller.basepoint_assumed
            else actual_kw - basepoint_kw
        )

    def _capability_kw(self) -> "int | None":
        controller, health = self.controller, self.controller.health
        if self.failed or controller.unit_mode == MODE_UNAVAILABLE:
            return None
        if health.fault or controller.local_hold or self.writes_fail():
            return 0
        if health.frozen:
            return None
        return 0 if health.limits.no_raise or health.limits.no_lower else controller.capability_kw
