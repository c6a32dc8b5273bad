"""A perfect unit of 10 MW at $30 and $2 earns $300 + $20 an hour under PJM's rules."""

import csv
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt_host import markets
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.markets.clock import market_time
from setwatt_host.readers import write_trace
from setwatt_host.reconcile import Line, Quantity, Statement, read_statement, reconcile
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT
from support.pay import START_S, price_file, unit_trace
from support.tables import as_csv, noted, refusal, unix_s, workbook, write

HEADINGS = ["Date", "Hour Ending", "MW", "Score", "RMCCP", "RMPCP", "Amount"]
OPTIONS = markets.Options(response_rate=20)


def settled(folder, trace=None, rules="pjm-2015", extra_s=()):
    trace = trace or unit_trace(4)
    return markets.settle(trace, rules, [price_file(folder, trace, rules, extra_s)], OPTIONS)


def hour(ending, mw=10, score=1, rmccp=30, rmpcp=2, amount=None):
    amount = mw * score * (rmccp + rmpcp) if amount is None else amount
    return ["2025-01-06", ending, mw, score, rmccp, rmpcp, amount]


def against(folder, rows, headings=HEADINGS, settlement=None, **options):
    settlement = settlement or settled(folder)
    path = write(folder, as_csv([headings, *rows]), "statement.csv")
    return reconcile(settlement, read_statement([path], settlement, **options))


def found(result):
    return [((d.start_s - START_S) / 3600, d.cause, d.difference) for d in result.differences]


def test_differences_are_ranked_by_dollars_each_with_its_quantity(tmp_path):
    result = against(tmp_path, [hour(1, score=0.9), hour(2), hour(3, mw=5), hour(4, rmccp=36)])
    assert found(result) == [(2, "MW", -160), (3, "price", 60), (0, "score", -32)]
    assert [d.quantities for d in result.differences] == [
        [Quantity("mw", 10, 5)],
        [Quantity("rmccp_price", 30, 36)],
        [Quantity("score", 1, Decimal("0.9"))],
    ]
    assert (result.our_total, result.statement_total, result.compared) == (1280, 1148, 4)


def test_the_cause_is_the_quantity_with_most_dollars_not_the_largest_change(tmp_path):
    result = against(tmp_path, [hour(1, score=0.75, rmpcp=1), *map(hour, (2, 3, 4))])
    assert [q.name for q in result.differences[0].quantities] == ["score", "rmpcp_price"]


def test_dollars_that_no_quantity_accounts_for_are_unexplained(tmp_path):
    result = against(tmp_path, [hour(1, score=0.99, amount=100), *map(hour, (2, 3, 4))])
    assert found(result) == [(0, "unexplained", -220)]
    bare = against(tmp_path, [["2025-01-06", 1, 100]], ["date", "HE", "credit"])
    assert noted(bare, "no column for mw, score, rmccp_price")


def test_rounding_is_no_difference_and_still_adds_up(tmp_path):
    result = against(tmp_path, [hour(1, amount="320.02"), *map(hour, (2, 3, 4))])
    assert result.ok
    assert result.by_cause == {"within tolerance": Decimal("0.02")}


def test_a_figure_differs_only_by_more_than_its_printing(tmp_path):
    settlement = settled(tmp_path, unit_trace(1, late_s=30))
    score = round(settlement.intervals[0].score, 2)
    result = against(tmp_path, [hour(1, mw=5, score=score)], settlement=settlement)
    assert [q.name for q in result.differences[0].quantities] == ["mw"]


def test_an_hour_that_the_statement_leaves_out_is_a_difference(tmp_path):
    assert found(against(tmp_path, map(hour, (1, 2, 3)))) == [(3, "not on statement", -320)]


def test_what_either_side_lacks_is_never_taken_as_zero(tmp_path):
    trace = unit_trace(4)
    trace.actual_mw[1800:3600] = trace.actual_mw[6300:] = np.nan
    rows = [hour(1, amount=""), *map(hour, (2, 3, 4, 5))]
    result = against(tmp_path, rows, settlement=settled(tmp_path, trace))
    assert [(u.ours, u.statement, u.reason) for u in result.unchecked] == [
        (320, None, "the statement's amount is empty"),
        (None, 320, "no data"),
    ]
    assert found(result) == [(3, "coverage", 160)]
    assert noted(result, "Not compared: $320.00 of the statement")
    assert not result.ok


