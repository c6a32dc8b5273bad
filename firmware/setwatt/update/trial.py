"""An update is healthy if control cycles, no task fails, and what worked before works again."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.gateway import Gateway

# How long the links get to come back, in multiples of the healthy time that the bundle asks for.
PATIENCE = 5
_CYCLE_AT_LEAST_EVERY_MS = 5000


def _conditions(gateway: "Gateway") -> "dict[str, bool]":
    # Modbus is judged by its units, and nobody needs to be at the console.
    units = gateway.units_and_members
    conditions = {"unit " + unit.id: unit.value("actual") is not None for unit in units}
    for link in gateway.links:
        if not link.name.startswith("console") and not link.name.startswith("modbus"):
            conditions["link " + link.name] = link.up or conditions.get("link " + link.name, False)
    return conditions


def working(gateway: "Gateway") -> "list[str]":
    return sorted(name for name, works in _conditions(gateway).items() if works)


class Trial:
    """`failure` is why the update must go. It stays None if the gateway proves healthy."""

    def __init__(
        self,
        gateway: "Gateway",
        worked_before: "list[str]",
        healthy_s: int,
        now_ms: "Callable[[], int]",
    ) -> None:
        self.failure: "str | None" = None
        self._gateway = gateway
        self._worked_before = worked_before
        self._healthy_ms = 1000 * healthy_s
        self._now_ms = now_ms
        self._unwell_ms = now_ms()
        self._deadline_ms = now_ms() + PATIENCE * self._healthy_ms
        self._cycled_ms: "int | None" = None
        gateway.after_cycle.append(self._note_cycle)

    def _note_cycle(self) -> None:
        self._cycled_ms = self._now_ms()

    def has_ended(self) -> bool:
        """Ask often: the healthy time must be unbroken."""
        now_ms = self._now_ms()
        crash = self._gateway.journal.alarms.get(("task_failed", ""))
        complaint = self._complaint(now_ms)
        if complaint:
            self._unwell_ms = now_ms
        if crash or (complaint and now_ms > self._deadline_ms):
            self.failure = crash.detail if crash else complaint
            return True
        return now_ms - self._unwell_ms >= self._healthy_ms

    def _complaint(self, now_ms: int) -> "str | None":
        if self._cycled_ms is None or now_ms - self._cycled_ms > _CYCLE_AT_LEAST_EVERY_MS:
            return "the control cycle does not run"
        # A unit or link that the new site no longer has is not missed.
        conditions = _conditions(self._gateway)
        lost = [name for name in self._worked_before if not conditions.get(name, True)]
        return ", ".join(lost) + " worked before the update, and not after it" if lost else None
