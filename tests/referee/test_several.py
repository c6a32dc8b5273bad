"""A real gateway with a plant, over its wires."""

from dataclasses import replace

import pytest

from referee import mishaps
from referee.judge_several import judge_plant
from referee.mishaps import Mishap
from referee.several import (
    Member,
    PlantMatch,
    draw_plant_case,
    grid_event,
    make_plant,
    play_plant,
)
from setwatt_host.launch import RUNTIMES
from support.commands import setwatt
from support.micropython import micropython
from support.portable import cases
from support.spools import spooled_trace

GOVERNED = Member(governor="plant", status_points=("online", "remote"))
THREE = make_plant(
    [
        replace(GOVERNED, id="u1", high_mw=160, ramp_share_per_min=0.1),
        replace(GOVERNED, id="u2", high_mw=40),
        replace(GOVERNED, id="u3", high_mw=80, ramp_share_per_min=0.3),
    ]
)


@pytest.mark.parametrize("seed", range(max(cases(1) // 6, 2)))
def test_property_the_referee_finds_nothing_in_a_plant(seed):
    runtime = RUNTIMES[seed % 2]
    if runtime == "micropython":
        micropython()
    whole, script = draw_plant_case(seed)
    findings = judge_plant(whole, *play_plant(whole, script, seed, runtime))
    assert not findings, "\n".join(map(str, [*findings, script]))


@pytest.fixture(scope="module")
def game():
    script = [
        Mishap(grid_event, 20, 40),
        Mishap(mishaps.lost_modbus, 80, 30, 2),
        Mishap(mishaps.stop, 140, 100, 1),
    ]
    return play_plant(THREE, script, length_s=0)


def checks_broken(game, at_s, change):
    """`change` alters a copy of the plant's moment and those of its units, from this time on."""
    moments, *by_unit = [[replace(moment) for moment in each] for each in (game[0], *game[1])]
    for moment, *parts in zip(moments, *by_unit, strict=True):
        if at_s <= moment.time_s < at_s + 40:
            change(moment, parts)
    return {finding.check for finding in judge_plant(THREE, moments, by_unit)}


def test_the_referee_finds_each_wrong_way_to_run_a_plant(game):
    def leaves_the_gap(_, parts):
        for part, own in zip(parts, game[1], strict=True):
            part.register_mw = own[140 // 4 - 1].register_mw

    def undoes_governors(_, parts):
        for part in parts:
            part.register_mw -= part.response_mw

    def guesses_the_total(moment, _):
        moment.read = moment.read | {"actual": moment.meter_mw}

    def jumps(_, parts):
        parts[0].register_mw += 10
        parts[2].register_mw -= 10

    assert not checks_broken(game, 0, lambda *_: None)
    assert "meets_the_setpoint" in checks_broken(game, 140, leaves_the_gap)
    assert "meets_the_setpoint" in checks_broken(game, 20, undoes_governors)
    assert "tells_a_true_total" in checks_broken(game, 80, guesses_the_total)
    assert "moves_no_unit_abruptly" in checks_broken(game, 4, jumps)


def test_the_console_shows_a_plant_and_settle_finds_it_alone_in_a_store(tmp_path):
    with PlantMatch(tmp_path, 0, "cpython") as match:
        match.install_plant(THREE)
        match.start_gateway()
        for _ in range(180):
            match.step()
        match.type_at_console("hold u2")
        match.step()
        status, own, points = (
            setwatt("console", match.site_path, "-c", command).stdout
            for command in ("status", "status u2", "points")
        )
        match.stop_gateway()
        total_mw = match.plant_moments()[-1].meter_mw
    assert "works is FOLLOWING" in status and "without u2" in status
    assert "NO: a technician holds the unit" in status and "u2 is NOT FOLLOWING" in own
    assert points.count("holding 100") == 3
    assert spooled_trace(tmp_path).actual_mw[-1] == pytest.approx(total_mw, abs=1)
    store, prices = tmp_path / "telemetry.db", tmp_path / "prices.csv"
    setwatt("verify", store, "--keys", tmp_path / "keys")
    prices.write_text("datetime_beginning_ept,reg_ccp,reg_pcp\n2025-12-31 19:00,24,1\n")
    settle = ("settle", store, "--prices", prices, "--mileage-ratio", 1)
    assert setwatt(*settle).stdout == setwatt(*settle, "--unit", "works").stdout
    assert "works" in setwatt(*settle, "--unit", "u1", status=2).stderr
