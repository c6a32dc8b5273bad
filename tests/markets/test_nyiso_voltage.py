"""NYISO's voltage support: requests, payments, penalties and the capability test."""

import csv
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Prices, Remark, read_bids, score, settle
from setwatt_host.markets.clock import market_time
from setwatt_host.trace_sources import between
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, prices, table, unix
from support.nyiso import known, levels, log, log_file, reactive_trace

RULES, DAY_S = "nyiso-voltage", 86_400
# $89,280 a year is $7,440 a month, and $10 an hour in January.
UNIT = Options(lagging_mvar=60, leading_mvar=40, voltage_rate=1488, paid_mvar=60)
CONTRACTED = replace(UNIT, capacity_contract=True)
NO_PRICES = Prices({})


def verdicts(made, options=UNIT):
    """By the seconds at which the interval starts: passed, failed and unjudged."""
    counts = {
        i.start_s - MIDNIGHT_S: tuple(i.details[name] for name in ("passed", "failed", "unjudged"))
        for i in score(made, RULES, options).intervals
    }
    return {seconds: each for seconds, each in counts.items() if any(each)}


PASSED, FAILED, UNJUDGED = (1, 0, 0), (0, 1, 0), (0, 0, 1)


@pytest.mark.parametrize(
    ("asked", "given", "verdict"),
    [
        *((20, given, PASSED) for given in (19, 21)),
        *((20, given, FAILED) for given in (18.999, 21.001, -20)),
        (-10.2, -10.71, PASSED),
        (-10.2, -10.711, FAILED),
        *((60, given, PASSED) for given in (57, 70)),
        (80, 57, PASSED),
        (60, 56.999, FAILED),
        (-45, -38, PASSED),
        (-40, -37.999, FAILED),
        (0, 0, UNJUDGED),
        (20, np.nan, UNJUDGED),
    ],
)
def test_a_request_is_judged_by_the_reading_at_ten_minutes(asked, given, verdict):
    made = reactive_trace(1800, levels(5, (900, given), (902, 5)), levels(np.nan, (300, asked)))
    assert verdicts(made) == {900: verdict}


def test_a_request_for_nothing_has_the_least_band():
    options = replace(UNIT, least_band_mvar=1)
    for given, verdict in ((-1, PASSED), (1.01, FAILED)):
        assert verdicts(reactive_trace(1800, given, levels(np.nan, (300, 0))), options) == {
            900: verdict
        }


def test_a_newer_request_replaces_an_open_one():
    assert verdicts(reactive_trace(1800, 30, levels(np.nan, (2, 20), (600, 30)))) == {1200: PASSED}
    both = reactive_trace(1800, 30, levels(np.nan, (2, 20), (602, 30)))
    assert verdicts(both) == {600: FAILED, 1200: PASSED}
    in_kv = reactive_trace(1800, 30, levels(np.nan, (2, 20)))
    in_kv.further["voltage_setpoint_kv"] = levels(np.nan, (400, 139))(np.arange(0, 1800, 2))
    assert verdicts(in_kv) == {}


def test_a_request_whose_time_was_not_seen_cannot_fail():
    assert verdicts(reactive_trace(1800, 5, 20)) == {600: UNJUDGED}
    assert verdicts(reactive_trace(1800, 20, 20)) == {}


def test_a_restart_does_not_repeat_a_request():
    asked = levels(np.nan, (2, 20), (1000, np.nan), (1030, 20))
    assert verdicts(reactive_trace(3600, levels(20, (900, 0)), asked)) == {600: PASSED}


def test_a_request_by_telephone_is_typed_into_the_log(tmp_path):
    rows = (0, "reactive_request", -20), (1200, "Full lag"), (2400, "full_lead")
    made = reactive_trace(3600, levels(-20, (1500, 57)))
    found = verdicts(made, replace(UNIT, log=log(tmp_path, *rows)))
    assert found == {600: PASSED, 1800: PASSED, 3000: FAILED}


