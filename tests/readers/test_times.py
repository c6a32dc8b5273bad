from datetime import date, datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt_host.readers import (
    EASTERN,
    TIME_COLUMNS,
    Column,
    FileOptions,
    parse_time,
    read_table,
    read_times,
)
from support.needs import shared
from support.tables import as_csv, noted, refusal, unix_s, workbook, write

COLUMNS = [*TIME_COLUMNS, Column("x")]
SHORT_DAY_S = unix_s("2024-03-10T00:00-05:00")
LONG_DAY_S = unix_s("2024-11-03T00:00-04:00")


def table_of(folder, headings, rows, **options):
    rows = [[*(row if isinstance(row, tuple) else [row]), 1] for row in rows]
    text = as_csv([[*headings.split(","), "x"], *rows])
    return read_table(write(folder, text), COLUMNS, FileOptions(**options))


def seconds(folder, headings, rows, **options):
    return read_times(table_of(folder, headings, rows, **options)).time_s.tolist()


def wall(time_s, form="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(time_s, EASTERN).strftime(form)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-04-13T18:05:00Z",
        "2024-04-13 18:05:00.0000000+00:00",
        "2024-04-13T23:35:00+0530",
        "2024-04-13T14:05:00.000-04:00",
        "2024-04-13 14:05 EDT",
        "2024-04-13 13:05:00 EST",
        "2024/04/13 14:05",
        "4/13/2024 2:05:00 PM",
        "4/13/24, 2:05\u202fp.m.",
        "13/04/2024 14:05",
        "13.04.2024 14:05:00,0",
        "13-Apr-24 14:05:00",
        "April 13, 2024 2:05 PM",
        "20240413 14:05",
        "1713031500",
        "1713031500000",
    ],
)
def test_one_moment_reads_alike_in_every_spelling(tmp_path, cell):
    assert seconds(tmp_path, "time", [cell]) == [unix_s("2024-04-13T18:05Z")]


def test_twelve_am_is_midnight_and_twelve_pm_is_noon(tmp_path):
    assert seconds(tmp_path, "utc", ["1/1/1970 12:00 AM", "1/1/1970 12:00 PM"]) == [0, 43_200]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("2024-02-30 10:00", "not a date"),
        ("2024-04-13 13:00 PM", "not a time of day"),
        ("2024-04-13 25:00", "not a time of day"),
        ("2024-04-13 10:00 IST", "zone that is not known"),
        ("14:05", "has no date"),
        ("12345.58", "not a date or time"),
        ("05:00.0", "lost its date and hour"),
        ("", "is empty"),
        ("2024-03-10 02:30", "never happened"),
    ],
)
def test_a_time_that_cannot_be_is_refused_with_its_line(tmp_path, cell, words):
    with refusal("line 3", words):
        seconds(tmp_path, "time", ["2024-01-01 00:00", cell])


def test_the_zone_comes_from_the_option_or_the_heading_or_is_noted(tmp_path):
    noon, at = ["2024-07-13 12:00"], lambda offset: [unix_s(f"2024-07-13T12:00{offset}")]
    assert seconds(tmp_path, "time", noon, time_zone="america/chicago") == at("-05:00")
    assert seconds(tmp_path, "Time (UTC)", noon) == at("Z")
    assert seconds(tmp_path, "Time (PST)", noon) == at("-08:00")
    table = table_of(tmp_path, "Latest", noon, columns={"time": "Latest"})
    assert read_times(table).time_s.tolist() == at("-04:00")
    assert noted(table, "US Eastern", "--time-zone")
    with refusal("--time-zone", "'Mars'"):
        seconds(tmp_path, "time", noon, time_zone="Mars")


