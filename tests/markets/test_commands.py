import csv
import io
from dataclasses import replace
from decimal import Decimal as D

import numpy as np
import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, score, settle
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.readers import write_trace
from setwatt_host.trace import Terms
from support.commands import setwatt, setwatt_json
from support.markets import gap, table, trace, wave
from support.needs import PROJECT

EXAMPLES = PROJECT / "examples"
PRICES = {"pjm": "pjm-prices.csv", "nyiso": "nyiso-real-time.csv", "isone": "isone-prices.csv"}


def saved(folder, source):
    write_trace(source, folder / "trace.csv")
    return folder / "trace.csv"


@pytest.fixture(scope="module")
def two_hours(tmp_path_factory):
    """A late unit, whose meter fails for ten minutes."""
    source = trace(7200, wave, gap(lambda t: wave(t - 40), 4200, 4800))
    return saved(tmp_path_factory.mktemp("markets"), source)


def settling(path, rules):
    prices = EXAMPLES / PRICES[rules.partition("-")[0]]
    return "settle", path, "--rules", rules, "--prices", prices, "--response-rate", 4


@pytest.mark.parametrize("rules", [name for name, rules in LEDGERS.items() if rules.service])
def test_score_names_its_rules_and_reports_the_coverage(two_hours, rules):
    arguments = "score", two_hours, "--rules", rules, "--response-rate", 4
    result = setwatt_json(*arguments)
    assert (result["rules"], result["coverage"]) == (rules, pytest.approx(11 / 12))
    assert result["intervals"][0]["start"] == "2025-01-06T00:00:00-05:00"
    assert result["intervals"][0].keys() >= {"start", "end", "score", "mileage", "coverage"}
    printed = setwatt(*arguments)
    assert printed.stdout.startswith(f"Rules: {rules}. ")
    assert "reconstructed" in printed.stdout.splitlines()[0]
    assert printed.stdout.splitlines()[-1].split() == ["Mean", f"{result['score']:.4f}", "91.6%"]


@pytest.mark.parametrize("rules", [name for name, rules in LEDGERS.items() if rules.service])
def test_settle_gives_the_same_items_and_totals_as_json_csv_and_a_table(two_hours, rules):
    arguments = settling(two_hours, rules)
    result = setwatt_json(*arguments)
    assert D(result["total"]) == sum(D(i["amount"] or 0) for i in result["intervals"]) > 0
    assert D(result["total"]) == sum(map(D, result["item_totals"].values()))
    assert result["coverage"] == pytest.approx(11 / 12)

    printed = setwatt(*arguments, "--csv")
    *lines, totals = csv.DictReader(io.StringIO(printed.stdout))
    for line, interval in zip(lines, result["intervals"], strict=True):
        assert {name: line[name] or None for name in interval["items"]} == interval["items"]
    assert (totals["start"], totals["rules"], totals["amount"]) == ("Total", rules, result["total"])
    assert result["caveat"] in printed.stderr

    total_row = next(row for row in setwatt(*arguments).stdout.splitlines() if row[:5] == "Total")
    assert total_row.split()[-2:] == [f"{D(result['total']):,}", "91.6%"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--day-ahead-mw", "5"], "need day-ahead regulation prices"),
        (["--day-ahead-mw", "-1"], "--day-ahead-mw is -1"),
        (["--day-ahead-mw", "lots"], "'lots' is not a number"),
        (["--mileage-ratio", "nan"], "not a number"),
        (["--response-rate", "0"], "at least 0.001"),
        (["--response-rate", "inf"], "--response-rate is inf"),
        (["--payment-scaling-factor", "1"], "less than 1"),
        (["--low-mw", "9", "--high-mw", "8"], "not below the high limit"),
        (["--zone", "WEST"], "need real-time energy prices"),
        (["--prices", "absent.csv"], "absent.csv does not exist"),
        (["--json", "--csv"], "only one"),
    ],
)
def test_bad_input_gets_its_cause_and_no_result(two_hours, flags, words):
    result = setwatt(*settling(two_hours, "nyiso-capacity"), *flags, status=2)
    assert words in result.stderr
    assert not result.stdout


def test_what_a_trace_cannot_tell_is_asked_for(two_hours, tmp_path):
    assert "--rules" in setwatt("score", two_hours, status=2).stderr
    assert (
        "--response-rate" in setwatt("score", two_hours, "--rules", "isone-5min", status=2).stderr
    )
    bare = saved(tmp_path, trace(600, wave, assigned_mw=np.nan))
    assert "--assigned-mw" in setwatt("score", bare, "--rules", "pjm-2015", status=2).stderr


def test_a_trace_that_settles_nowhere_has_no_total_of_zero(tmp_path):
    short = saved(tmp_path, trace(500, wave))
    flags = "--rules", "pjm-2015", "--prices", EXAMPLES / PRICES["pjm"], "--json"
    result = setwatt("settle", short, *flags, status=2)
    assert (result.stdout, "needs ten minutes" in result.stderr) == ("", True)


def test_signed_terms_stand_in_for_rules_and_options_that_are_not_given():
    source = replace(trace(300, 0, -2), terms=Terms("nyiso-capacity", 10, 0, 200))
    assert score(source).score == pytest.approx(0.7)
    assert score(source, options=Options(response_rate=20)).score == pytest.approx(0.9)


