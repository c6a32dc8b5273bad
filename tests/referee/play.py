"""One case, from its seed to its findings."""

import random
import tempfile

from referee import wires
from referee.case import add_later_features, draw_unit
from referee.match import Match, todays_gateway
from referee.mishaps import LENGTH_S, Director, draw_later_troubles, draw_script


def draw_case(seed, for_release_1=False):
    rng = random.Random(seed)
    unit, script = draw_unit(rng), draw_script(rng)
    if for_release_1:
        return unit, script
    return add_later_features(unit, rng), script + draw_later_troubles(rng)


def play(unit, script, seed=0, runtime="cpython", gateway=todays_gateway, length_s=LENGTH_S):
    """The moments of the unit, and what each run of the gateway logged."""
    with (
        tempfile.TemporaryDirectory(prefix="referee-") as folder,
        Match(folder, seed, runtime, gateway) as match,
    ):
        match.install([unit], "batch_seconds = 300")  # signing is slow on MicroPython
        match.start_gateway()
        director = Director(match, script)
        while match.elapsed_s < length_s or not director.is_done:
            director.direct()
            match.step()
        match.stop_gateway()
        match.note_signed(wires.signed_traces(match.folder / "state"))
        logs = [log.read_text() for log in sorted(match.folder.glob("gateway-*.log"))]
    return match.bays[0].moments, logs