@pytest.mark.parametrize(
    ("cells", "first", "other"),
    [
        (["01/02/2024"], "2024-01-02", "dmy"),
        (["01.02.2024"], "2024-02-01", "mdy"),
        (["01/02/2024", "02/02/2024"], "2024-02-01", "mdy"),
    ],
)
def test_an_unproven_order_of_day_and_month_is_stated(tmp_path, cells, first, other):
    table = table_of(tmp_path, "utc", cells)
    assert read_times(table).time_s[0] == unix_s(f"{first}T00:00Z")
    assert noted(table, f"--date-order {other}")
    assert seconds(tmp_path, "utc", cells, date_order=other)[0] != unix_s(f"{first}T00:00Z")


def test_a_workbooks_dates_and_times_may_be_in_two_columns(tmp_path):
    rows = [["Date", "Time", "x"], [date(2024, 4, 13), time(14, 5, 2), 1]]
    table = read_table(workbook(tmp_path, Data=rows), COLUMNS)
    assert read_times(table).time_s == [unix_s("2024-04-13T14:05:02-04:00")]


@pytest.mark.parametrize("step_s", [300, 3600])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day_s", [SHORT_DAY_S, LONG_DAY_S])
def test_row_order_carries_a_wall_clock_through_its_change(tmp_path, day_s, step_s, direction):
    times = list(range(day_s, day_s + 86_400, step_s))[::direction]
    assert seconds(tmp_path, "time", map(wall, times)) == times


def test_a_file_may_begin_or_end_within_the_repeated_hour(tmp_path):
    for first_s in (LONG_DAY_S + 1800, LONG_DAY_S + 9000):
        times = list(range(first_s, first_s + 3600, 600))
        assert seconds(tmp_path, "time", map(wall, times)) == times


def test_a_repeated_hour_that_order_cannot_tell_is_refused(tmp_path):
    walls = [wall(t) for t in range(LONG_DAY_S, LONG_DAY_S + 5 * 3600, 1200)]
    for rows in (sorted(walls), sorted(set(walls)), walls[-1:] + walls[:-1]):
        with refusal("happened twice", "UTC"):
            seconds(tmp_path, "time", rows)


def test_a_zone_column_or_a_utc_column_settles_the_repeated_hour(tmp_path):
    both = [LONG_DAY_S + 7200, LONG_DAY_S + 3600]
    rows = [("11/03/2024 01:00", "EST"), ("11/03/2024 01:00", "EDT")]
    assert seconds(tmp_path, "Time Stamp,Time Zone", rows) == both
    rows = [("11/3/2024 1:00:00 AM", f"11/3/2024 {hour}:00:00 AM") for hour in (6, 5)]
    assert seconds(tmp_path, "datetime_beginning_ept,datetime_beginning_utc", rows) == both


@pytest.mark.parametrize(
    ("day_s", "hours"),
    [
        (LONG_DAY_S + 90_000, range(1, 25)),
        (LONG_DAY_S, ["01", "02", "02X", *range(3, 25)]),
        (LONG_DAY_S, [1, 2, 2, *range(3, 25)]),
        (LONG_DAY_S, [1, 1, 2, *range(3, 25)]),
        (LONG_DAY_S, [1, 2, 25, *range(3, 25)]),
        (LONG_DAY_S, range(1, 26)),
        (SHORT_DAY_S, [1, 2, *range(4, 25)]),
        (SHORT_DAY_S, [1, *range(3, 25)]),
        (SHORT_DAY_S, range(1, 24)),
    ],
)
def test_hours_ending_become_starts_on_days_of_23_24_and_25_hours(tmp_path, day_s, hours):
    day = wall(day_s, "%Y-%m-%d")
    for headings, rows in [
        ("Date,Hour Ending", [(day, hour) for hour in hours]),
        ("EPT Hour Ending", [f"{day} {hour}" for hour in hours]),
    ]:
        times = read_times(table_of(tmp_path, headings, rows))
        assert times.time_s.tolist() == [day_s + 3600 * n for n in range(len(hours))]
        assert (times.marks, times.hourly) == ("start", True)


