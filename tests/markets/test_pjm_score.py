from functools import cache

import numpy as np
import pytest

from setwatt_host.markets import Remark, score
from setwatt_host.readers import write_trace
from setwatt_host.trace_sources import between
from support.commands import setwatt_json
from support.literal_pjm import literal_score
from support.markets import MIDNIGHT_S, gap, trace, wave
from support.needs import shared
from support.portable import cases
from support.portable.metrics import Run, records

PARTS = ("accuracy", "delay", "precision")
# Seconds late, size; then score, accuracy, delay and precision of 01:00 to 02:00.
REFERENCE = [
    (10, 1, [1.0000, 1.0000, 1.0000, 1.0000]),
    (20, 1, [0.9524, 0.9923, 0.9792, 0.8857]),
    (60, 1, [0.8129, 0.9905, 0.8510, 0.5971]),
    (0, 0.5, [0.8411, 1.0000, 1.0000, 0.5233]),
    (0, 0, [0.0000, 0.0000, 0.0000, 0.0000]),
]


@cache
def regd():
    path = shared("data/pjm/regd_2020-07-22.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=1, max_rows=4000)


def parts(interval):
    return [interval.score, *(interval.details[name] for name in PARTS)]


def first_hour(source):
    return score(source, "pjm-2015").intervals[0]


@pytest.mark.parametrize(("late_s", "size", "expected"), REFERENCE)
def test_the_command_gives_the_reference_values_on_real_regd(tmp_path, late_s, size, expected):
    signal = 10 * regd()
    path = tmp_path / "trace.csv"
    write_trace(trace(8000, signal, size * np.roll(signal, late_s // 2)), path)
    hour = setwatt_json("score", path, "--rules", "pjm-2015")["intervals"][1]
    assert [hour[name] for name in ("score", *PARTS)] == pytest.approx(expected, abs=0.0001)
    assert hour["mileage"] == pytest.approx(22.963, abs=0.0005)


@pytest.mark.parametrize(("late_s", "size", "expected"), REFERENCE)
def test_the_gateway_gives_the_reference_values_on_real_regd(late_s, size, expected):
    def kw(late_s, size):
        return lambda t: 100_000 + round(10_000 * size * regd()[(t - late_s) // 2])

    run = Run("pjm-2015").feed(records(4300, kw(0, 1), kw(late_s, size), start_s=3596))
    hour = run.values("pjm-2015")[-1]
    streamed = [hour[f"{name}_ppm"] / 1e6 for name in ("score", *PARTS)]
    assert streamed == pytest.approx(expected, abs=0.0001)
    assert hour["mileage_ppm"] / 1e6 == pytest.approx(22.963, abs=0.001)


def test_property_the_score_is_that_of_the_literal_loops():
    for seed in range(cases(2)):
        rng = np.random.default_rng(seed)
        signal = np.clip(np.cumsum(rng.normal(0, 0.15, 420)), -1, 1).round(4)
        signal[100:170] = signal[100]
        response = (np.roll(signal, rng.integers(0, 20)) * 0.8 + rng.normal(0, 0.05, 420)).round(4)
        hour = first_hour(trace(4200, 10 * signal, 10 * response, period_s=10))
        assert parts(hour) == pytest.approx(literal_score(list(signal), list(response)), abs=1e-6)


@pytest.mark.parametrize(
    ("response_mw", "expected"),
    [(10, [1, 1, 1, 1]), (6, [2.6 / 3, 1, 1, 0.6]), (4, [0.4 / 3, 0, 0, 0.4]), (0, [0, 0, 0, 0])],
)
def test_on_a_pegged_signal_a_response_over_half_away_has_no_accuracy(response_mw, expected):
    assert parts(first_hour(trace(4200, 10, response_mw))) == pytest.approx(expected)


def test_on_a_flat_signal_accuracy_falls_by_the_slope_per_window():
    # 0.6 MW in 3000 s is 0.006 of the assignment in a window.
    assert first_hour(trace(4200, 5, lambda t: 5 + t / 5000)).details["accuracy"] == pytest.approx(
        0.994
    )


def test_a_steady_unit_has_no_correlation_however_its_decimals_are_stored():
    def basepoint(t):
        return 100 + (t // 30) * 0.1

    source = trace(
        4200, lambda t: basepoint(t) - 100 + wave(t), lambda t: basepoint(t) - 99.999,
        basepoint_mw=basepoint, assigned_mw=16.0,
    )  # fmt: skip
    assert parts(first_hour(source))[1:3] == [0, 0]


def test_a_trace_of_whole_hours_scores_its_last_hour_provisionally():
    first, last = score(trace(7200, wave), "pjm-2015").intervals
    assert (first.remarks, first.details["windows"]) == ((), 360)
    assert (last.remarks, last.details["windows"]) == ((Remark.PROVISIONAL,), 301)
    assert (last.score, last.coverage) == (pytest.approx(1), 1)


def test_a_gap_is_reported_and_neither_filled_nor_scored():
    scores = score(trace(3 * 3600 + 600, wave, gap(wave, 2700, 7200)), "pjm-2015")
    partial, empty, whole, _ = scores.intervals
    assert (partial.coverage, partial.remarks) == (0.75, (Remark.PARTIAL,))
    assert (partial.score, partial.mw) == (pytest.approx(1), 10)
    assert (empty.score, empty.mw, empty.mileage, empty.coverage) == (None, None, None, 0)
    assert whole.coverage == 1
    assert any(note.startswith("No data (1 of 4 intervals)") for note in scores.notes)


def test_a_score_that_rests_on_few_windows_says_so():
    hour = first_hour(trace(4200, wave, lambda t: np.where(t % 700 == 0, np.nan, wave(t))))
    assert hour.coverage > 0.99
    assert hour.remarks == (Remark.PARTIAL, Remark.FEW_WINDOWS)


def test_under_ten_minutes_of_readings_give_no_score():
    hour = first_hour(trace(580, wave))
    assert (hour.score, hour.details["precision"]) == (None, 1)
    assert Remark.NO_SCORE in hour.remarks


def test_an_hour_without_an_assignment_is_covered_but_has_no_score():
    hour = first_hour(trace(3600, np.nan, assigned_mw=0.0))
    assert (hour.score, hour.mw, hour.coverage, hour.remarks) == (None, 0, 1, (Remark.UNASSIGNED,))


@pytest.mark.parametrize("period_s", range(1, 11))
def test_any_period_and_start_is_scored_on_the_markets_hours(period_s):
    source = trace(9000, wave, lambda t: wave(t) / 2, start_s=MIDNIGHT_S - 1001, period_s=period_s)
    hour = score(source, "pjm-2015").intervals[1]
    assert (hour.start_s, hour.end_s, hour.coverage) == (MIDNIGHT_S, MIDNIGHT_S + 3600, 1)
    # Precision is 0.5, and 0.03 more: while the signal grows, the response 10 s later is nearer.
    assert hour.score == pytest.approx(2.53 / 3, abs=0.005)
    assert hour.mileage == pytest.approx(24, rel=0.03)


def test_a_selection_is_scored_as_within_the_whole():
    source = trace(3 * 3600, wave, lambda t: wave(t - 44))
    (selected,) = score(between(source, MIDNIGHT_S + 3600, MIDNIGHT_S + 7200), "pjm-2015").intervals
    assert parts(selected) == pytest.approx(parts(score(source, "pjm-2015").intervals[1]))
    assert selected.remarks == ()


def test_the_2025_score_is_precision_by_the_half_hour():
    # 1 − 0.2 ÷ (0.5 × 0.6 + 0.5); then 1 − 1.6 ÷ 0.8, which stops at 0.
    scores = score(trace(3600, 6, lambda t: np.where(t < 1800, 4, -10)), "pjm-2025")
    assert [half.score for half in scores.intervals] == [pytest.approx(0.75), 0]
    assert "RegUp and RegDown" in scores.caveat
