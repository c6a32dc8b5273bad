"""A plant on a bench: each unit's output is its register, unless the test says otherwise."""

from setwatt.journal import Journal
from setwatt.unit.plant import Plant
from support.portable import ManualClock
from support.portable.control import control_settings

TERMS = {"rules": "pjm-2015", "response_kw_per_min": 6000, "low_kw": 0, "high_kw": 300_000}


def control(low_mw, high_mw, mw_per_min, **changes):
    rate = round(1000 * mw_per_min)
    keys = {
        "low_kw": round(1000 * low_mw),
        "high_kw": round(1000 * high_mw),
        "follow_tolerance_kw": round(50 * (high_mw - low_mw)),
        "regulation_kw_per_min": rate,
        "normal_kw_per_min": rate,
        "fastest_kw_per_min": rate,
    }
    keys.update(changes)
    return control_settings(**keys)


class Machine:
    def __init__(self, mw, low_mw, high_mw, mw_per_min, readings=None, **changes):
        self.control = control(low_mw, high_mw, mw_per_min, **changes)
        self.register_kw = round(1000 * mw)
        self.stuck_kw = None  # its output, while it does not obey
        self.extra_kw = 0  # its governor's
        self.readings = {"online": 1, "remote": 1, "frequency": 60_000}
        self.readings.update(readings or {})
        self.is_reachable = True

    @property
    def kw(self):
        return (self.register_kw if self.stuck_kw is None else self.stuck_kw) + self.extra_kw

    def trip(self):
        self.stuck_kw, self.readings["online"] = 0, 0


def store(mw, size_mw, mw_per_min, permille=500):
    keys = {"safe_kw": 0, "charge_permille": [100, 900]}
    return Machine(mw, -size_mw, size_mw, mw_per_min, {"state_of_charge": permille}, **keys)


class Yard:
    """The units are called a, b, c and so on."""

    def __init__(self, machines, mw_per_min=6000, **changes):
        self.machines = machines
        low_kw = sum(min(each.control["low_kw"], 0) for each in machines)
        high_kw = sum(each.control["high_kw"] for each in machines)
        self.control = control(low_kw / 1000, high_kw / 1000, mw_per_min, **changes)
        self.start(ManualClock())
        self.scan()

    def start(self, clock):
        def settings(name, control, measured):
            terms = dict(TERMS, storage=bool(control["charge_permille"]))
            found = {"id": name, "control": control, "terms": terms}
            return dict(found, measured=["actual"] + list(measured), stale_ms=2000)

        members = [
            settings("abcdefgh"[at], each.control, each.readings)
            for at, each in enumerate(self.machines)
        ]
        self.clock, self.journal = clock, Journal(clock)
        whole = dict(settings("p", self.control, ["frequency"]), members=members)
        self.plant = Plant(whole, clock, self.journal)
        self.units = self.plant.members

    def scan(self, elapsed_ms=1000, **orders):
        self.clock.advance(elapsed_ms)
        for machine, unit in zip(self.machines, self.units):
            if machine.is_reachable:
                readings = {"actual": machine.kw}
                readings.update(machine.readings)
                unit.observe(readings)
        if orders and not any(self.plant.refusal("dnp3", *order) for order in orders.items()):
            self.plant.order("dnp3", orders)
        else:
            self.plant.step()
        for machine, unit in zip(self.machines, self.units):
            kw = unit.controller.register_kw
            if kw is not None and machine.is_reachable and not unit.writes_fail():
                machine.register_kw = kw

    def run(self, seconds, **orders):
        """The total after each second."""
        totals_kw = []
        for _ in range(seconds):
            self.scan(**orders)
            totals_kw.append(self.total_kw())
        return totals_kw

    def total_kw(self):
        return sum(machine.kw for machine in self.machines)

    def registers(self):
        return [machine.register_kw for machine in self.machines]

    def alarms(self):
        return sorted((alarm.name, alarm.unit) for alarm in self.journal.active_alarms())
