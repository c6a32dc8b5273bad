"""A controller on a bench: the test sets the readings, sends the orders and moves the time."""

from setwatt.control import Controller


def control_settings(**changes):
    """What a unit of 40 to 160 MW, 10 MW of regulation and 6 MW/min compiles to."""
    settings = {
        "sources": ["dnp3"],
        "low_kw": 40_000,
        "high_kw": 160_000,
        "assigned_kw": 10_000,
        "basepoint_kw": None,
        "basepoint_ramp_ms": 300_000,
        "regulation_kw_per_min": 6000,
        "normal_kw_per_min": 6000,
        "fastest_kw_per_min": 6000,
        "trip_kw_per_min": 3000,
        "signal_timeout_ms": 30_000,
        "trip_after_ms": 300_000,
        "auto_resume": False,
        "follow_tolerance_kw": 6000,
        "follow_timeout_ms": 300_000,
        "deadband_kw": 0,
        "initial_step": None,
        "windup_removal": False,
        "trim": None,
        "forbidden_kw": [],
        "crossing_delay_ms": None,
        "governor_kw_per_hz": 0,
        "spike_kw": None,
        "spike_mhz": None,
        "smoothing": False,
        "charge_permille": None,
        "safe_kw": None,
        "heartbeat_needs_command": False,
        "controller_timeout_ms": 10_000,
    }
    for name in changes:
        assert name in settings, name
    settings.update(changes)
    return settings


class Notebook:
    """A unit's journal."""

    def __init__(self):
        self.events = []
        self.alarms = {}

    def event(self, name, detail=""):
        self.events.append((name, detail))

    def alarm(self, name, detail):
        self.alarms[name] = detail

    def clear(self, name):
        self.alarms.pop(name, None)


class Bench:
    """The unit stands at 100 MW. With `obedient`, it takes each command by the next scan."""

    def __init__(self, obedient=True, measured=None, **changes):
        self.journal = Notebook()
        self.alarms = self.journal.alarms
        self.controller = Controller(control_settings(**changes), self.journal)
        self.measured = {"actual": 100_000}
        self.measured.update(measured or {})
        self.obedient = obedient
        self.now_ms = 0
        self.controller.step(0, self.measured)

    def send(self, source="dnp3", **orders):
        for name, value in orders.items():
            assert self.controller.refusal(source, name, value) is None, name
        self.controller.order(self.now_ms, source, orders)
        return self.scan(0)

    def scan(self, elapsed_ms=1000, **readings):
        if elapsed_ms and self.obedient and self.controller.command_kw is not None:
            self.measured["actual"] = self.controller.command_kw
        self.measured.update(readings)
        self.now_ms += elapsed_ms
        self.controller.step(self.now_ms, self.measured)
        return self.controller.command_kw

    def run(self, seconds, source="dnp3", **orders):
        """Scan every second, with `orders` sent before each. Returns the last command."""
        for _ in range(seconds):
            if orders:
                self.send(source, **orders)
            self.scan()
        return self.controller.command_kw
