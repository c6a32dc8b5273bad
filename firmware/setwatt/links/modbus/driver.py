"""One unit on its bus: its points, its jobs and its alarms."""

import asyncio

from setwatt.links.modbus.bus import Bus
from setwatt.links.modbus.jobs import Heartbeat, Job, Poll
from setwatt.links.modbus.setpoint import SetpointWrite
from setwatt.modbus.blocks import plan_blocks
from setwatt.modbus.point import Point
from setwatt.platform.clock import Clock
from setwatt.unit import Unit

# A last write is awaited for 3 s, so that a dead link cannot hold up a stop.
_LAST_WRITE_LOOKS, _LOOK_S = 60, 0.05


class UnitDriver:
    def __init__(self, unit: Unit, bus: Bus, clock: Clock) -> None:
        self.unit = unit
        self.bus = bus
        self.clock = clock
        self.settings = unit.settings["modbus"]
        self.points = [Point(each) for each in self.settings["points"]]
        self.jobs: "list[Job]" = []
        unplaced = {point.name: point for point in self.points}
        write = SetpointWrite
        if self.settings.get("presets") or unplaced["setpoint"].scale_factor is not None:
            from setwatt.links.modbus.prepared_setpoint import PreparedSetpointWrite

            write = PreparedSetpointWrite
        self.setpoint = write(self, unplaced.pop("setpoint"), unplaced.get("read_back"))
        self._heartbeat = None
        if "heartbeat" in unplaced:
            self._heartbeat = Heartbeat(self, unplaced.pop("heartbeat"))
        self._beat_slot = -1
        self._agc_active = None
        if "agc_active" in unplaced:
            from setwatt.links.modbus.agc_active import AgcActive

            self._agc_active = AgcActive(self, unplaced.pop("agc_active"))
        # Only the device knows the step of a point that has a scale factor.
        steps_kw = [
            point.resolution()
            for point in self.points
            if point.name in ("actual", "setpoint") and point.scale_factor is None
        ]
        unit.controller.note_wiring(self._heartbeat is not None, max(steps_kw or [0]))
        self.voltage_point = unplaced.pop(
            "reactive_setpoint", unplaced.pop("voltage_setpoint", None)
        )
        # In requests of their own, so that one that is refused cannot take the unit off control.
        passed_on = [
            unplaced.pop(each["name"]) for each in self.settings["points"] if "passed_on" in each
        ]
        for points in (list(unplaced.values()), passed_on):
            for block in plan_blocks(points, self.settings["max_gap"]):
                Poll(self, block)
        unit.on_command = self.setpoint.consider
        unit.writes_fail = self.setpoint.is_failing

    def after_cycle(self) -> None:
        """Only a control cycle that ran to its end earns a heartbeat, or a refresh."""
        self.setpoint.refresh(self.clock.now_ms())
        if self._agc_active:
            self._agc_active.refresh(self.clock.now_ms())
        slot = self.clock.grid_ms() // self.settings["heartbeat_ms"]
        if self._heartbeat and slot != self._beat_slot and self.may_beat():
            self._beat_slot = slot
            self.bus.hurry(self._heartbeat)

    def may_beat(self) -> bool:
        """A heartbeat says that the setpoint register is safe to obey."""
        return self.unit.controller.safe_state.may_beat and not self.setpoint.is_undelivered()

    def is_unguarded_store(self) -> bool:
        """Whether it would go on charging or discharging for a gateway that has gone."""
        reverts = any("revert_time" in name for _, name in self.settings.get("presets", []))
        return self.unit.settings["control"]["safe_kw"] == 0 and not (self._heartbeat or reverts)

    async def leave_at_rest(self) -> None:
        self.unit.controller.leave()
        self.setpoint.consider()
        for _ in range(_LAST_WRITE_LOOKS):
            if self.setpoint.due_ms is None:
                return
            await asyncio.sleep(_LOOK_S)

    def review_alarms(self) -> None:
        silent = refused = ""
        for job in self.jobs:
            silence = self.bus.silences[job.device]
            if silence.is_lasting:
                silent = "device %d: %s" % (job.device, silence.reason)
            elif job.fault():
                names = ", ".join(point.name for point in job.points)
                place = job.points[0].place()
                refused = "device %d, %s (%s): %s" % (job.device, place, names, job.fault())
        for name, detail in (("modbus_no_reply", silent), ("modbus_refused", refused)):
            if detail:
                self.unit.journal.alarm(name, detail)
            else:
                self.unit.journal.clear(name)