@pytest.mark.parametrize("name", ["voltage_rate", "paid_mvar", "lagging_mvar", "leading_mvar"])
def test_what_the_manual_does_not_give_has_no_default(name):
    with pytest.raises(InputError, match=f"no default. Add --{name.replace('_', '-')}"):
        settle(reactive_trace(600, 5), RULES, NO_PRICES, replace(UNIT, **{name: None}))


def test_a_trace_without_mvar_is_refused():
    with pytest.raises(InputError, match="reactive_mvar"):
        settle(reactive_trace(600, np.nan), RULES, NO_PRICES, CONTRACTED)


@pytest.mark.parametrize(
    ("month", "hours"), [("03-01T00:00-05:00", 743), ("11-01T00:00-04:00", 721)]
)
def test_a_month_of_any_length_pays_a_twelfth_to_the_cent(month, hours):
    made = reactive_trace(hours * 3600, 5, start_s=unix(f"2025-{month}"), period_s=10)
    options = replace(CONTRACTED, voltage_rate=3919, paid_mvar=100)
    assert settle(made, RULES, NO_PRICES, options).total == Decimal("32658.33")


def test_without_a_capacity_contract_only_the_hours_operated_are_paid():
    # It generates, then condenses, then stands still and draws station load.
    made = reactive_trace(3 * 3600, levels(-9, (7200, 0)), output=levels(0, (3600, -102)))
    assert settle(made, RULES, NO_PRICES, UNIT).total == 20
    assert settle(made, RULES, NO_PRICES, CONTRACTED).total == 30
    assert settle(made, RULES, NO_PRICES, replace(UNIT, contract_mvar=30)).total == 10
    assert settle(made, RULES, NO_PRICES, replace(UNIT, contract_mvar=90)).total == 20


def test_a_gap_is_paid_only_under_a_contract_and_has_no_known_penalty():
    made = reactive_trace(3600, levels(5, (1800, np.nan)))
    for options, paid in ((UNIT, None), (CONTRACTED, Decimal("0.83"))):
        last = settle(made, RULES, NO_PRICES, options).intervals[-1]
        assert last.items == {"voltage_payment": paid, "voltage_penalty_charge": None}


def test_the_change_of_may_2026_is_said_on_later_dates():
    for day, count in (("2026-04-30", 0), ("2026-05-01", 1)):
        made = reactive_trace(600, 5, start_s=unix(f"{day}T00:00-04:00"))
        warnings = settle(made, RULES, NO_PRICES, UNIT).warnings
        assert ["From 1 May 2026" in warning for warning in warnings] == [True] * count


@pytest.mark.parametrize(("lbmp", "minutes", "paid"), [(50, 60, 300), (50, 7, 35), (20, 60, 0)])
def test_lost_opportunity_is_the_margin_given_up(tmp_path, lbmp, minutes, paid):
    bids = read_bids(table(tmp_path, "bids.csv", "mw,price", "90,30", "120,40"))
    options = replace(UNIT, bids=bids, log=log(tmp_path, (0, "backed_down", 100, minutes)))
    made = reactive_trace(7200, 58, output=-20, basepoint_mw=levels(80, (60 * minutes, 100)))
    result = settle(made, RULES, prices(real_time_energy=lbmp), options)
    assert result.item_totals["lost_opportunity_payment"] == paid


def test_a_day_with_failures_forfeits_one_month(tmp_path):
    made = reactive_trace(3600, 5, levels(np.nan, (2, 20), (1200, 30)))
    options = replace(CONTRACTED, log=log(tmp_path, (700, "replacement_cost", 250)))
    result = settle(made, RULES, NO_PRICES, options)
    assert list(known(result).values()) == ["10.00", "-7440.00", "-250.00"]
    assert result.lost_to_performance == 7690
    assert (
        "Request for 20.00 MVAr at 2025-01-06 00:00:02 EST: failed, at 5.00 MVAr." in result.notes
    )


