"""What is paid for and what is not: time off control, gaps, pickups, ramps, senseless traces."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from setwatt_host.markets import Options, Remark, read_bids, settle
from setwatt_host.trace_sources import between
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, dollars, gap, prices, table, trace, wave
from support.portable import cases

QUOTES = {
    **{"rmccp": "40", "rmpcp": "2", "real_time": "12", "day_ahead": "6", "movement": "0.2"},
    **{"capacity": "20", "service": "0.1"},
}
PRICES = prices(**QUOTES)
REGULATION = ["pjm-2015", "pjm-2018", "pjm-2025", "nyiso-capacity", "nyiso-movement"]
REGULATION += ["isone-hourly", "isone-5min"]


def settled(source, rules, quotes=PRICES, **options):
    return settle(source, rules, quotes, Options(**{"response_rate": 8} | options))


def test_pjm_2018_pays_each_five_minutes_at_its_own_price():
    source = trace(3600, wave, assigned_mw=lambda t: np.where(t < 1800, 10.0, 0))
    quotes = prices(rmccp=["10"] * 6 + ["90"] * 6, rmpcp="0")
    assert settled(source, "pjm-2018", quotes).total == 50
    assert settled(source, "pjm-2015", quotes).total == 250


def test_pjm_2018_has_the_hours_score_and_the_hours_ratio():
    source = trace(4200, lambda t: wave(t) * (t % 3600 < 1800), lambda t: wave(t - 40))
    quotes = prices(3600, rmccp="40", rmpcp="2", rega_mileage="4")
    hour = settled(source, "pjm-2015", quotes).intervals[0]
    lines = settled(source, "pjm-2018", quotes).intervals[:12]
    assert {(i.score, i.details["mileage_ratio"]) for i in lines} == {
        (hour.score, hour.details["mileage_ratio"])
    }
    assert sum(i.amount for i in lines) == hour.amount


def test_a_mileage_ratio_varies_and_a_missing_one_is_not_taken_as_one():
    quotes = prices(rmccp="0", rmpcp="12", mileage_ratio=["3", "5", None])
    lines = settled(trace(900, wave), "pjm-2025", quotes).intervals
    assert [i.items["performance_credit"] for i in lines] == [30, 50, None]
    assert lines[2].remarks == (Remark.NO_MILEAGE,)


@pytest.mark.parametrize("storage", [None, True])
@pytest.mark.parametrize("rules", REGULATION)
def test_a_unit_that_is_off_control_earns_nothing(rules, storage):
    settlement = settled(trace(3600, wave, 0, on_control=False), rules, storage=storage)
    assert settlement.total <= 0
    assert all(interval.amount is not None for interval in settlement.intervals)


@pytest.mark.parametrize("rules", REGULATION[:3])
def test_pjm_pays_for_the_time_on_control_and_counts_the_rest_as_lost(rules):
    source = trace(3600, wave, lambda t: wave(t) * (t < 2700), on_control=lambda t: t < 2700)
    settlement = settled(source, rules)
    assert (settlement.total, settlement.lost_to_performance) == (315, 105)  # of 10 × (40 + 2)
    assert Remark.OFF_CONTROL in settlement.intervals[-1].remarks


def test_storage_that_never_moves_is_shown_at_its_measured_k_too():
    settlement = settled(
        between(trace(3700, 10, 0), MIDNIGHT_S + 300, MIDNIGHT_S + 3600),
        "nyiso-movement",
        storage=True,
    )
    first = settlement.intervals[1]
    # At K = 0 the $10 of five minutes is outweighed by a charge of 1.1 times that.
    assert (first.amount, first.details["amount_at_measured_k"]) == (10, -1)
    assert Remark.K_ASSUMED in first.remarks
    assert "the total of $110.00 would be -$11.00" in settlement.doubts[0]
    assert not settled(trace(3602, 10), "nyiso-movement", storage=True).warnings


@pytest.mark.parametrize(
    ("until_s", "adjustment", "energy"), [(300, 0, 5000), (150, -940, 4666.67)]
)
def test_a_pickup_has_no_revenue_adjustment_and_all_its_energy_is_paid(
    tmp_path, until_s, adjustment, energy
):
    bids = read_bids(table(tmp_path, "bids.csv", "mw,price", "200,30"))
    source = trace(300, 4, lambda t: np.where(t < until_s, 20, 4), pickup=lambda t: t < until_s)
    quotes = prices(real_time="12", real_time_energy="500")
    items = settled(source, "nyiso-capacity", quotes, bids=bids).intervals[0].items
    # Outside the pickup: 4 MW × ($30 − $500) for 150 s.
    assert float(items["revenue_adjustment"]) == pytest.approx(adjustment / 12, abs=0.005)
    assert float(items["energy"]) == energy


@pytest.mark.parametrize(
    ("under_mw", "options", "charge"),
    [
        (20, {}, "-240.00"),
        (20, {"high_mw": 600}, "-240.00"),
        (4.98, {"high_mw": 600}, "0.00"),
        (6.38, {"high_mw": 600, "excess_only": True}, "-4.56"),
        (8.1, {"high_mw": 600, "excess_only": True}, "-25.20"),
        (11, {"high_mw": 1000, "excess_only": True}, "-12.00"),
        (-8.2, {"high_mw": 1000, "fleet_index": 0.9, "excess_only": True}, "-1.20"),
    ],
)
def test_a_unit_that_does_not_regulate_pays_the_performance_charge(under_mw, options, charge):
    source = trace(3600, 0, -under_mw, assigned_mw=0.0)
    settlement = settled(source, "nyiso-capacity", performance_charge=True, **options)
    assert str(settlement.item_totals["performance_charge"]) == charge


@pytest.mark.parametrize("held_s", [2, 4], ids=["every reading", "once a record"])
def test_a_ramp_of_the_basepoint_is_not_movement(held_s):
    ramp = trace(3600, lambda t: t / 40, basepoint_mw=lambda t: 100 + t // held_s * held_s / 40)
    assert settled(ramp, "nyiso-movement").item_totals["movement_payment"] == 0
    unknown = settled(replace(ramp, basepoint_mw=ramp.basepoint_mw * np.nan), "nyiso-movement")
    assert Remark.NO_BASEPOINT in unknown.intervals[0].remarks


def test_the_modified_signal_moves_at_the_rate_that_was_scheduled():
    def signal(t):
        return np.where(t // 600 % 2, 10.0, 0)

    def response(t):  # 2 MW a minute
        moved = np.clip(t % 600 / 30, 0, 10)
        return np.where(t < 600, 0, np.where(t // 600 % 2, moved, 10 - moved))

    settlement = settled(trace(3000, signal, response), "nyiso-capacity", performance_charge=True)
    assert settlement.item_totals["performance_charge"] == 0


def test_what_needs_no_telemetry_stands_through_a_gap():
    source = trace(900, 0, gap(lambda t: 0, 150, 600))
    partial, empty, _ = settled(source, "nyiso-movement", day_ahead_mw=8).intervals
    assert (partial.items["day_ahead_payment"], partial.items["balancing_payment"]) == (4, 2)
    assert dollars(empty.items) == {
        "day_ahead_payment": "4.00",
        "balancing_payment": "2.00",
        "movement_payment": None,
        "shortfall_charge": None,
    }
    assert settled(source, "nyiso-capacity", day_ahead_mw=8).intervals[1].amount == 4
    charged = settled(source, "isone-5min", prices(**QUOTES, up_reserve_charge="3"))
    assert charged.intervals[1].amount == -3


def test_part_of_an_isone_hour_is_paid_at_that_parts_price_and_says_so():
    quotes = prices(capacity=["30", "36", "42"])
    (hour,) = settled(trace(900, 0), "isone-hourly", quotes).intervals
    assert (hour.amount, Remark.PART_PRICE in hour.remarks) == (90, True)
    assert settled(trace(902, 0), "isone-hourly", quotes).intervals[0].amount is None


def test_an_offline_unit_is_paid_nothing_and_the_cause_is_named(tmp_path):
    quotes = table(tmp_path, "prices.csv", "time,reg_ccp,reg_pcp", "2025-01-14 06:00,40,2")
    command = "settle", Path(__file__).parent / "cases/unit-offline.csv", "--prices", quotes
    command += "--rules", "pjm-2025", "--basepoint-mw", 100, "--assigned-mw", 10
    result = setwatt_json(*command)
    assert result["total"] == "0.00" and any("offline" in note for note in result["notes"])
    assert "Warning: Offline" in setwatt(*command).stdout.splitlines()[1]


@pytest.mark.parametrize("rules", REGULATION)
def test_an_outage_earns_nothing_under_any_rules(rules):
    settlement = settled(trace(3600, -100, -101.5), rules)
    assert settlement.total <= 0 and settlement.doubts[0].startswith("Offline")


def scaled(source, setpoint=1, actual=1, others=1):
    return replace(
        source,
        setpoint_mw=source.setpoint_mw * setpoint,
        actual_mw=source.actual_mw * actual,
        basepoint_mw=source.basepoint_mw * others,
        assigned_mw=source.assigned_mw * others,
    )


@pytest.mark.parametrize("rules", REGULATION)
@pytest.mark.parametrize(
    ("source", "remark"),
    [
        (scaled(trace(3600, wave), 1000, 1000), Remark.KILOWATTS),
        (scaled(trace(3600, wave), actual=1000), Remark.KILOWATTS),
        (scaled(trace(3600, wave), 1000, 1000, 1000), Remark.KILOWATTS),
        (trace(3600, lambda t: wave(t) - 100, wave), Remark.OFFSET),
    ],
    ids=["readings in kW", "output in kW", "all in kW", "offset"],
)
def test_a_senseless_trace_is_not_priced(rules, source, remark):
    settlement = settled(source, rules)
    assert all(remark in interval.remarks for interval in settlement.intervals)
    assert not any(interval.amount for interval in settlement.intervals)
    assert settlement.doubts


@pytest.mark.parametrize("rules", REGULATION)
def test_a_setpoint_far_from_its_band_gets_no_silent_figure(rules):
    wrong = settled(trace(3600, lambda t: wave(t) + 80), rules)
    assert wrong.doubts[0].startswith("Wrong basepoint")
    assert not (rules.startswith("pjm") and wrong.total)
    briefly = settled(trace(3600, lambda t: wave(t) + 40 * (t // 60 == 7)), rules)
    assert briefly.doubts[0].startswith("Out of band (1 of")


@pytest.mark.parametrize("rules", REGULATION)
def test_a_battery_through_zero_and_a_pickup_raise_no_doubt(rules):
    assert not settled(trace(3600, lambda t: wave(t) - 100, basepoint_mw=0.0), rules).doubts
    assert not settled(trace(3600, 60, pickup=True), rules).doubts


@pytest.mark.parametrize("rules", REGULATION)
def test_property_a_period_cut_on_any_intervals_edge_settles_to_the_same_lines(rules):
    for seed in range(cases(1)):
        rng = np.random.default_rng([seed, REGULATION.index(rules)])
        # It runs over midnight UTC, where a day's work begins afresh.
        start_s, count = MIDNIGHT_S + 15 * 3600 + 10 * int(rng.integers(360)), 2160

        def spells(*values, rng=rng, count=count):
            return np.repeat(rng.choice(values, count // 40), 40)

        signal = np.cumsum(rng.normal(0, 0.5, count)).round(3) % 20 - 10
        response = np.roll(signal, 3) * spells(1, 1, 1, 0.3) + spells(*[0] * 12, -9, np.nan)
        source = trace(
            10 * count, signal, response, start_s=start_s, period_s=10,
            assigned_mw=spells(*[10.0] * 6, 7.0, 0.0, 0.0),
            on_control=spells(*[True] * 12, False), pickup=spells(*[False] * 20, True),
        )  # fmt: skip
        step_s = int(rng.choice([300, 100, 450])) if rules.startswith("nyiso") else 300
        quotes = prices(
            step_s,
            **{name: [f"{p:.2f}" for p in rng.uniform(0, 50, 86_400 // step_s)] for name in QUOTES},
        )
        charge = rng.choice(["undergeneration", "performance_charge"])
        options = {"response_rate": rng.choice([0.02, 2]), "day_ahead_mw": 3, "high_mw": 150}
        options[charge] = True
        whole = settled(source, rules, quotes, **options).intervals
        cuts_s = sorted(rng.choice([i.start_s for i in whole[1:]], 3, replace=False).tolist())
        pieces = (
            settled(between(source, from_s, to_s), rules, quotes, **options).intervals
            for from_s, to_s in zip([None, *cuts_s], [*cuts_s, None], strict=True)
        )
        assert [line for piece in pieces for line in piece] == whole, seed


@pytest.mark.parametrize("rules", REGULATION[3:])
def test_rules_that_need_no_basepoint_are_guarded_without_one(rules):
    outage = settled(trace(3600, wave, -100, basepoint_mw=np.nan), rules)
    assert outage.total <= 0 and outage.doubts[0].startswith("Offline")
    small = trace(3600, lambda t: wave(t) / 10 - 95, basepoint_mw=np.nan, assigned_mw=1.0)
    assert not settled(small, rules).doubts
    assert settled(scaled(small, 1000, 1000), rules).doubts[0].startswith("Not in MW")


def stopped(actual_mw, basepoint_mw=0.0, **columns):
    """An hour in which the historian's setpoint has fallen to 0 with the unit."""
    return trace(3600, -100, actual_mw - 100, basepoint_mw=basepoint_mw, **columns)


