import tomllib
from dataclasses import replace

import numpy as np
import pytest

from setwatt_host.errors import CheckError, InputError
from setwatt_host.readers import read_trace, write_trace
from setwatt_host.sim import rig, units
from setwatt_host.sim.identify import identify
from setwatt_host.sim.iso import generated_signal
from setwatt_host.sim.plants import MODELS
from setwatt_host.sim.tune import tune
from setwatt_host.site.control import ControlKeys
from setwatt_host.trace import Terms
from support.commands import setwatt, setwatt_json
from support.simulations import START_S, parameter_errors, simulated


def generated(plant, hours=1, **options):
    signal = generated_signal(hours, 0, MODELS[plant].ramp_mw_per_min / 10)
    return simulated(plant, signal, 2, **options).trace


@pytest.mark.parametrize("options", ["battery --pass-through", "hydro", "gas", "steam"])
def test_each_models_parameters_are_found_within_a_fifth(options, tmp_path):
    plant, *flags = options.split()
    setwatt("simulate", "--plant", plant, *flags, "--out", tmp_path / "trace.csv")
    estimate = identify(read_trace(tmp_path / "trace.csv"))
    assert max(parameter_errors(plant, estimate)) <= 0.2


def test_a_deadband_that_was_never_met_is_an_upper_bound():
    steps = np.repeat([0, 0.5, -0.5, 0.2, -0.3] * 3, 30)
    estimate = identify(simulated("hydro", steps, 2, pass_through=True).trace)
    assert not estimate.deadband_seen
    assert estimate.dynamics.deadband_mw >= MODELS["hydro"].deadband_mw


def test_a_historians_export_gives_settings_that_load_and_beat_the_record(tmp_path):
    trace = generated("hydro", pass_through=True)
    actual_mw = trace.actual_mw - 0.1
    actual_mw[1::50] = np.nan
    export = tmp_path / "export.csv"
    write_trace(replace(trace, actual_mw=actual_mw, command_mw=None, on_control=None), export)

    output = setwatt("tune", export).stdout

    settings = tomllib.loads("\n".join(line for line in output.splitlines() if " = " in line))
    keys = ControlKeys.model_validate(
        {"low_mw": 40, "high_mw": 160, "ramp_mw_per_min": 30} | settings
    )
    assert keys.deadband_mw == pytest.approx(0.3, rel=0.2)
    assert keys.trim_gain > 0
    recorded, _, tuned = (
        float(line.split()[-2]) for line in output.splitlines() if line.startswith(("As", "Model"))
    )
    assert tuned > recorded + 0.01


def test_a_ramp_that_was_never_needed_is_a_lower_bound_and_no_score_is_invented(tmp_path):
    trace = simulated("battery", np.sin(np.arange(450) / 50), 2).trace
    export = tmp_path / "export.csv"
    write_trace(replace(trace, assigned_mw=np.full(450, np.nan)), export)
    result = setwatt_json("tune", export)
    assert not result["ramp_reached"]
    assert result["ramp_mw_per_min"] < 60
    assert result["trial"] is None


def test_a_unit_that_ignores_its_setpoint_gets_no_settings():
    trace = generated("gas", hours=0.25)
    with pytest.raises(CheckError, match="does not follow"):
        tune(replace(trace, actual_mw=np.full(len(trace), 100.0)))


def test_a_trace_with_nothing_to_learn_from_is_refused():
    steady = simulated("gas", np.zeros(500), 2, pass_through=True).trace
    with pytest.raises(InputError, match="when it was regulating"):
        identify(steady)
    with pytest.raises(InputError, match="covers 10 minutes"):
        identify(steady.window(START_S, START_S + 600))


def test_no_rate_or_operating_limit_is_among_the_settings_to_paste(tmp_path):
    # The gateway is the only limiter here, so the trace says nothing of the unit's own rate.
    keys = units.unit_keys("hydro", {"ramp_mw_per_min": 5})
    schedule = units.schedule_for(keys, generated_signal(0.5, 0, 3), 2, START_S)
    trace = rig.follow(schedule, keys, units.plant_for("hydro", schedule)).trace
    write_trace(trace, tmp_path / "trace.csv")
    settings = setwatt_json("tune", tmp_path / "trace.csv")["settings"]
    assert "deadband_mw" in settings
    assert not [key for key in settings if "ramp" in key or key in ("low_mw", "high_mw")]


def test_only_a_score_that_can_be_tried_on_the_model_is_offered():
    offered = setwatt("tune", "trace.csv", "--rules", "ercot", status=2).stderr
    assert "'pjm-2025'" in offered and "nyiso-reserves" not in offered
    with pytest.raises(InputError, match="cannot be tuned for"):
        tune(generated("hydro"), "nyiso-reserves")


def test_a_unit_whose_own_rules_cannot_be_tuned_for_is_tuned_for_the_default():
    terms = Terms("ercot", 20, 0, 200, droop=0.05, governor_deadband_hz=0.017)
    trial = tune(replace(generated("hydro", pass_through=True), terms=terms)).trial
    assert trial.rules == "pjm-2015" and trial.tuned.score > trial.recorded_score
