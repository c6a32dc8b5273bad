"""A setpoint write for a device that must be set up first, or whose register has a scale factor.

The presets, the scale factor's read and the write are one job. So the setpoint counts as delivered,
and the heartbeat and `agc_active` follow it, only once all of them have been answered.
"""

from setwatt.links.modbus.driver import UnitDriver
from setwatt.links.modbus.setpoint import SetpointWrite
from setwatt.modbus import pdu
from setwatt.modbus.point import Point


class PreparedSetpointWrite(SetpointWrite):
    def __init__(self, driver: UnitDriver, point: Point, read_back: "Point | None") -> None:
        super().__init__(driver, point, read_back)
        presets = driver.settings.get("presets", [])
        # Each is a request, and its name in an alarm.
        self._steps = [(bytes.fromhex(request), name) for request, name in presets]
        self._preset_count = len(presets)
        if point.scale_factor is not None:
            request = pdu.read_request(point.table, point.scale_factor, 1)
            self._steps.append((request, "its scale factor at %d" % point.scale_factor))
        self._next = 0
        self._asked = ""  # the step that was last sent, unless that was the setpoint

    def request(self) -> "bytes | None":
        register_kw = self._controller.register_kw
        if register_kw is not None and self._next < len(self._steps):
            request, self._asked = self._steps[self._next]
            self._sent = (register_kw, self._sent[1])  # what a refusal in local is a refusal of
            return request
        # The factor is read before each write, since an old one would be wrong tenfold.
        self._next, self._asked = min(self._next, self._preset_count), ""
        return super().request()

    def goes_on_after(self, data: bytes) -> bool:
        if not self._asked:
            return False
        if data:
            self._point.rescale(data)
        # The unit may have been let go while the reply was awaited.
        if self._steps[self._next][1] is self._asked:
            self._next += 1
        return True

    def fault(self) -> str:
        fault = super().fault()
        return "%s: %s" % (self._asked, fault) if fault and self._asked else fault

    def is_undelivered(self) -> bool:
        lacks_presets = self._next < self._preset_count and self._controller.command_kw is not None
        return lacks_presets or super().is_undelivered()

    def suspect_restart(self) -> None:
        self._next = 0
        super().suspect_restart()

    def forget(self) -> None:
        self._next = 0
        super().forget()