@pytest.mark.parametrize("actual_mw", [0, -0.3], ids=["dead meter", "station load"])
@pytest.mark.parametrize("rules", REGULATION)
def test_a_stop_that_takes_the_basepoint_to_zero_is_not_paid_in_silence(rules, actual_mw):
    unknown = settled(stopped(actual_mw), rules)
    if rules.startswith("pjm"):
        assert unknown.total == 0 and unknown.doubts[0].startswith("Offline")
    else:
        assert unknown.total > 0 and unknown.doubts[0].startswith("Idle at zero")
    generator = settled(stopped(actual_mw), rules, low_mw=40, high_mw=160)
    assert generator.total <= 0 and generator.doubts[0].startswith("Offline")


@pytest.mark.parametrize("rules", REGULATION)
def test_a_battery_that_is_known_to_be_on_control_may_rest(rules):
    storage = settled(stopped(0), rules, storage=True)
    assert storage.total > 0 and not storage.doubts
    flagged = settled(stopped(0, on_control=True), rules)
    assert flagged.total > 0 and bool(flagged.doubts) == rules.startswith("pjm")


@pytest.mark.parametrize("rules", REGULATION)
def test_an_outage_is_seen_in_a_unit_whose_band_nearly_reaches_zero(rules):
    small = settled(stopped(0, basepoint_mw=12.0), rules)
    assert small.total <= 0 and small.doubts[0].startswith("Offline")
    assert not settled(stopped(0, basepoint_mw=10.0), rules).doubts  # at the foot of its band


