"""NYISO's black start, energy imbalance and scheduling charge, and the charges to load."""

from dataclasses import replace
from decimal import Decimal

import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Prices, settle
from setwatt_host.readers import write_trace
from setwatt_host.reconcile import reconcile
from setwatt_host.reconcile.statement import Line, Statement
from support.commands import setwatt, setwatt_json
from support.markets import prices, table, trace, unix
from support.nyiso import awards, awards_file, known, levels, log

DAY_S = 86_400
PASSED, FAILED = "black_start_passed", "black_start_failed"


@pytest.mark.parametrize(
    ("tests", "paid", "charge"),
    [
        ([], "10.00", "0.00"),
        ([(-36 * DAY_S, PASSED), (1800, FAILED)], "5.00", "-8645.00"),
        ([(-9 * DAY_S, PASSED), (-DAY_S, FAILED), (0, FAILED)], "0.00", "0.00"),
        ([(-DAY_S, FAILED), (900, PASSED)], "7.50", "0.00"),
    ],
)
def test_a_failed_black_start_forfeits_all_since_the_last_pass(tmp_path, tests, paid, charge):
    """$7,440 a month is $10 an hour in December and January."""
    options = Options(black_start_cost=89_280, log=log(tmp_path, *tests) if tests else None)
    result = settle(trace(3600, 0), "nyiso-black-start", Prices({}), options)
    assert known(result) == {"black_start_payment": paid, "black_start_charge": charge}


def test_a_forfeit_is_unknown_without_the_last_pass(tmp_path):
    options = Options(black_start_cost=89_280, log=log(tmp_path, (0, FAILED)))
    result = settle(trace(300, 0), "nyiso-black-start", Prices({}), options)
    assert result.intervals[0].items["black_start_charge"] is None


@pytest.mark.parametrize(
    ("customer", "over_mw", "lbmp", "dollars"),
    [
        (None, 3, 40, 120),
        ("generator", -3, 40, -120),
        ("load", 3, 40, -120),
        ("load", -3, 40, 120),
        ("transmission", 1, 40, -100),
        ("transmission", 1, 80, -120),
        ("transmission", -3, 80, 0),
    ],
)
def test_an_imbalance_is_priced_by_the_customers_tariff(tmp_path, customer, over_mw, lbmp, dollars):
    options = Options(customer=customer, awards=awards(tmp_path, (0, "energy", 100, "")))
    result = settle(trace(3600, over_mw), "nyiso-imbalance", prices(real_time_energy=lbmp), options)
    assert result.total == dollars


def test_the_same_energy_is_not_paid_twice():
    for other in ("nyiso", "nyiso-movement", "nyiso-reserves"):
        with pytest.raises(InputError, match="same energy"):
            settle(trace(300, 0), f"nyiso-imbalance,{other}", Prices({}))


def test_the_scheduling_charge_is_on_withdrawals_alone():
    battery = trace(3600, levels(-80, (1800, -120)))
    options = Options(scheduling_rate=Decimal("0.8"))
    assert settle(battery, "nyiso-scheduling", Prices({}), options).total == -8
    options = Options(scheduling_rate=Decimal("0.8"), customer="load")
    assert settle(trace(3600, 0), "nyiso-scheduling", Prices({}), options).total == -80


@pytest.mark.parametrize("rules", ["nyiso-scheduling", "nyiso-black-start"])
def test_a_rate_has_no_default(rules):
    with pytest.raises(InputError, match="has no default"):
        settle(trace(300, 0), rules, Prices({}))


def test_the_three_are_lines_of_one_statement(tmp_path):
    write_trace(trace(3600, -110), file := tmp_path / "trace.csv")
    stamps = (f"01/06/2025 {t // 60:02}:{t % 60:02}:00,WEST,40" for t in range(5, 65, 5))
    lbmp = table(tmp_path, "lbmp.csv", "Time Stamp,Name,LBMP ($/MWHr)", *stamps)
    headings = "time,black_start_payment,imbalance_payment,scheduling_charge"
    statement = table(tmp_path, "statement.csv", headings, "2025-01-06 00:00,10,-400,9.50")
    result = setwatt_json(
        *("reconcile", file, "--rules", "nyiso-black-start,nyiso-imbalance,nyiso-scheduling"),
        *("--black-start-cost", 89_280, "--scheduling-rate", 0.8, "--prices", lbmp),
        *("--awards", awards_file(tmp_path, (0, "energy", 0, "")), "--statement", statement),
        status=1,
    )
    assert (result["compared"], [d["difference"] for d in result["differences"]]) == (3, ["-1.50"])


