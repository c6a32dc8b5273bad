"""An update is healthy if control cycles, no task fails, and what worked before works again."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.gateway import Gateway

# How long the links get to come back, in multiples of the healthy time that the bundle asks for.
PATIENCE = 5
_CYCLE_AT_LEAST_EVERY_MS = 5000
_RECEIPTS = "receipts"
# A backlog of no more than this shows that receipts were coming.
_RECENT_S, _RECENT_BATCHES = 600, 4


def _conditions(gateway: "Gateway") -> "dict[str, bool]":
    # Modbus is judged by its units, and nobody needs to be at the console.
    units = gateway.units_and_members
    conditions = {"unit " + unit.id: unit.value("actual") is not None for unit in units}
    for link in gateway.links:
        if not link.name.startswith("console") and not link.name.startswith("modbus"):
            conditions["link " + link.name] = link.up or conditions.get("link " + link.name, False)
    return conditions


def working(gateway: "Gateway") -> "list[str]":
    names = [name for name, works in _conditions(gateway).items() if works]
    alarm = gateway.journal.alarms.get(("mqtt_no_receipt", ""))
    if "link mqtt" in names and not (alarm and alarm.active):
        names += [_RECEIPTS for link in gateway.links if link.counters.get("receipts")]
    return sorted(names)


def _had_receipts(gateway: "Gateway", worked_before: "list[str]") -> bool:
    """Release 1 does not list them, and nor does a gateway that had just started: there the
    spool tells."""
    first, end = gateway.telemetry.first_unreceipted, gateway.telemetry.next_sequence
    recent = max(_RECENT_BATCHES, _RECENT_S // gateway.config["gateway"]["batch_seconds"])
    is_up_to_date = "link mqtt" in worked_before and first > 0 and end - first <= recent
    return is_up_to_date or _RECEIPTS in worked_before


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
        # A broker may let a gateway in and deny it every topic. Only a receipt shows otherwise.
        is_due = gateway.config.get("mqtt") and _had_receipts(gateway, worked_before)
        self._awaited = gateway.telemetry.first_unreceipted if is_due else -1
        batch_ms = 1000 * gateway.config["gateway"]["batch_seconds"]
        self._receipt_deadline_ms = self._deadline_ms + 2 * batch_ms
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
        if self._gateway.telemetry.first_unreceipted > self._awaited:
            return now_ms - self._unwell_ms >= self._healthy_ms
        if now_ms > self._receipt_deadline_ms:
            self.failure = (
                "receipts came before the update, and none after it; check the certificate's "
                "name, topic_prefix, and that ingest runs"
            )
        return self.failure is not None

    def _complaint(self, now_ms: int) -> "str | None":
        if self._cycled_ms is None or now_ms - self._cycled_ms > _CYCLE_AT_LEAST_EVERY_MS:
            return "the control cycle does not run"
        # A unit or link that the new site no longer has is not missed.
        conditions = _conditions(self._gateway)
        lost = [name for name in self._worked_before if not conditions.get(name, True)]
        return ", ".join(lost) + " worked before the update, and not after it" if lost else None
