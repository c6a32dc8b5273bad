"""Which rules apply to which dates and terms, and what is said outside them."""

from dataclasses import dataclass, replace
from decimal import Decimal as D
from pathlib import Path

import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, score, settle
from setwatt_host.readers import write_trace
from setwatt_host.trace import Terms, Trace
from setwatt_host.trace_sources import between
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, prices, table, trace, unix, wave
from support.needs import PROJECT

CASES = Path(__file__).parent / "cases"
UNIT = ("--basepoint-mw", 100, "--assigned-mw", 10)
RATE = Options(response_rate=10)


@pytest.mark.parametrize(
    ("iso", "time", "picked", "in_force"),
    [
        ("pjm", "2018-03-31T23:30-04:00", "pjm-2015", True),
        ("pjm", "2018-04-01T00:00-04:00", "pjm-2018", True),
        ("pjm", "2025-09-30T23:30-04:00", "pjm-2018", True),
        ("pjm", "2025-10-01T00:00-04:00", "pjm-2025", True),
        ("pjm", "2026-09-30T23:30-04:00", "pjm-2025", True),
        ("pjm", "2026-10-01T00:00-04:00", "pjm-2025", False),
        ("nyiso", "2013-06-25T23:30-04:00", "nyiso-capacity", True),
        ("nyiso", "2013-06-26T00:00-04:00", "nyiso-movement", True),
        ("isone", "2015-03-30T23:30-04:00", "isone-hourly", True),
        ("isone", "2015-03-31T00:00-04:00", "isone-5min", False),
        ("isone", "2017-11-30T23:30-05:00", "isone-5min", False),
        ("isone", "2017-12-01T00:00-05:00", "isone-5min", True),
    ],
)
def test_an_isos_name_picks_by_the_market_day(iso, time, picked, in_force):
    scores = score(trace(1800, wave, start_s=unix(time)), iso, RATE)
    assert (scores.rules, not scores.warnings) == (picked, in_force)


def test_rules_that_had_ended_still_answer_and_say_so_first(tmp_path):
    rcp = table(tmp_path, "rcp.csv", "time,RCP", "2026-11-17 06:00,40")
    flags = CASES / "late-2026.csv", *UNIT, "--rules", "isone-hourly", "--response-rate", 8
    words = "Not in force on these dates: isone-hourly applies to 30 March 2015"
    statement = table(tmp_path, "statement.csv", "time,amount", "2026-11-17 06:00,1")
    for command, more, status in [
        ("score", (), 0),
        ("settle", ("--prices", rcp), 0),
        ("reconcile", ("--prices", rcp, "--statement", statement), 1),
        ("report", ("--out", tmp_path / "r.html"), 0),
    ]:
        first = setwatt(command, *flags, *more, status=status).stdout.splitlines()[0]
        assert words in first and "--rules isone picks by date: isone-5min" in first
        result = setwatt_json(command, *flags, *more, status=status)
        assert next(iter(result)) == "warnings"
        assert result["warnings"][0].startswith(words) and result["notes"][0].startswith(words)
        if command != "report":
            assert words in setwatt(command, *flags, *more, "--csv", status=status).stderr
    page = (tmp_path / "r.html").read_text()
    assert page.index(words) < page.index('id="score"')


def test_a_report_told_nothing_takes_the_latest_rules_and_says_what_they_lack(tmp_path):
    priced = "--prices", CASES / "late-2026-prices.csv", "--mileage-ratio", 1
    result = setwatt_json(
        "report", CASES / "late-2026.csv", *UNIT, *priced, "--out", tmp_path / "r.html"
    )
    assert result["rules"] == "pjm-2025"
    assert "30 September 2026" in result["warnings"][0] and "RegUp" in result["warnings"][0]


def test_a_report_told_nothing_knows_the_iso_by_its_prices(tmp_path):
    write_trace(trace(300, wave), tmp_path / "t.csv")
    heading = "time,RegCapacityClearingPrice,RegServiceClearingPrice"
    quotes = table(tmp_path, "p.csv", heading, "2025-01-06 00:00,12,0")
    flags = "--prices", quotes, "--response-rate", 10, "--out", tmp_path / "r.html"
    result = setwatt_json("report", tmp_path / "t.csv", *flags)
    assert (result["rules"], result["total"]) == ("isone-5min", "10.00")


