"""What befalls a unit. Each is a generator: it breaks something, yields, and mends it."""

from typing import NamedTuple

from referee import iso
from referee.case import STEP_S

# A gateway spares its flash, so an order that is younger than this may go with a power cut.
ORDER_IS_SAFE_S = 8
LENGTH_S = 540


def restart(match, bay):
    match.stop_gateway()
    yield
    match.start_gateway()


def power_cut(match, bay):
    match.wait_until_idle()
    match.stop_gateway(is_killed=True)
    yield
    match.start_gateway()


def _condition(bay, name, place_mw):
    bay.plant.condition, bay.plant.condition_mw = name, place_mw
    yield
    bay.plant.condition = None


def local(match, bay):
    yield from _condition(bay, "local", bay.unit.place_mw(match.rng.random()))


def runback(match, bay):
    unit = bay.unit
    yield from _condition(bay, "runback", unit.place_mw(0.5 if unit.is_storage else 0.05))


def stop(match, bay):
    yield from _condition(bay, "stopped", 0)
    bay.plant.driven_mw = 0 if bay.unit.is_storage else bay.unit.place_mw(0)


def frequency_event(match, bay):
    bay.plant.frequency_hz = 60 + match.rng.choice((-1, -1, 1)) * match.rng.uniform(0.15, 0.3)
    yield
    bay.plant.frequency_hz = 60


def _fault(bay, point, fault):
    bay.plant.faults[point] = fault
    yield
    del bay.plant.faults[point]


def frozen_meter(match, bay):
    yield from _fault(bay, "actual", "frozen")


def bad_reading(match, bay):
    points = ["actual", "actual", "frequency", *["state_of_charge"] * bay.unit.is_storage]
    yield from _fault(bay, match.rng.choice(points), match.rng.choice(("no value", "implausible")))


def inhibit(match, bay):
    points = [name for name in bay.unit.status_points if name.endswith("inhibit")]
    bay.plant.inhibit = match.rng.choice(points or [None])
    yield
    bay.plant.inhibit = None


def stalled_controller(match, bay):
    """Without a heartbeat of its own, that would be a frozen meter and lying status points."""
    bay.plant.is_stalled = "controller_heartbeat" in bay.unit.status_points
    yield
    bay.plant.is_stalled = False


def lost_modbus(match, bay):
    match.bus.unreachable.add(bay.device)
    yield
    match.bus.unreachable.remove(bay.device)


def lost_signal(match, bay):
    bay.desk.is_sending = False
    yield
    bay.desk.is_sending = True


def lost_dnp3(match, bay):
    match.is_dnp3_up = False
    yield
    match.is_dnp3_up = True


def hold(match, bay):
    match.type_at_console(f"hold {bay.unit.id}")
    bay.is_held = True
    yield
    match.type_at_console(f"release {bay.unit.id}")
    bay.is_held = False


def _state(bay, state):
    bay.desk.order_state(state)
    yield
    bay.desk.order_state(iso.ACTIVE)


def agc_off(match, bay):
    yield from _state(bay, match.rng.choice((iso.OFF, iso.OFF, iso.TEST)))


def agc_suspended(match, bay):
    yield from _state(bay, match.rng.choice((iso.SUSPENDED, iso.TRIPPED)))


def no_regulation(match, bay):
    if bay.unit.basepoint_from in ("iso", "both"):
        bay.desk.pending["regulate"] = 0
        yield
        bay.desk.pending["regulate"] = 1


def dispatch(match, bay):
    """A new basepoint, and then another with a new assignment, perhaps while the first ramps."""
    bay.desk.dispatch(bay.unit.place_mw(match.rng.random()))
    yield
    bay.desk.dispatch(bay.unit.place_mw(match.rng.random()))
    bay.desk.pending["assignment"] = round(bay.unit.assignment_mw * match.rng.uniform(0.8, 1), 3)


