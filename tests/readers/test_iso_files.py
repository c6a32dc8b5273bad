"""The ISOs' reports and feeds, with their irregularities."""

import csv
from decimal import Decimal

import pytest

from setwatt_host.markets.price_files import read_prices
from setwatt_host.markets.prices import PriceLayout, Quote, Step
from setwatt_host.readers import TIME_COLUMNS, Column, FileOptions, read_table, read_times
from support.needs import shared
from support.tables import as_csv, noted, refusal, unix_s, workbook, write

COLUMNS = [*TIME_COLUMNS, Column("credit")]


def report(day, *intervals):
    return [
        ["C", "Invented report"],
        ["C", f"Date: {day} and Version: 03/20/2025 15:00:00 GMT"],
        ["C", "Offers"],
        ["H", "Trading Interval", "Offer"],
        ["H", "Hour End", "$"],
        *(["D", n % 24 + 1, 5] for n in range(150)),
        ["C", "Credits"],
        ["H", "Trading Interval", "Asset", "Credit"],
        ["H", "HH24:MI", "String", "$"],
        *(["D", interval, "BIRCH", 1.5] for interval in intervals),
        ["T", "2 lines", "", ""],
    ]


def steps(prices, quote):
    return [(s.start_s, s.end_s - s.start_s, float(s.value)) for s in prices[quote].steps]


@pytest.mark.parametrize("saved", ["plain", "quoted", "workbook"])
def test_a_later_section_is_found_and_each_joined_report_keeps_its_date(tmp_path, saved):
    rows = report("01/02/2025", 1, 24) + report("01/03/2025", 7)
    quoting = csv.QUOTE_ALL if saved == "quoted" else csv.QUOTE_MINIMAL
    text = as_csv(rows, quoting=quoting)
    path = workbook(tmp_path, Report=rows) if saved == "workbook" else write(tmp_path, text)
    table = read_table(path, COLUMNS)
    starts = ["2025-01-02T00:00", "2025-01-02T23:00", "2025-01-03T06:00"]
    assert read_times(table).time_s.tolist() == [unix_s(start + "-05:00") for start in starts]
    assert table.lines.tolist() == [159, 160, 320]


def test_a_section_is_chosen_by_its_title(tmp_path):
    path = write(tmp_path, as_csv(report("01/02/2025", 1)))
    columns = [*TIME_COLUMNS, Column("x", ("offer", "credit"))]
    assert noted(read_table(path, columns), "--sheet takes 'Credits'")
    assert read_table(path, columns, FileOptions(sheet="credits")).floats("x") == [1.5]
    with refusal("'Offers', 'Credits'"):
        read_table(path, columns, FileOptions(sheet="Charges"))


def test_marks_may_be_in_either_case_and_column_and_a_units_name_is_no_mark(tmp_path):
    rows = [["", mark.lower(), *rest] for mark, *rest in report("01/02/2025", 1)]
    assert read_table(write(tmp_path, as_csv(rows)), COLUMNS).floats("credit") == [1.5]
    table = read_table(write(tmp_path, "name,x\nC,1\nH,2\nD,3\n"), [Column("name"), Column("x")])
    assert table.text("name") == ["C", "H", "D"]


def test_a_report_without_its_trailer_is_questioned(tmp_path):
    path = write(tmp_path, as_csv(report("01/02/2025", 1)[:-1]))
    assert noted(read_table(path, COLUMNS), "cut off")


def test_five_minute_trading_intervals_are_starts_on_the_long_day_too(tmp_path):
    rows = report("11/02/2025", "00:00", "01:55", "01:00X", "23:55")
    times = read_times(read_table(write(tmp_path, as_csv(rows)), COLUMNS))
    assert (times.time_s - unix_s("2025-11-02T00:00-04:00")).tolist() == [0, 6900, 7200, 89_700]
    assert times.marks == "start"


@pytest.mark.parametrize(
    ("day", "first", "hours"),
    [
        ("2025-03-09", "-05:00", {0: 1} | {n - 2: n for n in range(3, 25)}),
        ("2025-11-02", "-04:00", {0: 1} | {n: n for n in range(3, 25)}),
    ],
)
def test_a_mean_that_pads_a_day_to_24_rows_prices_no_hour(tmp_path, day, first, hours):
    rows = [["Date", "Hr_End", "Reg_Capacity_Price"], *([day, n, n] for n in range(1, 25))]
    prices = read_prices(write(tmp_path, as_csv(rows)))
    midnight_s = unix_s(f"{day}T00:00{first}")
    expected = [(midnight_s + 3600 * hour, 3600, price) for hour, price in hours.items()]
    assert steps(prices, Quote.CAPACITY) == expected
    assert noted(prices, "line 3", "no one hour's price")


