"""Several units behind one setpoint: the case, what befalls it, and the match that plays it."""

import random
import tempfile
from dataclasses import dataclass, replace

from referee import iso, mishaps, wires
from referee.case import SIGNAL_TIMEOUT_S, TRIP_AFTER_S, Unit
from referee.match import Match, todays_gateway
from referee.mishaps import LENGTH_S, Director, Mishap

_ISO_KEYS = ("rules", "regulation_mw", "basepoint", "signal_timeout", "trip_after")
_POINTS = ("online", "remote", "runback", "raise_inhibit", "lower_inhibit")


@dataclass(frozen=True)
class Member(Unit):
    head: str = ""  # the [[plant]] table, which the first unit brings

    def site_table(self, modbus_port, device):
        heading, *lines = super().site_table(modbus_port, device).splitlines()
        own = [line for line in lines if not line.startswith(_ISO_KEYS)]
        return "\n".join([self.head, heading, 'plant = "works"', *own])


@dataclass(frozen=True)
class Whole(Unit):
    """The plant as the ISO knows it."""

    members: tuple[Member, ...] = ()

    @property
    def low_mw(self):
        return sum(member.low_mw for member in self.members)

    @property
    def ramp_mw_per_s(self):
        return sum(round(60 * member.ramp_mw_per_s, 3) for member in self.members) / 60

    def plant_table(self):
        return f"""
[[plant]]
id = "{self.id}"
rules = "{self.rules}"
low_mw = {self.low_mw:.3f}
high_mw = {self.high_mw:.3f}
regulation_mw = {self.assignment_mw}
ramp_mw_per_min = {60 * self.ramp_mw_per_s:.3f}
basepoint_ramp_seconds = {self.basepoint_ramp_s}
signal_timeout_seconds = {SIGNAL_TIMEOUT_S}
trip_after_seconds = {TRIP_AFTER_S}
"""


def make_plant(members, **keys):
    high_mw = sum(member.high_mw for member in members)
    share = members[0].start_share
    return Whole(id="works", high_mw=high_mw, start_share=share, members=tuple(members), **keys)


def grid_event(match, bay):
    frequency_hz = 60 + match.rng.choice((-1, 1)) * match.rng.uniform(0.15, 0.3)
    for each in match.bays:
        each.plant.frequency_hz = frequency_hz
    yield
    for each in match.bays:
        each.plant.frequency_hz = 60


def redispatch(match, bay):
    bay.desk.dispatch(bay.desk.unit.place_mw(match.rng.random()))
    yield


_OF_A_UNIT = (
    *(mishaps.stop, mishaps.stop, mishaps.local, mishaps.runback, mishaps.hold),
    *(mishaps.inhibit, mishaps.bad_reading, mishaps.lost_modbus),
)
_OF_THE_PLANT = (grid_event, grid_event, mishaps.lost_signal, mishaps.agc_off)


def draw_plant_case(seed):
    rng = random.Random(seed)
    size_mw, share = rng.choice((0.2, 20, 300)), rng.uniform(0.2, 0.8)
    kinds = ["generator", *rng.choices(("generator", "generator", "battery"), k=rng.randint(1, 3))]
    members = [
        Member(
            id=f"u{number}",
            kind=kind,
            high_mw=size_mw * rng.choice((1, 2, 4)),
            ramp_share_per_min=rng.choice((2, 6) if kind == "battery" else (0.3, 1)),
            governor="plant" if kind == "generator" else "none",
            status_points=_POINTS,
            start_share=share,
        )
        for number, kind in enumerate(kinds, 1)
    ]

    def draw(kinds, count, spans_s=(8, 30, 100, 140), units=1):
        return [
            Mishap(kind, rng.randrange(20, 340), rng.choice(spans_s), rng.randrange(units))
            for kind in rng.choices(kinds, k=count)
        ]

    script = [
        *draw(_OF_A_UNIT, rng.randint(2, 4), units=len(members)),
        *draw(_OF_THE_PLANT, rng.randint(1, 2)),
        *draw(mishaps.RESTARTS, 2, (0, 4, 8, 24)),
        *draw([redispatch], 2),
    ]
    return make_plant(members, form=rng.choice(("setpoint", "regulation"))), script


class PlantMatch(Match):
    """The bays share one desk. The first has the ISO's wire."""

    def install_plant(self, whole, gateway_keys="", tables=""):
        first, *rest = whole.members
        self.install([replace(first, head=whole.plant_table()), *rest], gateway_keys, tables)
        desk = iso.Desk(whole, self.rng)
        for bay in self.bays:
            bay.desk = desk

    def _send(self, bay):
        return super()._send(bay) if bay is self.bays[0] else {}

    def plant_moments(self):
        """The total, with what was read and signed of the plant."""
        traces = wires.signed_traces(self.folder / "state")
        assert list(traces) == ["works"], "a unit of a plant is recorded, and would be paid"
        signed = wires.signed_values(traces["works"])
        sums = ("register_mw", "meter_mw", "driven_mw", "response_mw")
        return [
            replace(
                parts[0],
                **{name: sum(getattr(part, name) for part in parts) for name in sums},
                is_held=False,
                # A device that was silent is not asked again at once.
                is_reachable=all(part.is_reachable and part.is_vouched for part in parts),
                is_vouched=all(part.is_vouched for part in parts),
                signed=signed.get(parts[0].utc_s + 2),
            )
            for parts in zip(*(bay.moments for bay in self.bays), strict=True)
        ]


def play_plant(whole, script, seed=0, runtime="cpython", gateway=todays_gateway, length_s=LENGTH_S):
    """The moments of the plant, and those of each unit."""
    with (
        tempfile.TemporaryDirectory(prefix="referee-") as folder,
        PlantMatch(folder, seed, runtime, gateway) as match,
    ):
        match.install_plant(whole, "batch_seconds = 300")
        match.start_gateway()
        director = Director(match, script, unseen=[redispatch])
        while match.elapsed_s < length_s or not director.is_done:
            director.direct()
            match.step()
        match.stop_gateway()
        return match.plant_moments(), [bay.moments for bay in match.bays]
