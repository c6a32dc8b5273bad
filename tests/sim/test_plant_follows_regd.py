"""A steam unit, a hydro unit and a battery follow RegD as one plant, and one of them trips."""

import numpy as np
import pytest

from setwatt.journal import Journal
from setwatt.unit.plant import Plant
from setwatt_host.readers.signals import read_signal
from setwatt_host.sim.iso import generated_signal
from setwatt_host.sim.plants import MODELS, make_plant
from setwatt_host.sim.rig import VirtualClock
from setwatt_host.site.load import load_site
from support.needs import shared
from support.sites import dnp3_table, write_site

# By model: the limits, and the output at the start, in MW.
UNITS = {"steam": (20, 120, 40), "hydro": (10, 90, 35), "battery": (-12, 12, 0)}
RATES = {name: MODELS[name].ramp_mw_per_min / 60 for name in UNITS}
BASEPOINT_MW, ASSIGNED_MW = 75, 6
LENGTH_S, TRIP_S = 2400, 1200
COMMAND_TOLERANCE_MW = 0.05
OUTPUT_TOLERANCE_MW = 1.9  # 1 % of the plant's range
PLANT = f"""
[[plant]]
id = "works"
rules = "pjm-2015"
low_mw = 10
high_mw = 200
basepoint_mw = {BASEPOINT_MW}
regulation_mw = {ASSIGNED_MW}
ramp_mw_per_min = 98
"""
UNIT = """
[[unit]]
id = "{name}"
plant = "works"
low_mw = {low}
high_mw = {high}
ramp_mw_per_min = {model.ramp_mw_per_min}
deadband_mw = {model.deadband_mw}
storage = {storage}
[unit.modbus]
tcp = "127.0.0.1:9"
device = {high}
[unit.modbus.points]
actual = {{ table = "holding", address = 0, type = "float32" }}
breaker = {{ table = "holding", address = 2, bit = 0 }}
setpoint = {{ table = "holding", address = 10, type = "float32" }}
"""


def real_signal():
    return read_signal(shared("data/pjm/regd_2020-07-22.csv")).values[14 * 1800 :]


def play(folder, signal, tripping):
    """Each second: the setpoint, each running unit's register, and the true total."""
    tables = [
        UNIT.format(name=n, low=low, high=high, model=MODELS[n], storage=str(low < 0).lower())
        for n, (low, high, _) in UNITS.items()
    ]
    site = load_site(write_site(folder, dnp3_table(9) + PLANT + "".join(tables)))
    clock = VirtualClock(1_767_225_600_000)
    plant = Plant(site.compile()["units"][0], clock, Journal(clock))
    models = {name: make_plant(name, mw) for name, (_, _, mw) in UNITS.items()}
    asked_mw, registers_mw, totals_mw = [], {name: [] for name in UNITS}, []
    for second in range(LENGTH_S):
        total_mw = 0
        for unit, model in zip(plant.members, models.values(), strict=True):
            runs = unit.id != tripping or second < TRIP_S
            metered_mw = model.step(registers_mw[unit.id][-1] if second else None, 1) * runs
            unit.observe({"actual": round(1000 * metered_mw), "breaker": int(runs)})
            total_mw += model.output_mw * runs
        regulation_kw = round(1000 * ASSIGNED_MW * signal[second // 2])
        plant.order("dnp3", {"regulation": regulation_kw})
        assert plant.value("on_control") and abs(plant.value("actual") / 1000 - total_mw) < 0.4
        for unit in plant.members:
            registers_mw[unit.id].append((unit.controller.command_kw or 0) / 1000)
        asked_mw.append(BASEPOINT_MW + regulation_kw / 1000)
        totals_mw.append(total_mw)
        clock.time_ms += 1000
    return (
        np.array(asked_mw),
        {n: np.array(v) for n, v in registers_mw.items()},
        np.array(totals_mw),
    )


def soonest_s(asked_mw, registers_mw, others):
    """When the others could first meet the setpoint, each at its full rate up to its limit."""
    for second in range(TRIP_S, LENGTH_S):
        most_mw = sum(
            min(registers_mw[n][TRIP_S - 1] + RATES[n] * (second - TRIP_S + 1), UNITS[n][1])
            for n in others
        )
        if most_mw >= asked_mw[second] - COMMAND_TOLERANCE_MW:
            return second - TRIP_S
    raise AssertionError("the others are too small")


@pytest.mark.parametrize("tripping", ["hydro", "steam"])
@pytest.mark.parametrize("source", ["generated", "real"])
def test_after_a_trip_the_total_is_back_as_fast_as_the_ramps_allow(tmp_path, source, tripping):
    signal = real_signal() if source == "real" else generated_signal(1, seed=1, rate_per_min=4)
    asked_mw, registers_mw, totals_mw = play(tmp_path, signal, tripping)
    others = [name for name in UNITS if name != tripping]
    for name in others:
        low_mw, high_mw, _ = UNITS[name]
        assert low_mw <= registers_mw[name].min() and registers_mw[name].max() <= high_mw
        assert np.abs(np.diff(registers_mw[name])).max() <= RATES[name] + 0.001
    errors_mw = np.abs(sum(registers_mw.values()) - asked_mw)
    assert errors_mw[TRIP_S] > 10
    soonest = soonest_s(asked_mw, registers_mw, others)
    took_s = np.argmax(errors_mw[TRIP_S:] <= COMMAND_TOLERANCE_MW)
    assert 0 < took_s <= soonest
    # The units' own dead times and lags come on top.
    lag_s = max(MODELS[name].dead_time_s + 3 * MODELS[name].lag_s for name in others)
    output_s = np.argmax(totals_mw[TRIP_S:] >= asked_mw[TRIP_S:] - OUTPUT_TOLERANCE_MW)
    assert 0 < output_s <= soonest + lag_s
    means_mw = []
    for span in (slice(10, TRIP_S), slice(TRIP_S + soonest + round(2 * lag_s), LENGTH_S)):
        assert errors_mw[span].mean() < COMMAND_TOLERANCE_MW
        means_mw.append(np.abs(totals_mw - asked_mw)[span].mean())
        assert means_mw[-1] < np.abs(asked_mw - BASEPOINT_MW)[span].mean() / 2
    print(
        f"lost {registers_mw[tripping][TRIP_S - 1]:.1f} MW; soonest {soonest} s, commands "
        f"{took_s} s, output {output_s} s; mean error {means_mw[0]:.2f}, then {means_mw[1]:.2f} MW"
    )
