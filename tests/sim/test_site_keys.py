import re

import pytest
from pydantic import ValidationError

from setwatt_host.site.control import ControlKeys
from support.portable.control import control_settings

UNIT = {"low_mw": 40, "high_mw": 160, "regulation_mw": 10, "ramp_mw_per_min": 6}


def compiled(**keys):
    return ControlKeys.model_validate(UNIT | keys).control_settings()


def test_the_defaults_are_those_that_the_cores_tests_run_with():
    assert compiled() == control_settings()


def test_whatever_can_draw_power_and_rest_is_left_at_rest_by_default():
    assert compiled(low_mw=-40)["safe_kw"] == compiled(low_mw=0, storage=True)["safe_kw"] == 0
    assert compiled(low_mw=-100, storage=True, forbidden_mw=[[-95, 40]])["safe_kw"] is None


@pytest.mark.parametrize("high_mw", [0.1, 2, 160, 1300])
def test_every_default_in_mw_is_in_proportion_to_the_unit(high_mw):
    size = {"low_mw": 0, "high_mw": high_mw, "regulation_mw": 0, "ramp_mw_per_min": high_mw}
    settings = compiled(**size, deadband_mw=high_mw / 50, trim_gain=1, initial_step=True)
    assert settings["follow_tolerance_kw"] == settings["trim"]["limit_kw"] == 50 * high_mw
    assert 0 < settings["initial_step"]["margin_kw"] < settings["deadband_kw"]


def test_the_initial_step_is_held_for_deadband_over_rate():
    step = compiled(deadband_mw=0.5, initial_step=True)["initial_step"]
    assert step == {"margin_kw": 100, "small_kw": 1000, "still_kw": 125, "hold_ms": 5000}


def test_regions_and_charge_limits_reach_the_firmware_in_order_and_in_integers():
    settings = compiled(
        low_mw=-40, storage=True, min_charge_percent=7.5, forbidden_mw=[[90, 95.5], [-20, -5]]
    )
    assert settings["forbidden_kw"] == [[-20_000, -5000], [90_000, 95_500]]
    assert settings["charge_permille"] == [75, 1000]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"low_mw": 170}, "low_mw (170) is not below high_mw (160)"),
        ({"source": "modbus"}, 'use "dnp3", "mqtt"'),
        ({"source": ["dnp3", "dnp3"]}, "order of priority"),
        ({"source": []}, "order of priority"),
        ({"ramp_mw_per_min": 0}, "0.001"),
        ({"basepoint_mw": 20}, "use 40 to 160"),
        ({"regulation_mw": 10_000}, "use at most 120"),
        ({"emergency_ramp_mw_per_min": 5}, "use 6 or more"),
        ({"windup_removal": True}, "set emergency_ramp_mw_per_min above 6"),
        ({"initial_step": True}, "set deadband_mw"),
        ({"initial_step": True, "deadband_mw": 1, "initial_step_margin_mw": 2}, "less than 2"),
        ({"governor_mw_per_hz": 30}, "use -30"),
        ({"forbidden_mw": [[90, 80]]}, "as [low, high]"),
        ({"forbidden_mw": [[80]]}, "as [low, high]"),
        ({"forbidden_mw": [[80, 90], [90, 95]]}, "join them"),
        ({"min_charge_percent": 10}, "set storage = true"),
        ({"low_mw": -40, "storage": True, "min_charge_percent": 97}, "at least 5 below"),
        ({"safe_state": "rest"}, 'use "hold", "local", or the MW'),
        ({"safe_state": True}, 'use "hold", "local", or the MW'),
        ({"safe_state": 0}, "use 40 to 160"),
        ({"safe_state": float("nan")}, "use 40 to 160"),
        ({"safe_state": 85, "forbidden_mw": [[80, 90]]}, "outside forbidden_mw"),
        ({"low_mw": -40, "storage": True, "safe_state": "hold"}, "must be at rest"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_mend(keys, words):
    with pytest.raises(ValidationError, match=re.escape(words)):
        compiled(**keys)


@pytest.mark.parametrize(
    ("keys", "point"), [({"low_mw": -40}, "heartbeat"), ({"trim_gain": 1}, "frequency")]
)
def test_a_missing_point_that_leaves_a_risk_is_warned_of(keys, point):
    unit = ControlKeys.model_validate(UNIT | keys)
    assert [f"Map a {point} point" in risk for risk in unit.risks([])] == [True]
    assert not list(unit.risks([point]))
