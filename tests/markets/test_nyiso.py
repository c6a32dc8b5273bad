from decimal import Decimal as D

import numpy as np
import pytest

from setwatt.metrics.envelope import Envelope
from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Remark, read_bids, score, settle
from setwatt_host.markets.bids import BidCurve, Block
from setwatt_host.markets.nyiso import demand_curve
from setwatt_host.markets.nyiso.energy import Undergeneration, revenue_adjustment
from setwatt_host.markets.nyiso.envelope import Seed, envelope
from setwatt_host.trace_sources import between
from support.markets import MIDNIGHT_S, dollars, gap, prices, table, trace, wave
from support.needs import shared

PRICES = prices(day_ahead="12", real_time="6", movement="0.2")
WITH_ENERGY = prices(real_time="6", real_time_energy="30")


def unit(**options):
    return Options(response_rate=10, **options)


def first(source, **options):
    return score(source, "nyiso-capacity", unit(**options)).intervals[0]


def settled(source, rules="nyiso-capacity", quotes=PRICES, interval=0, **options):
    return settle(source, rules, quotes, unit(**options)).intervals[interval]


def manuals_table():
    return np.genfromtxt(shared("data/nyiso/envelope-example.csv"), delimiter=",", names=True)


def test_the_manuals_envelope_table_reproduces_row_for_row():
    rows = manuals_table()
    result = envelope(rows["agc_mw"], rows["actual_mw"], 10, Seed(rows["modified_mw"][0]))
    for name in ("modified_mw", "upper_mw", "lower_mw", "error_mw"):
        np.testing.assert_array_equal(getattr(result, name), rows[name])


def test_the_gateway_reproduces_the_manuals_envelope_table():
    streamed = Envelope(10_000)
    for row in manuals_table():
        error_w = streamed.scan(int(row["agc_mw"] * 1e6), int(row["actual_mw"] * 1e6))
        if np.isnan(row["error_mw"]):
            assert error_w is streamed.bounds_w is None
        else:
            expected = [row[name] * 1e6 for name in ("lower_mw", "upper_mw", "error_mw")]
            assert [*streamed.bounds_w, error_w] == expected


def test_aauce_is_the_mean_of_the_manuals_errors():
    rows = manuals_table()
    source = trace(6 * len(rows), rows["agc_mw"], rows["actual_mw"], period_s=6, assigned_mw=50.0)
    assert first(source).details["aauce_mw"] == pytest.approx(25 / 21)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("agc_mw", "actual_mw", "expected_mw"),
    [(0, 7, 6), (6.5, 7, 6.5), (0, 11, 9), (8, 5, 9)],
    ids=["from the output", "to the signal", "output beyond M", "output no nearer"],
)
def test_after_a_reversal_the_modified_signal_moves_on_from_the_output(
    sign, agc_mw, actual_mw, expected_mw
):
    levels = (sign * np.array([mw, mw], float) for mw in (agc_mw, actual_mw))
    assert envelope(*levels, 10, Seed(sign * 10, sign)).modified_mw[1] == sign * expected_mw


def test_control_errors_are_summed_every_thirty_seconds_against_the_margin():
    # Four checks 2 MW over and six 1 MW under; URM 50: (50 − 14) ÷ 50 + 0.10.
    interval = first(trace(400, 0, lambda t: np.where(t <= 120, 2, -1)))
    assert [interval.details[name] for name in ("pce_mw", "nce_mw", "urm_mw")] == [8, 6, 50]
    assert interval.score == pytest.approx(0.82)


def test_a_unit_thirty_seconds_late_has_no_error():
    details = first(trace(400, wave, lambda t: wave(t - 30))).details
    assert [details[name] for name in ("pce_mw", "nce_mw", "aauce_mw")] == [0, 0, 0]
    assert first(trace(400, wave, lambda t: wave(t - 32))).details["nce_mw"] > 0


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, 0.7), ({"payment_scaling_factor": D("0.4")}, 0.5), ({"storage": True}, 1),
     ({"payment_scaling_factor": D("0.8")}, 0)],
)  # fmt: skip
def test_the_payment_factor_scales_the_index(options, factor):
    interval = first(trace(400, 0, -2), **options)
    assert (interval.details["index"], interval.score) == pytest.approx((0.7, factor))


def test_a_missing_check_is_not_a_passed_one():
    interval = first(trace(400, 0, gap(lambda t: -2, 0, 152)))
    assert (interval.details["checks"], interval.score) == (5, pytest.approx(0.7))


