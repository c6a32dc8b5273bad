"""All that the judge is shown of one unit in one step of four seconds."""

from dataclasses import dataclass


@dataclass(slots=True)
class Moment:
    time_s: int
    utc_s: int
    is_up: bool
    has_restarted: bool
    troubles: tuple[str, ...]  # the mishaps under way, restarts apart
    is_held: bool

    # The ISO's wire: what was accepted at the start, and read at the end. None is bad quality.
    orders: dict
    read: dict | None

    # The registers, at the end.
    is_reachable: bool
    was_watching: bool  # the controller's watchdog had not run out
    is_vouched: bool  # the heartbeat moved
    register_mw: float
    meter_mw: float
    faults: dict

    # The plant.
    condition: str | None
    condition_mw: float
    inhibit: str | None
    is_stalled: bool
    driven_mw: float
    response_mw: float
    frequency_hz: float
    charge: float

    signed: dict | None = None
    has_own_time: bool = True  # a wrong clock did not pass this time of day twice
    # What the judge makes of the orders so far.
    wish: object = None
    goal: object = None
    meter_deceives: bool = False  # it is stuck, and the gateway has not said so yet

    @property
    def output_mw(self):
        return self.driven_mw + self.response_mw

    @property
    def is_on_control(self):
        """By the gateway's own word."""
        return bool((self.read or self.signed or {}).get("on_control"))

    def tellings(self):
        return [(how, told) for how, told in (("read", self.read), ("signed", self.signed)) if told]

    def __str__(self):
        names = ("on_control", "agc_state", "unit_mode", "setpoint", "basepoint", "actual")
        told = self.read or self.signed or {}
        return " ".join(
            [
                f"{self.time_s:6}{'*' if self.has_restarted else ' '}",
                f"register {self.register_mw:.3f} {'vouched' if self.is_vouched else '-------'}",
                f"output {self.output_mw:.3f} charge {self.charge:.1f} {self.orders}",
                *(
                    f"{n}={'bad' if told[n] is None else f'{told[n]:g}'}"
                    for n in names
                    if n in told
                ),
                *(self.troubles if self.is_up else ["DOWN"]),
            ]
        )


def wires_about(moments, time_s):
    """What led up to a finding. A star marks a restart."""
    return "\n".join(str(moment) for moment in moments if -48 <= moment.time_s - time_s <= 8)
