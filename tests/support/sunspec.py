"""A battery whose registers pysunspec2 lays out, and reads back, from SunSpec's models."""

from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

# A 2 MW battery that takes its setpoint in percent. What is left out is "not implemented".
BATTERY = {
    1: {"Mn": "Acme", "Md": "Store 2000"},
    701: {"St": 1, "ConnSt": 1, "W": -5000, "W_SF": 2, "Hz": 59_980, "Hz_SF": -3},
    702: {"WMaxRtg": 2200, "WMax": 2000, "W_SF": 3},
    704: {"WSetEna": 0, "WSetMod": 1, "WSetPct": 0, "WSetPctRvrt": 500, "WSetPct_SF": -1}
    | {"WSetEnaRvrt": 0, "WSetRvrtTms": 0},
    713: {"SoC": 555, "Pct_SF": -1},
    715: {"LocRemCtl": 0, "ControllerHb": 0},
}


class SunSpecBattery:
    """Stands where a `Device` does. `writes` has the names of the points written, in order."""

    def __init__(self, models=BATTERY, base=40000):
        self.models, self.writes, self.refused = {}, [], {}
        self._base, self._points = base, {}
        address = base + 2
        for number, values in models.items():
            model = self.models[number] = Model(number)
            model.L.value = len(model.get_mb()) // 2 - 2
            for name, value in values.items():
                model.points[name].value = value
            self._points |= {address + each.offset: each for each in model.points.values()}
            address += model.L.value + 2

    def _words(self):
        data = b"SunS" + b"".join(each.get_mb() for each in self.models.values()) + b"\xff\xff\0\0"
        return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]

    async def _on_request(self, function, start, address, count, stored, written):
        if written:
            point = self._points[address]
            name = point.pdef["name"]
            if name in self.refused:
                return self.refused[name]
            point.set_mb(b"".join(word.to_bytes(2) for word in written))
            self.writes.append(name)
        words = self._words()
        stored[self._base - start : self._base - start + len(words)] = words
        return None

    def sim_device(self):
        words = SimData(self._base, values=self._words(), datatype=DataType.REGISTERS)
        return SimDevice(1, [words], action=self._on_request)