def test_an_hour_may_be_written_with_a_decimal_point_if_it_is_whole(tmp_path):
    assert seconds(tmp_path, "date,HE", [("2024-03-10", "1.0")]) == [SHORT_DAY_S]
    with refusal("not a time of day"):
        seconds(tmp_path, "date,HE", [("2024-03-10", "1.5")])


def test_an_hour_that_the_day_lacks_is_refused(tmp_path):
    with refusal("never happened"):
        seconds(tmp_path, "date,HE", [("2024-03-10", hour) for hour in range(1, 25)])
    with refusal("not an hour of that day"):
        seconds(tmp_path, "date,HE", [("2024-04-10", 25)])
    with refusal("may begin or end its hour"):
        seconds(tmp_path, "date,hour", [("2024-04-10", 5)])


@pytest.mark.parametrize("by_old_clock", [False, True])
@pytest.mark.parametrize("day_s", [SHORT_DAY_S, LONG_DAY_S])
def test_an_intervals_end_may_be_stamped_by_either_clock(tmp_path, day_s, by_old_clock):
    ends = list(range(day_s + 300, day_s + 5 * 3600, 300))
    rows = [
        datetime.fromisoformat(wall(end - by_old_clock)) + np.timedelta64(by_old_clock, "s").item()
        for end in ends
    ]
    times = read_times(table_of(tmp_path, "Interval Ending", rows))
    assert (times.time_s.tolist(), times.marks) == (ends, "end")


@given(
    st.lists(st.integers(10**9, 2 * 10**9), min_size=1, max_size=20),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d-%b-%Y %I:%M:%S %p %Z", "%B %d, %Y %H:%M:%S %Z"]),
)
def test_property_times_read_back_as_the_standard_library_wrote_them(tmp_path_factory, times, form):
    rows = [wall(time_s, form) for time_s in times]
    assert seconds(tmp_path_factory.mktemp("times"), "time", rows) == times


def test_a_time_on_the_command_line_is_eastern_and_never_ambiguous():
    assert parse_time("2024-08-01", None, "--from") == unix_s("2024-08-01T04:00Z")
    assert parse_time("2024-08-01 10:00", "UTC", "--from") == unix_s("2024-08-01T10:00Z")
    for text in ("01/02/2024", "2024-11-03 01:30", "14:00", "soon"):
        with refusal("--from", text):
            parse_time(text, None, "--from")


@pytest.mark.parametrize(
    ("name", "column", "rows", "distinct", "first"),
    [
        ("pjm/reserve_market_results_REG_5min_2024-08.csv", "reg_ccp", 8928, 8928, "2024-08-01"),
        ("pjm/reserve_market_results_REG_hourly_2022-07.xlsx", "reg_pcp", 744, 744, "2022-07-01"),
        ("pjm/reg_market_results_2023-04.csv", "regd_hourly", 719, 719, "2023-04-01"),
        ("nyiso/20240413damasp.csv", "NYCA Regulation Capacity", 264, 24, "2024-04-13"),
        ("nyiso/20240413rtasp.csv", "NYCA Regulation Movement", 3190, 290, "2024-04-13 00:05"),
        ("nyiso/20240413damlbmp_zone.csv", "LBMP", 360, 24, "2024-04-13"),
    ],
)
def test_the_isos_own_tables_load_as_they_are(name, column, rows, distinct, first):
    table = read_table(shared(f"data/{name}"), [*TIME_COLUMNS, Column(column)])
    time_s = read_times(table, EASTERN).time_s
    assert (len(time_s), len(set(time_s))) == (rows, distinct)
    assert time_s[0] == parse_time(first, None, "first")
    assert None not in table.decimals(column)
    assert table.notes == []


def test_a_midnight_that_only_sorts_after_23_55_is_still_the_start_of_its_day(tmp_path):
    rows = ["4/13/2024 11:55 PM", "4/13/2024 12:00 AM", "4/13/2024 12:00 PM"]
    assert seconds(tmp_path, "interval ending", rows)[1] == unix_s("2024-04-13T00:00-04:00")