def test_time_off_control_counts_against_the_index_and_as_lost_pay():
    interval = settled(trace(400, 0, on_control=lambda t: t >= 150))
    assert (interval.score, interval.amount, interval.perfect_amount) == (D("0.55"), D("2.75"), 5)


def test_time_without_an_assignment_counts_once_and_is_no_loss():
    source = trace(400, 0, assigned_mw=lambda t: np.where(t >= 150, 10.0, 0))
    assert (settled(source).amount, settled(source).perfect_amount) == (D("2.75"), D("2.75"))
    assert settled(source, storage=True).amount == D("2.50")


def test_the_capacity_payment_balances_the_day_ahead_sale_at_the_real_time_price():
    # [12 × 8 + (10 × 0.7 − 8) × 6] ÷ 12.
    interval = settled(trace(400, 0, -2), day_ahead_mw=D(8))
    assert dollars(interval.items) == {"day_ahead_payment": "8.00", "balancing_payment": "-0.50"}
    assert interval.perfect_amount == 9


def test_a_day_ahead_sale_is_bought_back_when_nothing_is_assigned():
    interval = settled(trace(400, 0, assigned_mw=0.0), day_ahead_mw=D(8))
    assert (interval.amount, interval.perfect_amount) == (4, 4)


def test_an_hours_lines_add_up_to_its_exact_amount():
    settlement = settle(trace(3600, 0), "nyiso-capacity", prices(real_time="5"), unit())
    assert {str(interval.amount) for interval in settlement.intervals} == {"4.16", "4.17"}
    assert settlement.total == 50


def test_the_real_time_price_is_zero_during_a_pickup():
    source = trace(400, 0, 40, pickup=True)
    interval = settled(source, day_ahead_mw=D(8), performance_charge=True)
    assert (interval.prices["real_time"], interval.amount) == (0, 8)
    assert interval.remarks == (Remark.PICKUP,)
    assert settled(trace(400, 0, pickup=lambda t: t < 100)).prices["real_time"] == D("4.000002")


def test_the_performance_charge_is_aauce_at_the_real_time_price():
    interval = settled(trace(400, 0, -2), performance_charge=True)
    assert (interval.items["performance_charge"], interval.perfect_amount) == (-1, 5)


def test_the_movement_rules_pay_for_movement_and_charge_for_shortfall():
    def signal(t):
        return np.where((t >= 4) & (t < 8), 5, 0)  # 10 MW of movement

    def response(t):
        return np.where(t <= 30, 0, -2 - 2 / 9)  # nine checks make 20 MW: K = 0.7

    interval = settled(trace(400, signal, response), "nyiso-movement", day_ahead_mw=D(8))
    assert dollars(interval.items) == {
        "day_ahead_payment": "8.00",  # 8 × 12 ÷ 12
        "balancing_payment": "1.00",  # 2 × 6 ÷ 12
        "movement_payment": "1.40",  # 10 × 0.2 × 0.7
        "shortfall_charge": "-2.97",  # −1.1 × 0.3 × (2 × 6 + 8 × 12) ÷ 12
    }
    assert interval.perfect_amount == 11


@pytest.mark.parametrize(
    ("day_ahead_mw", "real_time", "charge"),
    [(8, "24", "-6.60"), (15, "6", "-3.30")],  # −1.1 × 0.3 × 10 MW × $24, or $12, ÷ 12
)
def test_the_shortfall_is_charged_on_real_time_mw_at_the_higher_price(
    day_ahead_mw, real_time, charge
):
    quotes = prices(day_ahead="12", real_time=real_time, movement="0.2")
    interval = settled(trace(400, 0, -2), "nyiso-movement", quotes, day_ahead_mw=D(day_ahead_mw))
    assert str(interval.items["shortfall_charge"]) == charge


def test_neither_error_nor_movement_counts_during_a_pickup():
    interval = first(trace(400, wave, 40, pickup=True))
    assert (interval.score, interval.mileage) == (1, 0)


def test_the_margin_is_that_of_the_price_files_own_interval():
    # Three checks 2 MW under; URM = 10 × 100 ÷ 60: (16.67 − 6) ÷ 16.67 + 0.10.
    interval = settled(trace(400, 0, -2), quotes=prices(100, real_time="36"))
    assert (interval.end_s - interval.start_s, interval.score) == (100, D("0.74"))
    assert interval.amount == D("7.40")


@pytest.mark.parametrize(("actual_mw", "energy"), [(8, "260.00"), (-4, "240.00")])
def test_energy_is_paid_at_the_lower_of_output_and_base_point(actual_mw, energy):
    assert str(settled(trace(400, 4, actual_mw), quotes=WITH_ENERGY).items["energy"]) == energy


