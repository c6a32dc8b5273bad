import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from setwatt_host import markets
from setwatt_host.markets.choosing import LEDGERS
from setwatt_host.readers import write_trace
from setwatt_host.report import series, write_report
from setwatt_host.report.periods import by_day
from support.batches import START_S, Chain
from support.browser import Browser
from support.commands import setwatt, setwatt_json
from support.pay import price_file, unit_trace
from support.stores import Store
from support.tables import as_csv, unix_s, write

MARKUP = '</script><img src="x">'


class Page(HTMLParser):
    """The tags, and the words under each id."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._words, self._id = set(), {}, None
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._id = dict(attributes).get("id", tag if tag in ("h1", "script") else self._id)

    def handle_data(self, data):
        self._words.setdefault(self._id, []).extend(data.split())

    def __getitem__(self, name):
        return " ".join(self._words[name])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture
def trace_file(tmp_path):
    write_trace(unit_trace(1, late_s=40), tmp_path / "trace.csv")
    return tmp_path / "trace.csv"


@pytest.fixture
def store(tmp_path):
    """80 signed minutes. In the second hour the unit sticks, and raises an alarm."""
    keys = tmp_path / "keys"
    keys.mkdir()
    chain = Chain(keys)
    at_ms = (START_S + 4000) * 1000
    events = [
        [at_ms, "alarm", "g1", f"not_following: {MARKUP}"],
        [at_ms + 1, "console_action", "", MARKUP],
        [at_ms + 600_000, "alarm_cleared", "g1", "not_following"],
    ]

    def stuck(record):
        return record._replace(actual_0_kw=99_000, actual_1_kw=99_000)

    batches = [chain.seal(chain.part(75)) for _ in range(13)]
    batches.append(chain.seal(chain.part(75, stuck), events=events[:2]))
    batches.append(chain.seal(chain.part(75, stuck)))
    batches.append(chain.seal(chain.part(75), events=events[2:]))
    store = Store(tmp_path / "telemetry.db", keys)
    store.deliver(*batches, now_s=chain.time_s)
    return store


def test_a_trace_alone_gives_a_page_that_states_its_rules_and_no_dollars(trace_file, out):
    result = setwatt_json("report", trace_file, "--out", out)
    scored = setwatt_json("score", trace_file, "--rules", "pjm-2015")["intervals"][0]["score"]
    page = Page(out)
    assert (result["score"], result["total"], result["verified"]) == (scored, None, None)
    assert page["score"].startswith(f"{scored:.3f}")
    assert "pjm-2018 was taken" in page["notes"]
    assert "$" not in page["periods"]


@pytest.mark.parametrize("rules", [name for name, rules in LEDGERS.items() if rules.service])
def test_the_pages_dollars_are_those_of_settle(tmp_path, out, rules):
    trace = unit_trace(2, late_s=20)
    given = {"prices": [price_file(tmp_path, trace, rules)], "options": markets.Options(20)}
    settlement = markets.settle(trace, rules, **given)
    report = write_report(out, trace, rules=rules, **given)
    page = Page(out)
    assert page["earned"].startswith(f"${settlement.total:,}")
    assert page["lost"].startswith(f"${settlement.lost_to_performance:,}")
    assert 0 < report.total.score <= 1


def test_a_forfeited_hour_that_lacks_its_mileage_still_counts_as_lost(tmp_path, out):
    trace = unit_trace(2, period_s=10)
    trace.actual_mw[360:] = 100
    rows = [["time", "reg_ccp", "reg_pcp", "rega_hourly", "regd_hourly"]]
    rows += [["2025-01-06 00:00", 30, 2, 5, 5], ["2025-01-06 01:00", 30, 2, "", ""]]
    prices = [write(tmp_path, as_csv(rows))]
    lost = markets.settle(trace, "pjm-2015", prices).lost_to_performance
    assert write_report(out, trace, prices=prices).total.lost == lost >= 300


def test_high_prices_do_not_hide_the_lowest_score(tmp_path, out):
    trace = unit_trace(12, period_s=10, late_s=20)
    trace.actual_mw[360 * 5 : 360 * 6] = 100
    rows = [[f"2025-01-06 {hour}:00", 1 if hour == 5 else 900, 0] for hour in range(12)]
    prices = [write(tmp_path, as_csv([["time", "reg_ccp", "reg_pcp"], *rows]))]
    write_report(out, trace, prices=prices)
    shown = re.findall(r"Jan 6, (\d\d):00", Page(out)["worst"])
    assert (len(shown), shown[-1]) == (10, "05")


def test_a_trace_that_cannot_be_scored_is_still_drawn(tmp_path, out):
    path = write(tmp_path, "time,setpoint,actual\n1736139600,1,1\n1736139602,2,2\n")
    assert setwatt_json("report", path, "--out", out)["score"] is None
    assert "--basepoint-mw" in Page(out)["notes"]


def test_the_pages_score_weighs_each_interval_by_its_readings(out):
    trace = unit_trace(1.25, period_s=10)
    trace.actual_mw[360:] = 100
    scores = markets.score(trace, "pjm-2015")
    first, second = (interval.score for interval in scores.intervals)
    assert write_report(out, trace).total.score == pytest.approx(0.8 * first + 0.2 * second)


def test_a_long_day_is_one_row_of_25_hours(out):
    trace = unit_trace(26, unix_s("2024-11-03T00:00-04:00"), period_s=10)
    assert [day.span_s / 3600 for day in by_day(write_report(out, trace).intervals)] == [25, 1]


def test_a_stores_worst_interval_comes_first_with_the_alarms_of_its_time(store, out):
    assert setwatt_json("report", store.db, "--keys", store.keys, "--out", out)["verified"]
    page = Page(out)
    _, worst, other = page["worst"].split("Wed Dec 31, ")
    assert re.match("20:00 EST .* not following console action", worst)
    assert "not following" not in other
    assert "10 min" in page["alarms"]
    assert "Verified: 16 batches, 1,200 records" in page["verification"]


def test_a_store_is_never_called_verified_without_its_keys(store, out):
    setwatt("report", store.db, "--out", out)
    assert "not checked" in Page(out)["verification"]
    assert "Verified" not in out.read_text()


def test_a_failed_verification_is_on_the_page_and_in_the_exit_status(store, out):
    store.tamper("DELETE FROM batches WHERE sequence = 1")
    setwatt("report", store.db, "--keys", store.keys, "--out", out, status=1)
    assert "Do not rely" in Page(out)["h1"]
    assert "batch 1" in Page(out)["verification"]


def test_users_text_stays_text(store, out):
    setwatt("report", store.db, "--title", MARKUP, "--out", out)
    page = Page(out)
    assert "img" not in page.tags
    assert MARKUP in page["h1"]
    assert MARKUP in page["alarms"]


def test_no_file_is_lost_to_a_mistaken_or_failed_report(tmp_path, trace_file, out):
    other = write(tmp_path, "kept", "prices.csv")
    out.write_text("kept")
    before = trace_file.read_text()
    assert (
        "one of the inputs" in setwatt("report", trace_file, "--out", trace_file, status=2).output
    )
    assert "not a page" in setwatt("report", trace_file, "--out", other, status=2).output
    setwatt("report", trace_file, "--rules", "nyiso-capacity", "--out", out, status=2)
    assert [path.read_text() for path in (trace_file, other, out)] == [before, "kept", "kept"]


def test_beyond_its_budget_the_page_keeps_the_readings_of_the_worst_day(out, monkeypatch):
    trace = unit_trace(72, period_s=10)
    trace.actual_mw[20_000:20_300] = 100
    monkeypatch.setattr(series, "DETAIL_BYTES", 45_000)
    write_report(out, trace)
    pieces = json.loads(Page(out)["chart-data"])["readings"]["pieces"]
    assert [piece is not None for piece in pieces] == [False, False, True]
    assert "only some days" in out.read_text()


def test_in_a_browser_a_week_zooms_to_single_readings_offline(tmp_path, processes, out):
    trace = unit_trace(7 * 24, period_s=10)
    stuck = slice(360 * 130, 360 * 131)
    trace.setpoint_mw[stuck], trace.actual_mw[stuck] = 108.25, -3.5
    trace.actual_mw[360 * 83 : 360 * 85] = np.nan
    write_report(out, trace, rules="pjm-2015", prices=[price_file(tmp_path, trace)])
    browser = Browser(processes, tmp_path)
    browser.open(out)
    browser.wait_for("#view", "Jan 6, 00:00:00 EST to Jan 13, 00:00:00 EST")
    whole = browser.evaluate("document.querySelector('canvas').toDataURL()")
    browser.mouse("mouseMoved", "canvas", 0.2)
    browser.wait_for("#readout", " to ")

    browser.drag("#worst .link")
    browser.wait_for("#view", "Jan 11, 10:00:00 EST to Jan 11, 11:00:00 EST")
    browser.mouse("mouseMoved", "canvas")
    browser.wait_for("#readout", "Setpoint 108.25 MW\nOutput -3.5 MW")
    assert "Earned $0.00, lost $320.00" in browser.text("#readout")
    assert browser.evaluate("document.querySelector('canvas').toDataURL()") != whole
    browser.drag("[data-move=in]")
    browser.wait_for("#view", "10:15:00 EST to Jan 11, 10:45:00")

    browser.drag("[data-move=all]")
    browser.wait_for("#view", "Jan 6")
    browser.drag("canvas", 0.51, 0.524)
    browser.wait_for("#view", "EST to Jan 9")
    browser.mouse("mouseMoved", "canvas")
    browser.wait_for("#readout", "Output no reading")

    assert browser.reported("Runtime.exceptionThrown") + browser.reported("Log.entryAdded") == []
    requests = browser.reported("Network.requestWillBeSent")
    assert [request["request"]["url"] for request in requests] == [out.as_uri()]


def test_a_month_of_a_store_goes_through_settle_reconcile_and_report(tmp_path, store, out):
    prices = price_file(tmp_path, unit_trace(2, START_S)).parent
    month = [store.db, "--from", "2025-12-01", "--to", "2026-01-01", "--prices", prices]
    settled = setwatt("settle", *month, "--csv").stdout
    reconciled = setwatt_json("reconcile", *month, "--statement", write(store.keys, settled))
    reported = setwatt_json("report", *month, "--keys", store.keys, "--out", out)
    assert reported["total"] == reconciled["statement_total"] != "0.00"


def test_a_statement_is_answered_at_the_top_with_the_largest_difference_first(tmp_path, out):
    trace = unit_trace(3, period_s=10)
    write_trace(trace, tmp_path / "trace.csv")
    given = "report", tmp_path / "trace.csv", "--out", out, "--statement", tmp_path / "stated.csv"

    def page(*amounts):
        rows = [[f"2025-01-06 {hour}:00", amount] for hour, amount in enumerate(amounts)]
        write(tmp_path, as_csv([["time", "amount"], *rows]), "stated.csv")
        setwatt(*given, "--prices", price_file(tmp_path, trace))
        return Page(out)["answer"]

    assert page(320, 320, 320).startswith("Yes: the statement agrees")
    assert page(320, 320, 320, 99).startswith("Yes, as far as it was compared")
    assert page(320, "", 320).startswith("Not known: 1 interval")
    assert page(330, 310, 320).startswith("Not line by line")
    answer = page(320, 330, 220)
    assert answer.startswith("No: the statement pays $90.00 less")
    assert re.findall(r"Jan 6, (\d\d):00 EST (\S+)", answer) == [
        ("02", "−$100.00"),
        ("01", "+$10.00"),
    ]
    assert out.read_text().index('id="answer"') < out.read_text().index('id="score"')
    assert "--prices" in setwatt(*given, status=2).stderr


def test_a_difference_that_rests_on_our_own_gaps_or_guesses_is_no_plain_no(tmp_path, out):
    write(tmp_path, "time,reg_ccp,reg_pcp\n2025-01-06 00:00,30,2\n", "prices.csv")
    write(tmp_path, "time,amount\n2025-01-06 00:00,360\n", "stated.csv")
    files = "--prices", tmp_path / "prices.csv", "--statement", tmp_path / "stated.csv"
    write_trace(unit_trace(1, period_s=10), tmp_path / "trace.csv")

    def answer(*flags):
        setwatt("report", tmp_path / "trace.csv", "--out", out, *files, *flags)
        return Page(out)["answer"]

    assert answer("--mileage-ratio", 3).startswith("Yes")
    assert answer("--mileage-ratio", 1).startswith("No: the statement pays $40.00 more")
    assert answer().startswith("Not known: we had to take the mileage ratio as 1")
    assert answer("--mileage-ratio", 3, "--to", "2025-01-06 00:30").startswith(
        "Not known: the two sides cover different time"
    )