def test_without_a_contract_a_penalty_is_what_earlier_months_paid(tmp_path):
    months = [
        (-DAY_S * days, "voltage_payment", paid)
        for days, paid in ((140, 1), (110, 20), (80, 300), (50, 4000), (20, 0), (1, 50_000))
    ]
    failures = (0, "contingency_failure"), (600, "contingency_failure")

    def charges(*rows):
        result = settle(
            reactive_trace(900, 5), RULES, NO_PRICES, replace(UNIT, log=log(tmp_path, *rows))
        )
        return [interval.items["voltage_penalty_charge"] for interval in result.intervals]

    assert charges(*months, *failures) == [-4000, 0, -4320]
    assert charges(*months[3:], *failures) == [-4000, 0, None]
    assert charges((0, "voltage_failure")) == [None, 0, 0]
    # A month that the log lacks may have been the latest to pay.
    assert charges(*months[:4], *failures) == [None, 0, None]
    assert charges(months[0], *months[2:], *failures) == [-4000, 0, None]
    with pytest.raises(InputError, match="earlier row of this month"):
        charges(*months, (-DAY_S * 49, "voltage_payment", 5))


def noon(folder, day, *history):
    """The payment and the penalty of the hour from noon, after events at noon on these days."""
    rows = ((each * DAY_S + 43_200, event) for each, event in history)
    made = reactive_trace(3600, 5, start_s=MIDNIGHT_S + day * DAY_S + 43_200)
    result = settle(made, RULES, NO_PRICES, replace(CONTRACTED, log=log(folder, *rows)))
    return tuple(result.item_totals.values())


STEADY, CONTINGENCY, TEST = "voltage_failure", "contingency_failure", "capability_test"


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ([(0, CONTINGENCY)], (10, -7440)),
        ([(-29, CONTINGENCY), (0, CONTINGENCY)], (0, -22_320)),
        ([(-30, CONTINGENCY), (0, CONTINGENCY)], (10, -7440)),
        ([(-29, STEADY), (-5, STEADY), (0, STEADY)], (0, -7440)),
        ([(-30, STEADY), (-5, STEADY), (0, STEADY)], (10, -7440)),
        ([(-5, CONTINGENCY), (-4, STEADY), (0, STEADY)], (10, -7440)),
    ],
)
def test_repeated_failures_within_thirty_days_disqualify(tmp_path, history, expected):
    assert noon(tmp_path, 0, *history) == expected


def test_payment_returns_after_a_test_and_thirty_clean_days(tmp_path):
    out = [(-90, TEST), (-61, CONTINGENCY), (-60, CONTINGENCY)]
    assert noon(tmp_path, 0, *out) == (0, 0)
    assert noon(tmp_path, 0, *out, (-30, TEST)) == (0, 0)
    assert noon(tmp_path, 0, *out, (-31, TEST), (-2, TEST)) == (10, 0)
    assert noon(tmp_path, 0, *out, (-50, TEST), (-30, STEADY)) == (0, 0)
    assert noon(tmp_path, 0, *out, (-20, TEST), (0, STEADY)) == (0, 0)


def test_failures_before_the_selection_still_disqualify():
    asked = levels(np.nan, *((day * DAY_S + 600, 20 + day) for day in range(3)))
    made = reactive_trace(4 * DAY_S, 5, asked, period_s=10)
    result = settle(between(made, MIDNIGHT_S + 3 * DAY_S, None), RULES, NO_PRICES, CONTRACTED)
    assert (result.total, result.lost_to_performance) == (0, 240)
    assert result.warnings[0].startswith("Disqualified at 2025-01-08 00:20 EST")


def test_a_year_without_a_test_is_warned_of(tmp_path):
    for days, count in ((360, 0), (400, 1)):
        options = replace(UNIT, log=log(tmp_path, (-days * DAY_S, TEST)))
        assert len(settle(reactive_trace(600, 5), RULES, NO_PRICES, options).warnings) == count