def test_iso_new_englands_yearly_workbook_reads_as_it_is():
    prices = read_prices(shared("data/isone/2017_smd_hourly.xls"))
    start_s = unix_s("2017-04-03T05:00-04:00")
    assert prices[Quote.CAPACITY].mean(start_s, start_s + 3600) == Decimal("8.73")
    assert len(prices[Quote.SERVICE].steps) == 120 * 24 - 1


def test_a_stamp_just_past_its_mark_is_rounded_down(tmp_path):
    text = "BeginDate,RegCapacityClearingPrice\n2025-01-14T06:00:00Z,1\n2025-01-14T06:05:07Z,2\n"
    start_s = unix_s("2025-01-14T06:00Z")
    found = steps(read_prices(write(tmp_path, text)), Quote.CAPACITY)
    assert found == [(start_s, 300, 1), (start_s + 300, 300, 2)]


def test_a_feed_may_turn_from_hours_to_half_hours(tmp_path):
    start_s = unix_s("2025-09-30T00:00-04:00")
    spans = [(start_s + 3600 * n, 3600, 5) for n in range(24)]
    spans += [(start_s + 86_400 + 1800 * n, 1800, 6) for n in range(48)]
    rows = [["datetime_beginning_utc", "rega_hourly"], *([s, value] for s, _, value in spans)]
    assert steps(read_prices(write(tmp_path, as_csv(rows))), Quote.REGA_MILEAGE) == spans


def test_only_the_current_version_of_a_price_counts(tmp_path):
    rows = [["datetime_beginning_utc", "ancillary_service", "value", "row_is_current"]]
    rows += [["2025-01-14 11:00", "RTO Regulation Capability", 9, "False"]]
    rows += [["2025-01-14 11:00", "RTO Regulation Capability", 40, "True"]]
    found = steps(read_prices(write(tmp_path, as_csv(rows))), Quote.RMCCP)
    assert found == [(unix_s("2025-01-14T11:00Z"), 3600, 40)]


def test_a_named_heading_is_for_the_files_that_have_it(tmp_path):
    paths = [
        write(tmp_path, "time,RCP\n2025-01-14 06:00,7\n", "a.csv"),
        write(tmp_path, "time,Energy\n2025-01-14 06:00,55\n", "b.csv"),
    ]
    prices = read_prices(paths, options=FileOptions(columns={"LmpTotal": "Energy"}))
    assert [prices[quote].steps[0].value for quote in (Quote.CAPACITY, Quote.LMP)] == [7, 55]
    with refusal("no table of prices has a column 'Enrgy'"):
        read_prices(paths[0], options=FileOptions(columns={"LmpTotal": "Enrgy"}))


def test_sheets_of_other_months_are_joined_and_one_that_disagrees_is_left_out(tmp_path):
    def sheet(day, price):
        return [["time", "reg_ccp"], [f"{day} 06:00", price]]

    sheets = {"A": sheet("2025-01-14", 1), "B": sheet("2025-01-14", 2), "C": sheet("2025-02-14", 3)}
    prices = read_prices(workbook(tmp_path, **sheets))
    assert [step.value for step in prices[Quote.RMCCP].steps] == [1, 3]
    assert noted(prices, "sheet 'B' was left out")


def test_a_rule_set_may_bring_a_layout_of_its_own(tmp_path):
    def series(table, _zone):
        yield Quote.SCORE, [Step(0, 300, table.decimals("spin")[0])]

    path = write(tmp_path, "when,spin\nnow,4\n")
    prices = read_prices(path, layouts=[PriceLayout([Column("when"), Column("spin")], series)])
    assert steps(prices, Quote.SCORE) == [(0, 300, 4)]


def test_advice_on_a_skipped_hour_names_the_files_own_zone_and_its_cost(tmp_path):
    path = write(tmp_path, "time,credit\n2025-03-09 02:30,1\n")
    with refusal("delete it", "--time-zone UTC-06:00", "moves every summer time"):
        read_times(read_table(path, COLUMNS, FileOptions(time_zone="Central")))