def test_an_interval_that_could_not_be_checked_is_not_agreement(tmp_path):
    result = against(tmp_path, [hour(1, amount=""), *map(hour, (2, 3, 4))])
    assert (result.differences, result.ok) == ([], False)


def test_mileage_adds_up_over_finer_lines(tmp_path):
    settlement = settled(tmp_path, unit_trace(1))
    rows = [[market_time(START_S + 300 * n), 1, 20] for n in range(12)]
    result = against(tmp_path, rows, ["start", "mileage", "amount"], settlement)
    assert [(q.name, q.statement) for q in result.differences[0].quantities] == [("mileage", 12)]


def test_only_the_items_that_the_statement_lists_are_compared(tmp_path):
    rows = [["2025-01-06", n, 300 if n > 1 else "$250.00"] for n in (1, 2, 3, 4)]
    result = against(tmp_path, rows, ["Date", "HE", "RMCCP Credit ($)"])
    assert [d.items for d in result.differences] == [[Quantity("capability_credit", 300, 250)]]
    assert noted(result, "Not compared: our performance_credit")


def test_five_minute_lines_are_summed_to_our_hours(tmp_path):
    rows = [[market_time(START_S + 300 * n), 10, "26.67"] for n in range(48)]
    rows[13][1:] = 4, "10.67"
    result = against(tmp_path, rows, ["interval start", "MW", "amount"])
    assert found(result) == [(1, "MW", Decimal("-15.96"))]
    assert result.differences[0].quantities == [Quantity("mw", 10, Decimal("9.5"))]


def test_our_five_minutes_are_summed_to_the_statements_hours(tmp_path):
    rows = [hour(1), hour(2, score="50%", amount=160), hour(3), hour(4)]
    result = against(tmp_path, rows, settlement=settled(tmp_path, rules="pjm-2025"))
    assert found(result) == [(1, "score", -160)]


@pytest.mark.parametrize(
    ("day", "offset", "hours"),
    [("2024-11-03", "-04:00", [1, 2, 2, *range(3, 25)]), ("2024-03-10", "-05:00", range(1, 24))],
)
def test_days_of_25_and_23_hours_agree_by_the_hour_and_by_the_day(tmp_path, day, offset, hours):
    settlement = settled(tmp_path, unit_trace(len(hours), unix_s(f"{day}T00:00{offset}"), 10))
    hourly = against(tmp_path, [[day, n, 320] for n in hours], ["date", "HE", "amount"], settlement)
    daily = against(tmp_path, [[day, 320 * len(hours)]], ["date", "amount"], settlement)
    assert (hourly.ok, hourly.compared, daily.ok, daily.compared) == (True, len(hours), True, 1)