@pytest.mark.parametrize("rules", REGULATION)
def test_storage_that_stops_charging_for_a_pickup_is_not_offline(rules):
    assert not settled(stopped(0, basepoint_mw=-20.0, pickup=True), rules).doubts


@pytest.mark.parametrize("rules", REGULATION[:3])
def test_a_setpoint_that_ramps_to_a_stepped_basepoint_is_priced(rules):
    def ramp(t):  # 40 MW in ten minutes
        return np.clip((t - 900) / 15, 0, 40) + wave(t) / 5

    source = trace(3600, ramp, basepoint_mw=lambda t: 100.0 + 40 * (t >= 900), assigned_mw=2.0)
    settlement = settled(source, rules)
    assert settlement.total == 84  # 2 × (40 + 2)
    assert [doubt[:11] for doubt in settlement.doubts] == ["Out of band"]


@pytest.mark.parametrize("rules", REGULATION[3:])
def test_a_ramp_without_a_basepoint_is_not_taken_for_kilowatts(rules):
    source = trace(1800, lambda t: t / 7.5, period_s=10, basepoint_mw=np.nan, assigned_mw=1.0)
    assert not settled(source, rules).doubts


@pytest.mark.parametrize("basepoint_mw", [30.0, np.nan])
@pytest.mark.parametrize("rules", REGULATION[3:])
def test_an_offset_is_seen_in_a_small_unit(rules, basepoint_mw):
    source = trace(3600, lambda t: wave(t) - 100, lambda t: wave(t) - 70, basepoint_mw=basepoint_mw)
    assert settled(source, rules).doubts[0].startswith("Setpoint is an offset")