def test_storage_is_paid_its_net_energy_at_the_hours_mean_price():
    quotes = prices(real_time="6", real_time_energy=["0"] * 6 + ["60"] * 6)
    source = trace(3600, -106, lambda t: np.where(t < 1800, -94, -108))  # +6 MW, then −8 MW
    settlement = settle(source, "nyiso-capacity", quotes, unit(storage=True))
    assert settlement.item_totals["energy"] == -30


CURVE = BidCurve([Block(D(100), D(20), D(150)), Block(D(104), D(40)), Block(D(110), D(300), D(50))])


@pytest.mark.parametrize(
    ("rtd", "agc", "actual", "lbmp", "expected"),
    [
        (100, 104, 106, 30, 40),  # up to the AGC base point: 4 × (40 − 30)
        (100, 104, 102, 50, -20),  # up to the output: 2 × (40 − 50)
        (100, 104, 99, 30, 0),  # moved the wrong way
        (102, 106, 106, 30, 260),  # 2 × 10, then 2 × (150 − 30): the bid is held to 50 + 100
        (104, 100, 98, 50, 40),  # down to the AGC base point: −4 × (40 − 50)
        (104, 100, 103, 30, -10),  # down to the output: −1 × (40 − 30)
        (100, 95, 95, 80, 150),  # −5 × (50 − 80): the bid is held to 150 − 100
        (100, 111, 111, 30, None),  # beyond the curve
    ],
)
def test_revenue_adjustments_integrate_the_bid_curve(rtd, agc, actual, lbmp, expected):
    assert revenue_adjustment(CURVE, *map(D, (rtd, agc, actual, lbmp))) == expected


def test_a_bid_file_adds_the_adjustment_to_each_interval(tmp_path):
    bids = table(
        tmp_path, "bids.csv", "time,MW,Price", "2025-01-06 00:05,104,$60", "2025-01-06 00:10,102,60"
    )
    settlement = settle(trace(900, 4), "nyiso-capacity", WITH_ENERGY, unit(bids=read_bids(bids)))
    assert [(i.items["revenue_adjustment"], i.remarks) for i in settlement.intervals] == [
        (None, (Remark.NO_INPUT,)),
        (10, ()),
        (None, (Remark.OFF_CURVE,)),
    ]


def test_undergeneration_is_tolerated_by_three_percent_and_while_the_base_point_rises():
    tolerance = Undergeneration(D(200))
    assert tolerance.difference_mw(D(100), D(94), 300) == 0
    # The floor rises a quarter of the way from 94 to 134, and then to 111.5.
    assert tolerance.difference_mw(D(140), D(104), 300) == 0
    assert tolerance.difference_mw(D(140), D(111), 300) == 29
    assert tolerance.difference_mw(D(50), D(44), 300) == 0


def test_only_a_unit_that_is_not_regulating_pays_for_undergeneration():
    source = trace(600, 0, -10, assigned_mw=lambda t: np.where(t < 300, 10.0, 0))
    settlement = settle(source, "nyiso-capacity", PRICES, unit(undergeneration=True, high_mw=200))
    assert [i.items["undergeneration_charge"] for i in settlement.intervals] == [0, -5]
    with pytest.raises(InputError, match="--high-mw"):
        settled(source, undergeneration=True)
    with pytest.raises(InputError, match="only one"):
        settled(source, undergeneration=True, performance_charge=True, high_mw=200)


def test_the_demand_curve_has_three_steps():
    quantities = (175, "175.1", 200, "200.1")
    assert [demand_curve.demand_price(D(mw), D(200)) for mw in quantities] == [300, 250, 250, 0]


@pytest.mark.parametrize(
    ("second", "cleared_mw", "price"),
    [((100, 9), 50, 9), ((30, 9), 30, 250), ((10, 9), 10, 300), ((100, 280), 25, 280),
     ((100, 301), 0, 300)],
)  # fmt: skip
def test_nothing_is_bought_above_the_demand_curve(second, cleared_mw, price):
    offers = [demand_curve.Offer("b", *map(D, second)), demand_curve.Offer("a", D(150), D(5))]
    result = demand_curve.clear(offers, D(200))
    assert (result.cleared_mw, result.price) == ({"a": 150, "b": cleared_mw}, price)


def test_a_selection_keeps_the_modified_signal_that_led_up_to_it():
    source, options = trace(1800, lambda t: np.where(t < 100, 0, 30), 0), Options(response_rate=1)
    selected = score(between(source, MIDNIGHT_S + 900, None), "nyiso-capacity", options)
    whole = score(source, "nyiso-capacity", options)
    assert selected.intervals[0].details == pytest.approx(whole.intervals[3].details)