RESTARTS = (restart, power_cut)
# Those in one group cannot befall a unit at once.
GROUPS = (
    RESTARTS,
    (local, runback, stop),
    (frequency_event,),
    (frozen_meter, bad_reading, stalled_controller),
    (inhibit,),
    (lost_modbus,),
    (lost_signal, lost_dnp3),
    (hold, agc_off, agc_suspended, no_regulation),
    (dispatch,),
)
LATER_TROUBLES = (inhibit, stalled_controller)
TROUBLES = tuple(kind for group in GROUPS[1:-1] for kind in group if kind not in LATER_TROUBLES)


class Mishap(NamedTuple):
    kind: object
    at_s: int
    for_s: int
    unit_index: int = 0

    def __repr__(self):
        return f"{self.kind.__name__} at {self.at_s} s for {self.for_s} s"


def draw_script(rng):
    """Half of the restarts are aimed into other trouble, and the end is left calm."""
    script = [
        Mishap(rng.choice(TROUBLES), rng.randrange(20, 340), rng.choice((8, 30, 100, 140)))
        for _ in range(rng.randint(2, 5))
    ]
    aim = rng.choice(script)
    for at_s in (aim.at_s + rng.randrange(aim.for_s), rng.randrange(20, 500)):
        script.append(Mishap(rng.choice(RESTARTS), at_s, rng.choice((0, 4, 8, 24))))
    script += [Mishap(dispatch, rng.randrange(8, 400), rng.choice((4, 40, 100))) for _ in range(2)]
    return sorted(script, key=lambda mishap: mishap.at_s)


def draw_later_troubles(rng):
    return [
        Mishap(kind, rng.randrange(20, 340), rng.choice((8, 30, 100)))
        for kind in LATER_TROUBLES
        if rng.random() < 0.6
    ]


class Director:
    """Begins and ends mishaps: each on time, or as soon after as it can happen."""

    def __init__(self, match, script, unseen=(), power_cuts=(power_cut,)):
        """The kinds in `unseen` happen beyond the gateway's wires, and so excuse nothing."""
        self._match = match
        self._power_cuts = power_cuts
        self._restarts = (restart, *power_cuts)
        self._no_excuse = {*self._restarts, dispatch, *unseen}
        self._waiting = sorted(script, key=lambda mishap: -mishap.at_s)
        self._due = []
        self._under_way = {}

    @property
    def is_done(self):
        return not (self._waiting or self._due or self._under_way)

    def direct(self):
        now_s = self._match.elapsed_s
        while self._waiting and self._waiting[-1].at_s <= now_s:
            self._due.append(self._waiting.pop())
        for mishap in list(self._due):
            if self._group(mishap) not in self._under_way and self._can_happen(mishap.kind):
                self._due.remove(mishap)
                self._begin(mishap)
        for group, (end_s, mishap, steps) in list(self._under_way.items()):
            if end_s <= now_s and (mishap.kind is not hold or self._match.process):
                del self._under_way[group]
                self._end(mishap, steps)

    def _can_happen(self, kind):
        match = self._match
        if kind in self._power_cuts:
            return all(bay.desk.standing_age_s >= ORDER_IS_SAFE_S - STEP_S for bay in match.bays)
        return kind is not hold or match.process

    def _begin(self, mishap):
        match = self._match
        steps = mishap.kind(match, match.bays[mishap.unit_index])
        next(steps, None)
        self._under_way[self._group(mishap)] = (match.elapsed_s + mishap.for_s, mishap, steps)
        self._note_troubles()

    def _end(self, mishap, steps):
        next(steps, None)
        self._note_troubles()
        if mishap.kind not in self._no_excuse or (
            mishap.kind in self._restarts and mishap.for_s > 32
        ):
            for bay in self._match.bays:
                bay.desk.rearm()

    def _note_troubles(self):
        kinds = [mishap.kind for _, mishap, _ in self._under_way.values()]
        self._match.troubles = {kind.__name__ for kind in kinds if kind not in self._no_excuse}

    def _group(self, mishap):
        if mishap.kind in self._restarts:
            return RESTARTS
        for group in GROUPS:
            if mishap.kind in group:
                return group, 0 if lost_dnp3 in group else mishap.unit_index
        return mishap.kind
