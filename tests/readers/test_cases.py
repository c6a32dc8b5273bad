"""Small files as owners have them, through the commands. Every value and name is invented."""

from pathlib import Path

import pytest

from setwatt_host.markets import Options, read_prices, settle
from setwatt_host.readers import TraceOptions, read_trace
from setwatt_host.reconcile import read_statement
from support.commands import setwatt, setwatt_json
from support.tables import unix_s

UNIT = "--basepoint-mw 100 --assigned-mw 10"
P15 = "--rules pjm-2015 --prices prices.csv --mileage-ratio 1"
P25 = "--rules pjm-2025 --prices prices.csv --mileage-ratio 1"
FIVE = "--rules isone-5min --response-rate 8"
HOURLY = "--rules isone-hourly --response-rate 8"


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(Path(__file__).with_name("cases"))


def run(words):
    return setwatt_json(*f"{words} {UNIT}".split())


@pytest.mark.parametrize(
    ("words", "dollars"),
    [
        (f"good.csv {P15}", 103.98),
        (f"part-1.csv part-2.csv {P15}", 103.98),
        (f"part-2.csv good.csv part-1.csv {P15}", 103.98),
        (f"row-per-tag.csv {P15} --column setpoint_mw=G7.SP --column actual_mw=G7.MW", 103.98),
        (f"t-stamp.csv {P15}", 103.98),
        (f"day-numbers.csv {P15}", 103.98),
        (f"on-change-sampled.csv {P25}", 34.61),
        (f"on-change.csv {P25} --on-change", 34.61),
        ("good.csv --rules pjm-2025 --prices prices-with-ratio.csv", 112.84),
        ("good.csv --rules pjm-2025 --prices prices-row-per-service.csv", 112.84),
    ],
)
def test_the_pay_does_not_depend_on_how_the_files_are_laid_out(words, dollars):
    assert float(run(f"settle {words}")["total"]) == dollars


@pytest.mark.parametrize("name", ["two-time-columns.csv", "skipped-seconds.csv"])
def test_a_unit_that_follows_scores_as_one(name):
    (hour,) = run(f"settle {name} {P15}")["intervals"]
    assert float(hour["score"]) == pytest.approx(0.99, abs=0.006)


def test_values_stored_on_change_get_no_guessed_period():
    result = setwatt(*f"settle on-change.csv {P25} {UNIT}".split(), status=2)
    assert "--on-change" in result.stderr


@pytest.mark.parametrize(
    ("words", "prices"),
    [
        (f"april.csv {HOURLY} --prices padded-24-hours.csv", {"rcp": 107}),
        (f"good.csv {FIVE} --prices isone-yearly-headings.csv", {"capacity": 36, "service": 0.1}),
    ],
)
def test_iso_new_englands_prices_fall_on_their_hours(words, prices):
    found = run(f"settle {words}")["intervals"][0]["prices"]
    assert {name: float(found[name]) for name in prices} == prices


def test_a_report_of_energy_prices_is_read_beside_the_regulation_prices(tmp_path):
    words = f"settle good.csv {HOURLY} --prices isone-prices.csv --prices isone-lmp.csv --zone ELM"
    assert float(run(words)["intervals"][0]["prices"]["rcp"]) == 36
    # Only the make-whole payment has a use for the LMP.
    (tmp_path / "bids.csv").write_text("mw,price\n160,30\n")
    words += f" --bids {tmp_path / 'bids.csv'} --capacity-offer 5 --low-mw 40 --high-mw 160"
    assert float(run(words)["intervals"][0]["prices"]["lmp"]) == 55


@pytest.mark.parametrize(
    ("statement", "lines"),
    [
        ("trading-interval.csv", 3),
        ("trading-interval.csv --statement-stamps start", 3),
        ("date-in-title.csv", 1),
    ],
)
def test_iso_new_englands_statements_agree(statement, lines):
    words = f"reconcile good.csv {FIVE} --prices isone-prices.csv --statement {statement} {UNIT}"
    output = setwatt(*words.split()).stdout
    assert f"{lines} of {lines}" in output and "89.87" in output


def test_a_statements_credits_are_found_after_other_sections_and_a_padded_day(tmp_path):
    rows = ["C,Date: 01/14/2025 and Version: 01/17/2025 15:00:00 GMT"]
    rows += ["H,Trading Interval,Asset Name,Regulation Minutes", "D,7,BIRCH 1,15", "C,Credits"]
    header = "H,Trading Interval,Regulation Capacity Credit,Regulation Service Credit"
    rows += [header, "D,7,86.58,3.29", "T,2 lines", "C,Date: 03/09/2025", header]
    rows += [*(f"D,{hour},0,0" for hour in range(1, 25)), "T,24 lines"]
    (tmp_path / "report.csv").write_text("\n".join(rows))
    prices = read_prices("isone-prices.csv")
    trace = read_trace("good.csv", TraceOptions(basepoint_mw=100, assigned_mw=10))
    settlement = settle(trace, "isone-5min", prices, Options(response_rate=8))
    lines = read_statement([tmp_path / "report.csv"], settlement).lines
    assert len(lines) == 1 + 23
    assert lines[0].start_s == unix_s("2025-01-14T06:00-05:00")
    assert float(sum(lines[0].dollars.values())) == 89.87