@pytest.mark.parametrize(("minutes", "count"), [(15, 192), (30, 96), (1440, 2)])
def test_a_rows_length_is_told_from_the_times_whatever_their_heading(tmp_path, minutes, count):
    settlement = settled(tmp_path, unit_trace(48, period_s=10), "pjm-2025")
    starts = (market_time(START_S + 60 * minutes * n) for n in range(count))
    rows = [[start, 320 * minutes // 60] for start in starts]
    result = against(tmp_path, rows, ["Begin Date", "amount"], settlement)
    assert (result.ok, result.compared) == (True, count)


@pytest.mark.parametrize("heading", ["Hour Ending", "Interval Ending"])
def test_a_days_last_row_may_end_at_0_00_of_its_own_date(tmp_path, heading):
    settlement = settled(tmp_path, unit_trace(48, period_s=10))
    rows = [[f"2025-01-0{6 + n // 24}", f"{(n + 1) % 24}:00", 320] for n in range(48)]
    rows[23][2] = 300
    result = against(tmp_path, rows, ["Date", heading, "amount"], settlement)
    assert found(result) == [(23, "unexplained", -20)]


def test_nyisos_stamps_end_its_uneven_intervals(tmp_path):
    settlement = settled(tmp_path, unit_trace(1), "nyiso-capacity", [START_S + 398, START_S + 572])
    rows = [[market_time(i.end_s), i.amount] for i in settlement.intervals]
    rows[2][1] -= 1
    result = against(tmp_path, rows, ["Time Stamp", "amount"], settlement)
    assert [(d.start_s, d.end_s) for d in result.differences] == [(START_S + 398, START_S + 572)]
    assert noted(result, "the end of its interval", "stamps start")


def test_a_charge_is_a_charge_whichever_sign_it_is_printed_with(tmp_path):
    settlement = settled(tmp_path, unit_trace(1, late_s=120), "nyiso-movement")
    charge = settlement.item_totals["shortfall_charge"]
    assert charge < -10
    for printed in (charge, -charge):
        rows = [["2025-01-06", 1, printed]]
        assert against(tmp_path, rows, ["date", "HE", "shortfall charge"], settlement).ok


def test_a_workbook_of_several_units_needs_one_chosen(tmp_path):
    settlement = settled(tmp_path, unit_trace(1))
    rows = [["Unit Name", *HEADINGS], ["A", *hour(1, score=100, amount=320)], ["B", *hour(1, 5)]]
    path = workbook(tmp_path, Credits=rows)
    with refusal("several units", "'A', 'B'"):
        read_statement([path], settlement)
    assert read_statement([path], settlement, unit="A").lines[0].figures["score"] == 1


@pytest.mark.parametrize(
    ("headings", "rows", "words"),
    [
        (HEADINGS, [hour(1), hour(1, amount=5)], "line 3 is for 2025-01-06 00:00 EST, and so is"),
        (["Date", "HE", "Total (MW)"], [hour(1)[:3]], "'Total (MW)' is not in dollars"),
        (["Date", "Hr", "Amount"], [hour(1)[:3], hour(2)[:3]], "--column time=HEADING"),
        (HEADINGS[:4], [hour(1)[:4]], "no column of dollars"),
        (HEADINGS, [["2025-02-06", *hour(1)[1:]]], "no interval in common"),
        (["when", "paid"], [[1, 2]], "no header with a time and a column such as amount"),
        (HEADINGS[2:], [hour(1)[2:]], "no column of times"),
    ],
)
def test_a_statement_that_cannot_be_compared_is_refused(tmp_path, headings, rows, words):
    with refusal(words):
        against(tmp_path, rows, headings)


@pytest.fixture(scope="module")
def four_hours(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("settled"), rules="pjm-2025")


@given(st.dictionaries(st.integers(0, 47), st.decimals(-50, 50, places=2), min_size=1))
def test_property_the_causes_add_up_to_the_whole_difference(four_hours, amounts):
    lines = [
        Line(START_S + 300 * n, START_S + 300 * (n + 1), {"amount": amount})
        for n, amount in sorted(amounts.items())
    ]
    result = reconcile(four_hours, Statement(lines))
    assert sum(result.by_cause.values()) == sum(amounts.values()) - four_hours.total
    sizes = [abs(d.difference) for d in result.differences]
    assert sizes == sorted(sizes, reverse=True)


@pytest.mark.parametrize("rules", [name for name, rules in LEDGERS.items() if rules.service])
def test_our_own_settlement_agrees_with_itself_under_every_rule_set(tmp_path, rules):
    trace = unit_trace(2, late_s=40)
    write_trace(trace, tmp_path / "trace.csv")
    given = [tmp_path / "trace.csv", "--rules", rules, "--response-rate", 20]
    given += ["--prices", price_file(tmp_path, trace, rules)]
    statement = write(tmp_path, setwatt("settle", *given, "--csv").stdout)
    result = setwatt_json("reconcile", *given, "--statement", statement, "--tolerance", 0)
    assert result["statement_total"] == setwatt_json("settle", *given)["total"] != "0.00"


def test_the_command_prints_the_examples_differences_and_exits_with_1(monkeypatch):
    monkeypatch.chdir(PROJECT / "examples/checking-pay")
    command = ["reconcile", "historian.csv", "--basepoint-mw", 100, "--assigned-mw", 10]
    command += ["--to", "2025-01-14 10:00", "--rules", "pjm-2015", "--prices", "prices.csv"]
    command += ["--statement", "statement.csv"]
    table = setwatt(*command, "--top", 1, status=1).stdout
    assert "MW 10 vs 8" in table
    assert "And 2 more" in table
    rows = list(csv.DictReader(setwatt(*command, "--csv", status=1).stdout.splitlines()))
    assert [row["cause"] for row in rows] == ["MW", "score", "coverage"]
    first = setwatt_json(*command, status=1)["differences"][0]
    assert first["quantities"] == [{"name": "mw", "ours": "10", "statement": "8"}]
    assert "4 of 4 intervals agree" in setwatt(*command, "--tolerance", 200).stdout
