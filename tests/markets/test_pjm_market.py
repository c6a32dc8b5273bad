from dataclasses import replace
from decimal import Decimal as D

import numpy as np
import pytest

from setwatt_host.markets import Options, Remark, ScoredInterval, settle
from setwatt_host.markets.pjm.clearing import AdjustedOffer, Offer, clear
from setwatt_host.markets.pjm.qualification import Status, passes_tests, qualification
from setwatt_host.trace_sources import between
from support.markets import MIDNIGHT_S, dollars, gap, prices, trace, wave

PRICES = prices(rmccp="20", rmpcp="2")


def test_the_hourly_credit_is_on_the_mean_of_the_five_minute_prices():
    # Score (1 + 1 + 0.7) ÷ 3. RMCCP (11 × 18 + 42) ÷ 12 = 20.
    uneven = prices(rmccp=["18"] * 11 + ["42"], rmpcp="2")
    settlement = settle(trace(3600, 10, 7), "pjm-2015", uneven, Options(mileage_ratio=D(3)))
    (hour,) = settlement.intervals
    assert (hour.mw, hour.score, hour.prices) == (10, D("0.9"), {"rmccp": 20, "rmpcp": 2})
    assert dollars(hour.items) == {"capability_credit": "180.00", "performance_credit": "54.00"}
    assert (settlement.total, settlement.perfect_total) == (234, 260)
    assert settlement.lost_to_performance == 26


@pytest.mark.parametrize(("rega", "ratio"), [("8", 3), ("0", 240)])
def test_the_mileage_ratio_is_over_rega_mileage_of_at_least_a_tenth(rega, ratio):
    with_mileage = prices(3600, rmccp="20", rmpcp="2", rega_mileage=rega)
    hour = settle(trace(7200, wave), "pjm-2015", with_mileage).intervals[1]
    assert hour.details["mileage_ratio"] == ratio
    assert hour.items["performance_credit"] == 10 * ratio * 2


def test_half_an_hour_of_signal_is_set_against_half_an_hour_of_rega():
    with_mileage = prices(3600, rmccp="20", rmpcp="2", rega_mileage="8")
    hour = settle(trace(5400, wave), "pjm-2015", with_mileage).intervals[1]
    assert (hour.details["mileage_ratio"], hour.amount) == (3, 130)


@pytest.mark.parametrize("rules", ["pjm-2015", "pjm-2025"])
def test_a_ratio_that_nothing_gives_is_one_and_marked_on_every_interval(rules):
    given = settle(trace(3600, wave), rules, PRICES, Options(mileage_ratio=D(1)))
    assert not any(Remark.RATIO_ASSUMED in i.remarks for i in given.intervals)
    settlement = settle(trace(3600, wave), rules, PRICES)
    assert settlement.total == 220
    assert all(Remark.RATIO_ASSUMED in i.remarks for i in settlement.intervals)
    assert any("ratio is taken as 1" in note for note in settlement.notes)


def test_an_hour_missing_from_the_mileage_file_has_no_performance_credit():
    holed = prices(3600, rmccp="20", rmpcp="2", rega_mileage=["8", None])
    settlement = settle(trace(7200, wave), "pjm-2015", holed)
    hour = settlement.intervals[1]
    assert dollars(hour.items) == {"capability_credit": "200.00", "performance_credit": None}
    assert Remark.NO_MILEAGE in hour.remarks
    assert settlement.coverage == 0.5


def test_one_missing_price_leaves_its_hour_unsettled():
    holed = prices(rmccp=["20"] * 23 + [None], rmpcp=["2"] * 23 + [None])
    settlement = settle(trace(7200, wave), "pjm-2015", holed)
    assert [hour.amount for hour in settlement.intervals] == [220, None]
    assert Remark.NO_PRICE in settlement.intervals[1].remarks
    assert (settlement.perfect_total, settlement.coverage) == (220, 0.5)


def test_only_the_covered_time_is_paid_and_the_mw_stays_true():
    (hour,) = settle(trace(3600, wave, gap(wave, 0, 900)), "pjm-2015", PRICES).intervals
    assert (hour.mw, hour.coverage, hour.amount) == (10, 0.75, 165)


def test_a_negative_assignment_is_a_bad_reading_and_not_time_without_one():
    source = trace(3600, wave, assigned_mw=lambda t: np.where(t < 1800, 10.0, -9999))
    (hour,) = settle(source, "pjm-2015", PRICES).intervals
    assert (hour.mw, hour.coverage, hour.remarks[0]) == (10, 0.5, Remark.PARTIAL)