def pooled(folder, rules, headings, *rows, status=0):
    lines = (f"2025-01-01 00:00,{row}" for row in rows)
    file = table(folder, "pool.csv", f"time,participant,load_mwh,credit{headings}", *lines)
    if status:
        return setwatt("pool", file, "--rules", rules, status=status).output
    result = setwatt_json("pool", file, "--rules", rules)
    return {name: float(net) for name, net in result["nets"].items()}, float(result["surplus"])


def test_load_and_exports_pay_for_reserves_less_penalties_and_what_they_supplied(tmp_path):
    rows = "unit,0,900,100", "city,600,200,0", "exporter,400,0,0"
    nets, surplus = pooled(tmp_path, "nyiso-reserves", ",charge", *rows)
    assert (nets, surplus) == ({"unit": 800, "city": 200 - 600, "exporter": -400}, 0)


def test_the_state_and_the_district_each_share_their_own_black_start(tmp_path):
    rows = "unit,0,1000,300,Con Ed", "x,10,0,0,ConEd", "y,20,0,0,con ed", "z,70,0,0,NYSEG"
    nets, _ = pooled(tmp_path, "nyiso-black-start", ",local_credit,district", *rows)
    assert nets == {"unit": 1300, "x": -200, "y": -400, "z": -700}
    unplaced = pooled(
        tmp_path, "nyiso-black-start", ",local_credit,district", *rows, "w,5,0,0,", status=2
    )
    assert "w has no district" in unplaced


@pytest.mark.parametrize("rules", ["nyiso-voltage", "nyiso-scheduling"])
def test_a_rate_is_set_on_some_mwh_and_billed_on_others(tmp_path, rules):
    rows = "cost,0,1200,200,0", "a,300,0,0,500", "b,1900,0,0,1500"
    nets, surplus = pooled(tmp_path, rules, ",charge,rate_mwh", *rows)
    assert (nets, surplus) == ({"cost": 1000, "a": -150, "b": -950}, 100)
    assert "no load to share the cost" in pooled(tmp_path, rules, "", "cost,0,1200", status=2)


def test_a_monthly_statement_stands_beside_an_hourly_one(tmp_path):
    write_trace(trace(3600, -110), file := tmp_path / "trace.csv")
    stamps = (f"01/06/2025 {t // 60:02}:{t % 60:02}:00,40" for t in range(5, 65, 5))
    hourly = table(tmp_path, "hourly.csv", "time,imbalance_payment", "2025-01-06 00:00,-400")
    monthly = table(tmp_path, "monthly.csv", "date,scheduling_charge", "2025-01-01,8")
    result = setwatt_json(
        *("reconcile", file, "--rules", "nyiso-imbalance,nyiso-scheduling"),
        *("--prices", table(tmp_path, "lbmp.csv", "Time Stamp,LBMP", *stamps)),
        *("--awards", awards_file(tmp_path, (0, "energy", 0, "")), "--scheduling-rate", 0.8),
        *("--statement", hourly, "--statement", monthly),
    )
    assert (result["compared"], result["statement_total"]) == (2, "-408.00")


@pytest.fixture(scope="module")
def month():
    """The hour's charge is $80.004, and so would lose 0.4 cents in each rounding."""
    load = trace(28 * DAY_S, 0, start_s=unix("2025-02-01T00:00-05:00"), period_s=10)
    options = Options(scheduling_rate=Decimal("0.80004"), customer="load")
    return settle(load, "nyiso-scheduling", Prices({}), options)


def test_a_charge_by_the_month_is_rounded_once(month):
    assert month.total == Decimal("-53762.69")


@pytest.mark.parametrize(
    ("over", "is_right", "is_noted"), [(0, True, False), ("0.10", True, True), (1, False, False)]
)
def test_a_monthly_line_may_differ_by_cents_and_those_are_told(month, over, is_right, is_noted):
    span = month.intervals[0].start_s, month.intervals[-1].end_s
    result = reconcile(month, Statement([Line(*span, {"amount": month.total - Decimal(over)})]))
    assert (result.ok, "rounding: $0.10" in " ".join(result.notes)) == (is_right, is_noted)


@pytest.mark.parametrize("rules", ["nyiso-imbalance", "nyiso-scheduling"])
def test_a_trace_in_kilowatts_is_not_priced(tmp_path, rules):
    options = Options(customer="load", scheduling_rate=1)
    options = replace(options, awards=awards(tmp_path, (0, "energy", 100, "")))
    result = settle(trace(3600, 99_900), rules, prices(real_time_energy=40), options)
    assert list(known(result).values()) == [None]
    assert "too large to be MW" in " ".join(result.notes)