def test_an_option_of_another_isos_is_said_to_be_unused():
    scores = score(trace(600, 0), "pjm-2025", Options(day_ahead_mw=D(1)))
    assert "pjm-2025 makes no use of --day-ahead-mw." in scores.notes


def test_the_python_api_takes_one_path_and_a_plain_number():
    path = str(EXAMPLES / PRICES["pjm"])
    settlement = settle(trace(3600, 5), "pjm-2015", path, Options(mileage_ratio=2.1))
    assert settlement.total == D("269.35")  # 10 × (24.10 + 2.1 × 1.35)


def test_a_span_of_years_is_refused_before_any_is_read():
    with pytest.raises(InputError, match="--from and --to"):
        score(replace(trace(4, 0), period_s=10**8), "pjm-2015")


def test_audit_prints_the_twelve_items_and_fails_a_slow_unit(tmp_path):
    def actual(t):
        moved = np.clip((t % 900 - 4) / 40, 0, 10)  # 1.5 MW/min
        return np.where(t // 900 % 2, 10 - moved, moved)

    path = saved(
        tmp_path, trace(5400, lambda t: np.where(t < 4, 0, 10 - (t - 4) // 900 % 2 * 10), actual)
    )
    result = setwatt_json("audit", path, "--response-rate", 2, status=1)
    last = result["intervals"][-1]
    assert (result["passed"], len(result["intervals"]), len(last)) == (False, 6, 12)
    assert (last["audited_capability_mw"], last["audited_rate_mw_per_min"]) == (7.5, 1.5)
    printed = setwatt("audit", path, "--response-rate", 2, "--pass-percent", 75).stdout
    assert printed.endswith("Qualifying intervals: 6. Passed.\n")


def test_qualification_exits_with_one_unless_qualified(two_hours):
    tests = ["--test", 0.8] * 3
    result = setwatt_json("qualification", two_hours, *tests)
    assert (result["status"], result["tests_passed"], result["hours"]) == ("qualified", True, 2)
    assert "not qualified" in setwatt("qualification", two_hours, *tests[2:], status=1).stdout
    assert "0.75" in setwatt("qualification", two_hours, "--test", 80, status=2).stderr


def test_clearing_assigns_on_the_forecast_and_prices_in_real_time(tmp_path):
    offers = table(
        tmp_path,
        "offers.csv",
        "resource,mw,capability,performance,score,mileage,loc,real_time_opportunity_cost",
        "dear,40,0,0,0.5,5,5,5",
        "cheap,40,$4.00,0.10,0.8,6,0,16",
    )
    arguments = "clearing", offers, "--rules", "pjm-2015", "--requirement-mw", 30
    result = setwatt_json(*arguments)
    assert result["prices"] == {"rmcp": "25.75", "rmpcp": "0.75", "rmccp": "25.00"}
    assert [D(offer["cleared_mw"]) for offer in result["offers"]] == [30, 0]
    assert "RMCP: $25.75." in setwatt(*arguments).stdout


def test_clearing_prices_a_nyiso_shortage_on_the_demand_curve():
    offers = EXAMPLES / "nyiso-offers.csv"
    printed = setwatt("clearing", offers, "--rules", "nyiso-capacity", "--requirement-mw", 200)
    assert printed.stdout.endswith("Price: $250.00. Short by 15.00 MW.\n")


def test_two_offers_of_one_name_are_refused(tmp_path):
    offers = table(tmp_path, "offers.csv", "resource,mw,price", "a,1,1", "a,2,2")
    arguments = "clearing", offers, "--rules", "nyiso-capacity", "--requirement-mw", 2
    assert "line 3" in setwatt(*arguments, status=2).stderr


def test_pool_nets_to_zero_and_keeps_names_as_text(tmp_path):
    result = setwatt_json("pool", EXAMPLES / "pool.csv", "--rules", "isone-hourly")
    assert result["nets"] == {"generator": "1000.00", "retailer": "-444.44", "utility": "-555.56"}
    row = "2025-01-06 00:00,\x1b[2Ja,1,5,7"
    path = table(tmp_path, "pool.csv", "time,participant,load,credit,charge", row)
    printed = setwatt("pool", path, "--rules", "nyiso-capacity", color=True).stdout
    assert "\x1b[2J" not in printed
    assert printed.endswith("Surplus carried forward: $2.00.\n")


def test_energy_and_its_adjustment_come_with_a_zone_and_bids(tmp_path):
    zones = ("2025-01-06 00:05,WEST,30", "2025-01-06 00:05,NORTH,99")
    lbmp = table(tmp_path, "lbmp.csv", "Time Stamp,Name,LBMP", *zones)
    bids = table(tmp_path, "bids.csv", "mw,Ask", "110,60")
    result = setwatt_json(
        *settling(saved(tmp_path, trace(300, 4)), "nyiso-capacity"),
        *("--prices", lbmp, "--zone", "west", "--bids", bids, "--bids-column", "price=Ask"),
    )
    totals = result["item_totals"]
    assert (totals["energy"], totals["revenue_adjustment"]) == ("260.00", "10.00")
    assert any("reference_price" in note for note in result["notes"])