def test_an_avr_outage_is_told_and_not_priced():
    made = reactive_trace(3600, 5, avr=levels(1, (600, 0), (1500, 1)))
    result = settle(made, RULES, NO_PRICES, UNIT)
    assert result.total == 10
    assert [Remark.AVR_OFF in i.remarks for i in result.intervals[1:6]] == [0, 1, 1, 1, 0]
    assert "out of automatic from 2025-01-06 00:10 EST, for 15 min" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((0, "tripped"), "is no event. Write one of: trip,"),
        ((0, "trip"), "needs its length"),
        ((0, "reactive_request"), "needs the MVAr"),
        ((0, "replacement_cost", -5), "needs the dollars"),
    ],
)
def test_a_mistake_in_the_log_is_named(tmp_path, row, words):
    with pytest.raises(InputError, match=f"line 2.*{words}"):
        log(tmp_path, row)


def written(folder, mvar=lambda t: 50 + t / 300, mw=lambda t: 95, seconds=3610):
    rows = (
        f"{market_time(MIDNIGHT_S + t).isoformat()},95,{mw(t)},{mvar(t)},13.8"
        for t in range(0, seconds, 10)
    )
    return table(folder, "trace.csv", "time,setpoint,actual,reactive_mvar,voltage_kv", *rows)


def test_a_monthly_statement_needs_no_prices(tmp_path):
    words = ["reconcile", written(tmp_path, seconds=3600), "--rules", RULES, "--capacity-contract"]
    words += ["--voltage-rate", 1488, "--paid-mvar", 60, "--lagging-mvar", 60, "--leading-mvar", 40]
    words += ["--log", log_file(tmp_path, (0, STEADY)), "--statement"]
    for dollars, status in ((7440, 0), (7000, 1)):
        statement = table(tmp_path, "s.csv", "date,voltage_penalty_charge", f"2025-01-01,{dollars}")
        result = setwatt_json(*words, statement, status=status)
        assert float(result["difference"]) == 7440 - dollars


LAGGING = "--direction", "lagging", "--dmnc-mw", 100, "--entry", "station_mw=5"


def test_the_form_has_thirteen_readings_and_their_mean(tmp_path):
    words = "capability", written(tmp_path), *LAGGING, "--entry", "station_mvar=2"
    gross = setwatt_json(*words, "--metered", "gross")
    assert [float(row["gross_mvar"]) for row in gross["readings"]] == list(range(50, 63))
    assert list(map(float, gross["means"].values())) == [95, 90, 56, 54, 13.8]
    assert float(gross["tested_mvar"]) == 56
    assert float(setwatt_json(*words, "--metered", "net")["tested_mvar"]) == 58
    text = setwatt(*words, "--metered", "gross", "--entry", "reason==field limit", "--csv").stdout
    rows = list(csv.DictReader(text.splitlines()))
    assert (len(rows), rows[0]["reason"], rows[-1]["gross_mvar"]) == (14, "'=field limit", "56")


@pytest.mark.parametrize(
    ("made", "why"),
    [
        ({"mw": lambda t: 94.9 if t == 600 else 95}, "under 90 % of DMNC at 2025-01-06 00:10"),
        ({"mvar": lambda t: "" if t == 900 else 50}, "no reading of MVAr at 2025-01-06 00:15"),
        ({"mvar": lambda t: -50}, "the unit is leading"),
        ({"seconds": 3600}, "no reading of MW at 2025-01-06 01:00"),
    ],
)
def test_a_void_test_has_no_result(tmp_path, made, why):
    words = "capability", written(tmp_path, **made), *LAGGING, "--metered", "gross"
    result = setwatt_json(*words, status=1)
    assert result["tested_mvar"] is None
    assert why in " ".join(result["faults"])


def test_a_leading_test_is_run_at_the_low_limit(tmp_path):
    file = written(tmp_path, lambda t: -31, lambda t: 20)
    shown = setwatt("capability", file, "--direction", "leading", "--metered", "gross").output
    assert "Tested: 31.00 MVAr leading." in shown
    assert "Still to fill in: net_mw, net_mvar, hydrogen_psia" in shown
