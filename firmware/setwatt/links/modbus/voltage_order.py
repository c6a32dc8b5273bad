"""Hands the ISO's MVAr or kV setpoint on to the unit's voltage regulator.

It stands until the next, and is refreshed as the MW setpoint is. Once anybody else has had the
unit it is void: they may have moved the voltage, and no jump is left waiting for their return.
"""

from setwatt.gateway import Gateway
from setwatt.links.modbus.driver import UnitDriver
from setwatt.links.modbus.jobs import Job
from setwatt.modbus import pdu
from setwatt.modbus.point import Point

_LONGEST_ABSENCE_S = 900
# An order is stored at once, but one that keeps changing only with the records.
_STORE_REST_MS = 60_000
_STATUS_POINTS = (
    ("online", "the unit is offline"),
    ("breaker", "the unit's breaker is open"),
    ("remote", "the unit's controller is in local"),
    ("avr", "the voltage regulator is not in automatic"),
)


class VoltageOrder(Job):
    def __init__(self, driver: UnitDriver, point: Point, gateway: Gateway) -> None:
        super().__init__(driver, [point])
        assert point.range
        self.name = point.name
        self.value: "int | None" = None
        self._low, self._high = point.range
        self._unit = driver.unit
        # A regulator that holds MVAr may well say that it is not holding the voltage.
        self._status_points = _STATUS_POINTS[: 4 if point.name == "voltage_setpoint" else 3]
        self._telemetry = gateway.telemetry
        self._key = "%s %s" % (driver.unit.id, point.name)
        self._restored: "int | None" = gateway.telemetry.kept.take(self._key)
        self._absent_from_s = gateway.telemetry.recorded.last_record_s
        self._sent = (0, b"")
        self._written: "int | None" = None
        self._written_ms = 0
        self._stored_ms: "int | None" = None
        self._seen_ms = driver.clock.now_ms()  # when it was last known to be ours
        self._asked_factor = self._has_factor = False

    def refusal(self, source: str, value: int) -> "tuple[str, str] | None":
        refusal = self._unit.controller.refusal(source, "regulate", 1)  # its source, and any hold
        if refusal or self._obstacle():
            return refusal or ("local", self._obstacle())
        if not self._low <= value <= self._high:
            text = self.points[0].text
            return "range", "%s must be from %s to %s" % (
                self.name,
                text(self._low),
                text(self._high),
            )
        return None

    def order(self, value: int) -> None:
        self._set(value)
        self._seen_ms = self.driver.clock.now_ms()
        self.after_cycle()

    def after_cycle(self) -> None:
        if self._restored is not None and self.driver.clock.is_set():
            self._restore(self._restored)
        if self.value is None:
            return
        if self._obstacle():
            self._end(self._obstacle())
            return
        now_ms = self.driver.clock.now_ms()
        if now_ms - self._seen_ms > 1000 * _LONGEST_ABSENCE_S:
            self._end("the unit could not be read for too long")
        elif self._may_write():
            self._seen_ms = now_ms
            is_old = now_ms - self._written_ms >= self.driver.settings["refresh_ms"]
            if is_old or self.value != self._written:
                self.driver.bus.hurry(self)

    def request(self) -> "bytes | None":
        has_factor, self._has_factor = self._has_factor, False
        if self.value is None or not self._may_write():
            return None
        point = self.points[0]
        # The factor is read before each write, since an old one would be wrong tenfold.
        self._asked_factor = point.scale_factor is not None and not has_factor
        if self._asked_factor:
            return pdu.read_request(point.table, point.scale_factor or 0, 1)
        try:
            self._sent = (self.value, point.encode_within(self.value, self._low, self._high))
        except ValueError as error:  # only a device's own scale factor can bring this about
            self._end(str(error))
            return None
        self._written = None
        return point.write_request(self._sent[1])

    def goes_on_after(self, data: bytes) -> bool:
        if self._asked_factor:
            self.points[0].rescale(data)
            self._has_factor = True
        return self._asked_factor

    def finish(self, data: bytes, took_ms: int) -> None:
        self._written, self.points[0].data = self._sent
        self._written_ms, self.due_ms = self.driver.clock.now_ms(), None

    def suspect_restart(self) -> None:
        self._written = None

    def _obstacle(self) -> str:
        if self._unit.controller.local_hold:
            return "a technician holds the unit at the console"
        for name, words in self._status_points:
            if self._unit.measured.get(name) == 0:
                return words
        return ""

    def _may_write(self) -> bool:
        """Not while it is unknown whose the unit is."""
        for name, _ in self._status_points:
            if name in self._unit.measured and self._unit.value(name) != 1:
                return False
        return self._unit.value("actual") is not None and not self._unit.controller.local_hold

    def _restore(self, value: int) -> None:
        absent_s = self.driver.clock.utc_ms() // 1000 - (self._absent_from_s or 0)
        if not 0 <= absent_s <= _LONGEST_ABSENCE_S:
            self._end("the gateway was away too long")
        elif not self._low <= value <= self._high:
            self._end("it is outside the limits")
        else:
            self.value, self._restored = value, None
            self._seen_ms = self.driver.clock.now_ms()

    def _end(self, why: str) -> None:
        self._unit.journal.event("order_ended", "%s awaits a new order: %s" % (self.name, why))
        self._set(None)
        self.refusals = 0
        self.silence.end()
        self.driver.review_alarms()

    def _set(self, value: "int | None") -> None:
        self.value, self._restored = value, None
        if value == self._telemetry.kept.take(self._key):
            return
        self._telemetry.kept.put(self._key, value, soon=True)
        now_ms = self.driver.clock.now_ms()
        if self._stored_ms is None or now_ms - self._stored_ms >= _STORE_REST_MS:
            self._stored_ms = now_ms
            self._telemetry.write_now()
