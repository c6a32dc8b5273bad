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
    driven_mw: float
    response_mw: float
    frequency_hz: float
    charge: float

    signed: dict | None = None
    # What the judge makes of the orders so far.
    wish: object = None

    @property
    def output_mw(self):
        return self.driven_mw + self.response_mw

    @property
    def is_on_control(self):
        """By the gateway's own word."""
        return bool((self.read or self.signed or {}).get("on_control"))

    def tellings(self):
        return [(how, told) for how, told in (("read", self.read), ("signed", self.signed)) if told]