def test_a_period_that_spans_a_change_is_settled_under_each_days_rules():
    start_s = unix("2013-06-25T23:00-04:00")
    quotes = prices(start_s=start_s, real_time="6", movement="0.5")
    settlement = settle(trace(7204, wave, start_s=start_s), "nyiso", quotes, RATE)
    assert (settlement.rules, settlement.warnings) == ("nyiso-capacity,nyiso-movement", ())
    before, after = settlement.intervals[:12], settlement.intervals[12:24]
    assert [{i.rules for i in hour} for hour in (before, after)] == [
        {"nyiso-capacity"},
        {"nyiso-movement"},
    ]
    # 10 MW at $6; and then 240 MW of movement at $0.50 too, less the peaks between samples.
    assert sum(i.amount for i in before) == 60
    assert float(sum(i.amount for i in after)) == pytest.approx(180, abs=2)


def test_the_commands_print_a_period_that_spans_a_change(tmp_path):
    write_trace(trace(7200, wave, start_s=unix("2025-09-30T23:00-04:00")), tmp_path / "t.csv")
    rows = "2025-09-30 23:00,30,0", "2025-10-01 00:00,40,0"
    quotes = "--prices", table(tmp_path, "p.csv", "time,reg_ccp,reg_pcp", *rows)
    given = tmp_path / "t.csv", "--rules", "pjm"
    assert setwatt("score", *given).stdout.startswith("Rules: pjm-2018,pjm-2025. ")
    assert (
        len({row.count(",") for row in setwatt("score", *given, "--csv").stdout.split("\n")[:-1]})
        == 1
    )
    assert "700.00" in setwatt("settle", *given, *quotes).stdout
    assert (
        setwatt_json("report", *given, *quotes, "--out", tmp_path / "r.html")["total"] == "700.00"
    )
    partly = setwatt_json("score", tmp_path / "t.csv", "--rules", "pjm-2018")["warnings"]
    assert partly[0].startswith("Not in force on all of these dates")


@dataclass(frozen=True, eq=False)
class Retuned(Trace):
    """As a store has it: the response rate doubles after the first hour."""

    def window(self, start_s, end_s):
        rate = 10 if end_s <= MIDNIGHT_S + 3600 else 20
        return replace(super().window(start_s, end_s), terms=Terms("nyiso-movement", rate, 0, 200))


def test_each_hour_goes_by_its_own_signed_terms_wherever_the_selection_ends():
    source = Retuned(**vars(trace(7300, 0, -2)) | {"terms": Terms("nyiso-movement", 20, 0, 200)})
    whole = score(source).intervals
    assert [whole[6].score, whole[18].score] == pytest.approx([0.7, 0.9])
    assert score(between(source, None, MIDNIGHT_S + 3600)).intervals == whole[:12]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("pjm,pjm-2025", "same service twice"),
        ("nyiso-capacity,nyiso-movement", "same service twice"),
        ("pjm,isone", "two ISOs"),
        ("caiso", "no rule set"),
    ],
)
def test_rule_sets_that_cannot_add_up_are_refused(rules, words):
    with pytest.raises(InputError, match=words):
        settle(trace(600, 0), rules, prices(rmccp=D(1)))


@pytest.mark.parametrize(
    "words",
    [
        ["audit", CASES / "late-2026.csv", *UNIT, "--response-rate", 2],
        ["qualification", CASES / "late-2026.csv", *UNIT],
        ["pool", PROJECT / "examples/pool.csv", "--rules", "isone-hourly"],
    ],
)
def test_the_isos_side_also_says_when_its_rules_had_ended(words):
    first = setwatt(*words).stdout.splitlines()[0]
    assert "Not in force on these dates" in first and "--rules" not in first
    assert setwatt_json(*words)["warnings"][0] in first