def test_stamps_that_lie_off_the_grid_add_no_hour_at_the_end():
    source = trace(7200, wave, start_s=MIDNIGHT_S + 3, period_s=10)
    assert settle(source, "pjm-2015", PRICES).coverage == 1
    first = between(source, None, MIDNIGHT_S + 3600)
    (hour,) = settle(first, "pjm-2015", PRICES, Options(mileage_ratio=D(1))).intervals
    assert (hour.amount, hour.remarks) == (220, ())


def test_the_mw_are_integrated_over_the_hour():
    source = trace(3600, wave, assigned_mw=lambda t: np.where(t < 1800, 10.0, 0))
    (hour,) = settle(source, "pjm-2015", PRICES).intervals
    assert (hour.mw, hour.coverage, hour.amount) == (5, 1, 110)


@pytest.mark.parametrize(("response_mw", "total"), [(22.5, "0.00"), (22.47, "55.08")])
def test_nothing_is_paid_at_a_score_of_a_quarter(response_mw, total):
    # Far off a flat signal, so precision alone counts: 1 − 0.75 ÷ 3 is a score of 0.25.
    (hour,) = settle(trace(3600, 30, 45 - response_mw), "pjm-2015", PRICES).intervals
    assert str(hour.amount) == total
    assert (Remark.UNPAID in hour.remarks) == (total == "0.00")


def test_2025_pays_each_five_minutes_on_the_score_of_its_half_hour():
    # 10 MW × 0.75 × (24 + 3 × 2) ÷ 12, and 48 for the second interval.
    fives = prices(rmccp=["24", "48", *["24"] * 4], rmpcp="2")
    settlement = settle(trace(1800, 6, 4), "pjm-2025", fives, Options(mileage_ratio=D(3)))
    assert [str(i.amount) for i in settlement.intervals] == ["18.75", "33.75", *["18.75"] * 4]


@pytest.mark.parametrize(("response_mw", "total"), [(0, "27.50"), (-0.01, "0.00")])
def test_2025_pays_at_a_quarter_but_not_below(response_mw, total):
    assert str(settle(trace(1800, 6, response_mw), "pjm-2025", PRICES).total) == total


def hours(*scores):
    return [
        ScoredInterval(i * 3600, (i + 1) * 3600, score, 0, 10, 1, {}, ())
        for i, score in enumerate(scores)
    ]


def test_three_tests_in_a_row_qualify():
    assert passes_tests([0.5, 0.75, 0.75, 0.75, 0.1])
    assert not passes_tests([0.9, 0.9, 0.749, 0.9, 0.9])
    assert qualification([], [0.9, 0.9]).status == Status.NOT_QUALIFIED


def test_a_hundred_scored_hours_at_forty_percent_disqualify_for_good():
    assert qualification(hours(*[0.1] * 99, None)).status == Status.QUALIFIED
    assert qualification(hours(*[0.401] * 150)).status == Status.QUALIFIED
    result = qualification(hours(1, *[0.4] * 100, *[1] * 50))
    assert (result.status, result.disqualified_s) == (Status.DISQUALIFIED, 101 * 3600)
    assert (result.historic_score, result.hours) == (pytest.approx(0.7), 100)


def test_offers_are_adjusted_by_benefits_score_and_mileage():
    e = Offer("E", D(30), D(5), D("0.5"), D("0.75"), D(5), opportunity_cost=D("1.5")).adjusted()
    # The slides print 0.67 for E's performance offer; their own formula gives 3.33.
    assert e == AdjustedOffer("E", D("22.5"), D("6.67"), D("3.33"), D(2))
    f = Offer("F", D(10), D(1), D("0.25"), D("0.8"), D(15), benefits_factor=D("1.5"))
    assert f.adjusted() == AdjustedOffer("F", D(12), D("0.83"), D("3.13"), D(0))
    assert replace(f, self_scheduled=True, opportunity_cost=D(9)).adjusted().rank == 0


def printed(c_cost, e_cost):
    """The adjusted offers of PJM's example."""
    costs = {"C": (0, 0, c_cost), "E": ("6.67", "0.67", e_cost), "F": ("0.83", "3.13", 0)}
    return [AdjustedOffer(name, D(20), *map(D, costs.get(name, (0, 0, 0)))) for name in "ABCDEF"]


def test_pjms_clearing_example_reproduces():
    assert [offer.rank for offer in printed(10, 2)] == [0, 0, 10, 0, D("9.34"), D("3.96")]
    result = clear(printed(10, 2), D(90), real_time=printed(15, 20))
    assert result.cleared_mw == {"A": 20, "B": 20, "D": 20, "F": 20, "E": 10, "C": 0}
    assert (result.rmcp, result.rmpcp, result.rmccp) == (D("27.34"), D("3.13"), D("24.21"))


def test_too_few_offers_leave_a_shortfall():
    result = clear(printed(10, 2), D(150))
    assert (result.shortfall_mw, result.rmcp) == (30, 10)
