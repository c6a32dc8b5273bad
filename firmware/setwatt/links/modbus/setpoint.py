"""Writes the command to the unit's setpoint register, and checks that it stays there."""

from setwatt.control.faults import NOT_REMOTE
from setwatt.links.modbus.jobs import Job
from setwatt.links.modbus.silence import FAILURES_FOR_FAULT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.links.modbus.driver import UnitDriver
    from setwatt.modbus.point import Point

# A controller's copy of the setpoint may be so many polls behind.
_READ_BACK_LAG_POLLS = 2


class SetpointWrite(Job):
    is_urgent = True

    def __init__(self, driver: "UnitDriver", point: "Point", read_back: "Point | None") -> None:
        super().__init__(driver, [point])
        self._point = point
        self._read_back = read_back
        self._controller = driver.unit.controller
        self._journal = driver.unit.journal
        self._sent: "tuple[int, bytes]" = (0, b"")
        self._written_kw: "int | None" = None  # the command that the unit last acknowledged
        self._written_ms = 0
        # The least and the most that the register has held since each of the last few polls.
        self._spans: "list[tuple[int, int]]" = []
        self._mismatches = 0
        self._fits = True
        self._is_tended = False  # a write was acknowledged since there was last none to make
        self._is_lost = False  # the register may hold anything

    def consider(self) -> None:
        """Write if the command has moved far enough from the one that was last written.

        Measuring from there, and not from the command before, makes small changes add up.
        """
        command_kw, written_kw = self._controller.register_kw, self._written_kw
        if command_kw is None:
            self._stand_down()
        elif written_kw is None or (
            command_kw != written_kw
            and (
                abs(command_kw - written_kw) >= self.driver.settings["write_deadband_kw"]
                or self._controller.command_kw is None
                or not self._controller.low_kw <= written_kw <= self._controller.high_kw
            )
        ):
            self.driver.bus.hurry(self)

    def refresh(self, now_ms: int) -> None:
        """Write the exact command now and then: the controller may have restarted."""
        self.consider()
        is_old = now_ms - self._written_ms >= self.driver.settings["refresh_ms"]
        if is_old and self._written_kw is not None and self._controller.command_kw is not None:
            self.driver.bus.hurry(self)

    def request(self) -> "bytes | None":
        controller = self._controller
        command_kw = controller.register_kw
        if command_kw is None:
            return None
        low_kw, high_kw = min(controller.low_kw, command_kw), max(controller.high_kw, command_kw)
        try:
            data = self._point.encode_within(command_kw, low_kw, high_kw)
        except ValueError as error:
            detail = "%s, so it was not written; check the setpoint's type and scale" % error
            self._journal.alarm("setpoint_does_not_fit", detail)
            self._point.data, self._fits, self._is_lost = None, False, True
            return None
        self._fits = True
        self._journal.clear("setpoint_does_not_fit")
        self._sent = (command_kw, data)
        self._written_kw = None  # unknown until the reply comes
        return self._point.write_request(data)

    def finish(self, data: bytes, took_ms: int) -> None:
        self._written_kw, self._point.data = self._sent
        self._written_ms = self.driver.clock.now_ms()
        self.due_ms, self._is_tended, self._is_lost = None, True, False
        if self._read_back:
            held_kw = self._held_kw()
            spans = self._spans or [(held_kw, held_kw)]
            self._spans = [(min(low, held_kw), max(high, held_kw)) for low, high in spans]
        self.consider()

    def note_refusal(self, reason: str) -> None:
        if self._controller.health.fault is not NOT_REMOTE:
            super().note_refusal(reason)
            return
        # A controller that refuses setpoints in local keeps its own, and may need the heartbeat.
        self.finish(b"", 0)
        self._written_ms -= self.driver.settings["refresh_ms"]

    def review(self) -> None:
        self._is_lost = self._is_lost or self.keeps_failing()
        super().review()

    def is_undelivered(self) -> bool:
        """The register is not known to hold what control takes it to hold."""
        return self._is_lost or not (self._is_tended or self._controller.register_kw is None)

    def is_failing(self) -> bool:
        """A command is undelivered for a cause that has raised an alarm, not just for being new."""
        is_lost = self._is_lost and self._controller.command_kw is not None
        return is_lost and (not self._fits or self.keeps_failing())

    def suspect_restart(self) -> None:
        # A register that has been let go may be somebody else's by now.
        if self._controller.command_kw is not None:
            self._written_kw = None
            if not self.refusals:
                self.driver.bus.hurry(self)

    def forget(self) -> None:
        self._written_kw = None
        self._spans = []

    def check_read_back(self, read_kw: "int | None") -> None:
        if self._controller.resumes and read_kw is not None:
            self._controller.resume_kw = read_kw  # where a power cut left the command
        if not (self._spans and self._read_back) or self._controller.command_kw is None:
            return
        low_kw, high_kw = self._spans[0]
        held_kw = self._held_kw()
        self._spans = self._spans[-_READ_BACK_LAG_POLLS:] + [(held_kw, held_kw)]
        slack_kw = self._read_back.resolution()
        if read_kw is not None and low_kw - slack_kw <= read_kw <= high_kw + slack_kw:
            self._mismatches = 0
            self._journal.clear("setpoint_read_back")
            return
        self._mismatches += 1
        self.driver.bus.hurry(self)
        if self._mismatches >= FAILURES_FOR_FAULT:
            read = "no number" if read_kw is None else self._point.text(read_kw)
            self._journal.alarm(
                "setpoint_read_back",
                "wrote %s but read back %s; check the order and scale, the controller's own "
                "limits, and for a second master" % (self._point.text(held_kw), read),
            )

    def _held_kw(self) -> int:
        return self._point.decode(self._point.data or self._sent[1]) or 0

    def _stand_down(self) -> None:
        """Nothing is being written, so nothing can be wrong with the writes."""
        had_fault = self.fault()
        self.refusals = self._mismatches = 0
        self._fits, self._is_tended = True, False
        self.silence.end()
        self.forget()
        self._journal.clear("setpoint_read_back")
        self._journal.clear("setpoint_does_not_fit")
        if had_fault:
            self.driver.review_alarms()
