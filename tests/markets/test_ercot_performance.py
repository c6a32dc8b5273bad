"""GREDP, ESREDP and the monthly report, against figures worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from setwatt_host.markets import Options, Remark, score
from support.commands import setwatt, setwatt_json
from support.ercot import GOVERNOR, START_S, awards_file, saved, unit
from support.markets import table, unix

OPTIONS = Options(high_mw=200, droop=0.05, governor_deadband_hz=0.017)
LIMITS = ["--limit-percent", 8, "--limit-mw", 6]


def first(trace, **options):
    return score(trace, "ercot", replace(OPTIONS, **options)).intervals[0]


def scored(folder, trace, *flags):
    return setwatt_json("score", saved(folder, trace), "--rules", "ercot", *GOVERNOR, *flags)


def each_five_minutes(values):
    return lambda t: np.array(values, dtype=float)[t // 300]


def test_the_check_value_from_the_command_line(tmp_path):
    result = scored(tmp_path, unit(100, 105, 59.95))
    assert len(result["intervals"]) == 3
    interval = result["intervals"][0]
    assert interval["start"] == "2026-06-01T00:00:00-05:00"
    figures = [interval[name] for name in ("aepfr_mw", "gredp_mw", "gredp_percent")]
    assert figures == pytest.approx([2.2125, 2.7875, 2.7875], abs=5e-5)
    assert all(mark in result["caveat"] for mark in ("source", "second-hand", "reconstructed"))


@pytest.mark.parametrize(
    ("frequency", "options", "aepfr_mw"),
    [
        (60.05, {}, -0.033 / 2.983 * 200),
        (60.017, {}, 0),
        (59.983, {}, 0),
        (59.95, {"low_mw": 40}, 0.033 / 2.983 * 200),
        (59.95, {"low_mw": -100, "storage": True}, 0.033 / 2.983 * 300),
        (59.95, {"droop": 0.0578, "responsive_mw": 150}, 0.033 / 3.451 * 150),
        # The deadband applies to each reading, and not to their mean.
        (lambda t: np.where(t < 60, 59.95, 60.01), {}, 0.033 / 2.983 * 200 / 5),
    ],
)
def test_the_governors_estimated_response(frequency, options, aepfr_mw):
    figures = first(unit(100, 100, frequency), **options).details
    assert (figures["aepfr_mw"], figures["gredp_mw"]) == pytest.approx((aepfr_mw, abs(aepfr_mw)))


def test_errors_that_cancel_within_five_minutes_are_no_error():
    assert first(unit(100, lambda t: 100 + 20 * (t // 4 % 3 - 1))).details["gredp_mw"] == 0


def test_a_charging_store_has_a_positive_percentage_and_one_at_rest_has_none():
    charging, resting = (first(unit(mw, mw - 6), storage=True, low_mw=-200) for mw in (-50, 0))
    assert (charging.details["gredp_percent"], charging.score) == (12, 0.5)
    assert (resting.details["gredp_mw"], resting.details["gredp_percent"]) == (6, None)


@pytest.mark.parametrize("missing", [np.nan, 0, 50])
def test_a_missing_or_dead_frequency_is_not_taken_for_60_hz(missing):
    trace = unit(100, 105, lambda t: np.where(t < 240, 59.95, missing))
    partial, unread, _ = score(trace, "ercot", OPTIONS).intervals
    assert (partial.coverage, partial.details["aepfr_mw"]) == pytest.approx((0.8, 2.2125), abs=1e-4)
    assert (unread.details["gredp_mw"], unread.remarks) == (None, (Remark.NO_DATA,))


@pytest.mark.parametrize(
    ("frequency", "flags", "words"),
    [
        (60, GOVERNOR[:2], "Add --droop (0.05 for 5 %), --governor-deadband-hz."),
        (60, GOVERNOR[2:], "Add --high-mw."),
        (60, [*GOVERNOR, "--storage"], "Add --low-mw."),
        (60, [*GOVERNOR, "--droop", 5], "Write 5 % as 0.05"),
        (60, [*GOVERNOR, "--governor-deadband-hz", 17], "Write 17 mHz as 0.017"),
        (60, [*GOVERNOR, "--limit-mw", 8], "Give both"),
        (None, GOVERNOR, "--column frequency_hz=HEADING"),
    ],
)
def test_what_ercot_does_not_give_has_no_default(tmp_path, frequency, flags, words):
    path = saved(tmp_path, unit(100, 100, frequency))
    assert words in setwatt("score", path, "--rules", "ercot", *flags, status=2).stderr


def test_the_bands_hold_their_edges_for_all_intervals_and_for_those_with_an_award(tmp_path):
    trace = unit(50, each_five_minutes([51.2, 51.25, 52.5, 47.5, 55, 55.1]), seconds=1800)
    awards = awards_file(tmp_path, "2026-06-01 00:00,reg_up,0,0", "2026-06-01 00:20,reg_up,0,5")
    result = scored(tmp_path, trace, "--awards", awards)
    assert [list(row.values())[1:] for row in result["bands"]] == [
        ["all", "%", 6, 1 / 6, 3 / 6, 2 / 6],
        ["all", "MW", 6, 2 / 6, 3 / 6, 1 / 6],
        ["regulating", "%", 2, 0, 0, 1],
        ["regulating", "MW", 2, 0, 0.5, 0.5],
    ]
    assert (result["months"][0]["failed"], result["months"][0]["verdict"]) == (None, None)
    assert any("cannot show ONTEST" in note for note in result["notes"])


def test_an_interval_passes_if_it_is_under_either_limit(tmp_path):
    setpoints, outputs = [200, 200, 50, 50, 0, 0], [215.9, 216, 55.9, 56, 5.9, 6]
    trace = unit(each_five_minutes(setpoints), each_five_minutes(outputs), seconds=1800)
    (month,) = scored(tmp_path, trace, *LIMITS)["months"]
    assert (month["failed"], month["passed_share"], month["verdict"]) == (3, 0.5, "fail so far")


@pytest.mark.parametrize(
    ("failed", "unread", "verdict"),
    [(1296, 0, "pass"), (1297, 0, "fail"), (1000, 296, "pass"), (1000, 297, "pass so far")],
)
def test_a_month_needs_85_percent_and_unread_time_is_no_pass(failed, unread, verdict):
    outputs = [120] * failed + [np.nan] * unread + [100] * (8640 - failed - unread)
    trace = unit(100, each_five_minutes(outputs), seconds=30 * 86_400)
    options = replace(OPTIONS, limit_percent=8, limit_mw=8)
    (month,) = score(trace, "ercot", options).summaries[0].rows
    assert (month["intervals"], month["unread"], month["verdict"]) == (8640, unread, verdict)


def test_months_are_central_and_have_their_changes_of_the_clocks(tmp_path):
    trace = unit(100, 100, start_s=unix("2026-10-31T23:50-05:00"))
    months = [(m["month"], m["counted"], m["intervals"]) for m in scored(tmp_path, trace)["months"]]
    assert months == [("2026-10", 2, 31 * 288), ("2026-11", 1, 30 * 288 + 12)]


def test_conditions_and_a_set_point_under_the_low_limit_are_not_counted(tmp_path):
    trace = unit(lambda t: np.where(t < 300, 30, 100), 120, seconds=3600)
    conditions = table(
        tmp_path,
        "conditions.csv",
        "start,end,condition",
        "2026-06-01 00:06,2026-06-01 00:07,ONTEST",
        "2026-06-01 00:15,,Forced outage",
        "2026-06-01 00:40,2026-06-01 00:45,ECRS deployed",
        "2026-06-01 00:30,2026-06-01 00:50,EEA",
        "2026-06-01 00:40,2026-06-01 01:00,EEA",
    )
    result = scored(tmp_path, trace, "--low-mw", 40, "--conditions", conditions, *LIMITS)
    assert [i["counted"] for i in result["intervals"]] == [0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    assert [(a["failed"], a["verdict"]) for a in result["alerts"]] == [(3, "pass"), (4, "fail")]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2026-06-01 00:06,2026-06-01 00:07,lunch", "'lunch' is no condition. Write one of"),
        ("2026-06-01 00:06,2026-06-01 00:06,ontest", "is not after its start"),
        ("2026-06-01 00:06,,ontest", "line 2, column 'end': '' is empty"),
    ],
)
def test_a_mistake_among_the_conditions_is_named(tmp_path, row, words):
    flags = ["--conditions", table(tmp_path, "c.csv", "start,end,condition", row), *GOVERNOR]
    path = saved(tmp_path, unit(100, 100))
    assert words in setwatt("score", path, "--rules", "ercot", *flags, status=2).stderr


def test_a_historians_times_and_the_selection_are_central(tmp_path):
    rows = [f"6/1/2026 00:{t // 60:02}:{t % 60:02},100,101,60" for t in range(0, 900, 4)]
    path = table(tmp_path, "pi.csv", "Time,UDSP,Net MW,Frequency", *rows)
    flags = [*GOVERNOR, "--from", "2026-06-01 00:05"]
    result = setwatt_json("score", path, "--rules", "ercot", *flags)
    assert [unix(i["start"]) for i in result["intervals"]] == [START_S + 300, START_S + 600]
