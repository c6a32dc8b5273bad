"""Tells the unit's controller whether the gateway is driving its setpoint register."""

from setwatt.links.modbus.driver import UnitDriver
from setwatt.links.modbus.jobs import Job
from setwatt.modbus.point import Point


class AgcActive(Job):
    def __init__(self, driver: UnitDriver, point: Point) -> None:
        super().__init__(driver, [point])
        self._sent = 0
        self._written: "int | None" = None
        self._written_ms = 0

    def refresh(self, now_ms: int) -> None:
        wanted = self._wanted()
        is_old = now_ms - self._written_ms >= self.driver.settings["refresh_ms"]
        # A 0 is not repeated, since whoever drives the unit next may set the same bit.
        if wanted is not None and (wanted != self._written or (wanted and is_old)):
            self.driver.bus.hurry(self)

    def request(self) -> "bytes | None":
        wanted = self._wanted()
        if wanted is None:
            return None
        self._sent, self._written = wanted, None
        return self.points[0].write_request(self.points[0].encode(wanted))

    def finish(self, data: bytes, took_ms: int) -> None:
        self.points[0].data = self.points[0].encode(self._sent)
        self._written, self._written_ms, self.due_ms = self._sent, self.driver.clock.now_ms(), None

    def suspect_restart(self) -> None:
        self._written = None if self._written else self._written

    def _wanted(self) -> "int | None":
        """None while that is being settled, so that a restart does not show as a drop."""
        controller, setpoint = self.driver.unit.controller, self.driver.setpoint
        if controller.health.is_starting():
            return None
        if controller.command_kw is None and not controller.safe_state.is_moving:
            # The safe value goes first, or a controller would not act on it.
            return None if setpoint.due_ms is not None and not setpoint.keeps_failing() else 0
        if setpoint.is_undelivered():
            return 0 if setpoint.is_failing() or setpoint.keeps_failing() else None
        return 1
