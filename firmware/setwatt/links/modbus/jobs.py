"""What a unit needs from its bus: polls, setpoint writes and a heartbeat."""

from setwatt.links.modbus.silence import FAILURES_FOR_FAULT, Silence

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.links.modbus.driver import UnitDriver
    from setwatt.modbus.blocks import Block
    from setwatt.modbus.point import Point

_LAST_BEAT = 32767  # fits signed and unsigned registers alike


class Job:
    """The bus runs a job when `due_ms` has come. Silence leaves it due; any reply resets it."""

    is_urgent = False
    poll_took_ms = 0
    flaw = ""  # why one of its points keeps giving no reading

    def __init__(self, driver: "UnitDriver", points: "list[Point]") -> None:
        self.driver = driver
        self.points = points
        self.device = points[0].device
        self.timeout_ms: int = driver.settings["timeout_ms"]
        self.due_ms: "int | None" = None
        self.refusals = 0
        self.silence = Silence()
        self._refused_because = ""
        driver.bus.add(self)
        driver.jobs.append(self)

    def request(self) -> "bytes | None":
        """None if there is no longer anything to send."""
        raise NotImplementedError

    def goes_on_after(self, data: bytes) -> bool:
        """Whether this reply only prepares the way for another request of the same turn."""
        return False

    def finish(self, data: bytes, took_ms: int) -> None:
        raise NotImplementedError

    def note_refusal(self, reason: str) -> None:
        self.refusals += 1
        self._refused_because = reason
        self.due_ms = None

    def fault(self) -> str:
        """Why this request keeps failing, if it does."""
        if self.silence.is_lasting:
            return "no reply to this request; check its table, address and function"
        return self._refused_because if self.refusals >= FAILURES_FOR_FAULT else ""

    def keeps_failing(self) -> bool:
        return self.driver.bus.silences[self.device].is_lasting or bool(self.fault())

    def review(self) -> None:
        """The job or its device has failed, or has stopped failing."""
        if self.keeps_failing():
            for point in self.points:
                point.data = None
            self.forget()
        self.driver.review_alarms()

    def forget(self) -> None:
        """Drop what was known of the device."""

    def suspect_restart(self) -> None:
        """The device has failed a request or been dialled anew, and may have lost its registers."""


class Poll(Job):
    def __init__(self, driver: "UnitDriver", block: "Block") -> None:
        super().__init__(driver, block.points)
        self._block = block
        self._request = block.request()
        # The latest reply, and what it meant. One that has not changed is not decoded again.
        self._data = b""
        self._values: "dict[str, int | None]" = {}
        self._has_read_back = any(point.name == "read_back" for point in block.points)
        self._read_back: "int | None" = None
        self._flawed: "Point | None" = None
        self._flawed_polls = 0
        self.due_ms = driver.clock.now_ms()

    def request(self) -> bytes:
        return self._request

    def finish(self, data: bytes, took_ms: int) -> None:
        self.poll_took_ms = max(took_ms, self.poll_took_ms * 3 // 4)
        self._schedule()
        if data != self._data:
            self._decode(data)
        if self._has_read_back:
            self.driver.setpoint.check_read_back(self._read_back)
        self.driver.unit.observe(self._values)
        if self._flawed or self._flawed_polls:
            self._review_flaw()

    def _decode(self, data: bytes) -> None:
        self._data, self._flawed = data, None
        for point in self.points:
            self._take(point)

    def _take(self, point: "Point") -> None:
        if not self._block.is_unchanged(point, self._data):
            point.data = self._block.data_of(point, self._data)
            if point.name == "read_back":
                self._read_back = point.reading(point.data)
            else:
                self._values[point.name] = point.reading(point.data)
        # Zero is what a machine at rest gives for its frequency: no reading, and no fault.
        has_none = self._values.get(point.name, 0) is None
        if has_none and (point.power is None or any(point.data or b"")):
            self._flawed = self._flawed or point

    def _review_flaw(self) -> None:
        point = self._flawed
        self._flawed_polls = min(self._flawed_polls + 1, FAILURES_FOR_FAULT) if point else 0
        self.flaw = ""
        if point and point.data and self._flawed_polls == FAILURES_FOR_FAULT:
            where = "device %d, %s (%s) " % (point.device, point.place(), point.name)
            self.flaw = where + point.flaw(point.data)
        flaws = [job.flaw for job in self.driver.jobs if job.flaw]
        if flaws:
            self.driver.unit.journal.alarm("modbus_bad_value", flaws[0])
        else:
            self.driver.unit.journal.clear("modbus_bad_value")

    def note_refusal(self, reason: str) -> None:
        super().note_refusal(reason)
        self._schedule()

    def forget(self) -> None:
        self.poll_took_ms, self._data, self._flawed = 0, b"", None
        self._review_flaw()
        self.driver.unit.observe({point.name: None for point in self.points})

    def _schedule(self) -> None:
        """Aim to finish just before a tick of the UTC grid, on which readings are taken."""
        clock, period_ms = self.driver.clock, self.driver.settings["poll_ms"]
        lead_ms = min(self.driver.bus.lead_ms(), period_ms)
        due_ms = clock.now_ms() + period_ms - (clock.grid_ms() + lead_ms) % period_ms
        if self.due_ms is not None and due_ms - self.due_ms < period_ms // 4:
            due_ms += period_ms  # the lead has shrunk: this poll was already the one for that tick
        self.due_ms = due_ms


class Heartbeat(Job):
    """Counts in a register, or toggles a coil."""

    def __init__(self, driver: "UnitDriver", point: "Point") -> None:
        super().__init__(driver, [point])
        self._beat, self._data = 1, b""

    def request(self) -> "bytes | None":
        if not self.driver.may_beat():
            return None
        self._data = self.points[0].encode(self._beat)
        return self.points[0].write_request(self._data)

    def finish(self, data: bytes, took_ms: int) -> None:
        point = self.points[0]
        point.data = self._data
        self._beat = self._beat % (_LAST_BEAT if point.in_register else 2) + 1
        self.due_ms = None
