import csv
import random
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt_host.readers import EASTERN, TraceOptions, read_trace, write_trace
from setwatt_host.trace import Trace
from setwatt_host.trace_sources import between, is_store, open_trace
from support.tables import as_csv, noted, refusal, unix_s, workbook, write

START_S = unix_s("2024-04-13T14:00Z")
HEADINGS = ["time", "setpoint_mw", "actual_mw"]
NAN = np.nan


def stamp(offset_s):
    return datetime.fromtimestamp(START_S + offset_s, UTC).isoformat()


def read(folder, rows, headings=HEADINGS, **options):
    """Each row begins with its seconds from the start."""
    text = as_csv([headings, *([stamp(row[0]), *row[1:]] for row in rows)])
    return read_trace(write(folder, text), TraceOptions(**options))


def steady(offsets_s, *more):
    return [[offset_s, 100, 99, *more] for offset_s in offsets_s]


def assert_values(actual, expected):
    np.testing.assert_array_equal(actual, expected)


def test_a_historians_export_reads_like_our_own(tmp_path):
    text = (
        "Unit 2 trend\r\n\r\nTimestamp;Valve;Output (kW);AGC Setpoint [MW];Base Point\r\n"
        "13.04.2024 10:00:04;7;1.201.500,5;1.202,5;1200\r\n"
        "13.04.2024 10:00:00;7;1.200.250,0;1.201,5;1200\r\n"
    )
    trace = read_trace(write(tmp_path, text, encoding="utf-16"), TraceOptions(assigned_mw=10))
    assert (trace.start_s, trace.period_s) == (START_S, 4)
    assert_values(trace.setpoint_mw, [1201.5, 1202.5])
    assert_values(trace.actual_mw, [1200.25, 1201.5005])
    assert_values([trace.basepoint_mw, trace.assigned_mw], [[1200, 1200], [10, 10]])
    assert noted(trace, "converted from kW")
    assert noted(trace, "read 'Output (kW)' as actual_mw.")


def test_a_workbook_with_a_row_of_units_reads_like_our_own(tmp_path):
    rows = [["Time", "Setpoint", "Actual"], ["UTC", "MW", "kW"]]
    rows += [[datetime(2024, 4, 13, 14, 0, second), 1.234, 1500] for second in (0, 2)]
    trace = read_trace(workbook(tmp_path, Trend=rows))
    assert (trace.start_s, trace.setpoint_mw[0], trace.actual_mw[0]) == (START_S, 1.234, 1.5)


def test_gaps_and_bad_readings_are_reported_with_the_coverage(tmp_path):
    rows = [*steady([0, 2, 4]), [8, 100, "I/O Timeout"], [10, 100, -9999], *steady([12, 14])]
    trace = read(tmp_path, rows)
    assert_values(trace.actual_mw, [99, 99, 99, NAN, NAN, NAN, 99, 99])
    assert noted(trace, "3 of 8 readings", "1 gap", "62.5 %")


def test_a_mark_for_no_reading_is_a_gap_in_kw_too_unless_the_unit_runs_near_it(tmp_path):
    headings = ["time", "setpoint (kWe)", "actual (kW)"]
    trace = read(tmp_path, [[0, 9_990, 99_000], [2, 9_999, -9_999], [4, 9_000, 98_000]], headings)
    assert_values([trace.setpoint_mw, trace.actual_mw], [[9.99, 9.999, 9], [99, NAN, 98]])


def test_a_power_beyond_any_units_is_questioned(tmp_path):
    assert noted(read(tmp_path, [[0, 9_500, 9_400], [2, 9_500, 9_400]]), "9,400 MW", "(kW)")


def test_a_last_value_that_may_have_lost_digits_is_noted(tmp_path):
    text = as_csv([HEADINGS, *([stamp(second), 100, 99.25] for second in (0, 2, 4))])
    assert noted(read_trace(write(tmp_path, text[:-5])), "line 4", "'9'", "cut off")
    assert not noted(read_trace(write(tmp_path, text[:-1])), "cut off")


def test_an_export_from_sql_server_reads_with_its_milliseconds_and_footer(tmp_path):
    text = "DateTime,Setpoint,Actual\n4/13/2024 9:59:59:997,1,2\n4/13/2024 10:00:02:003,3,4\n"
    trace = read_trace(write(tmp_path, text + "\n(2 rows affected)\nTotal for April,4,6\n"))
    assert (trace.start_s, trace.actual_mw.tolist()) == (START_S, [2, 4])


@pytest.mark.parametrize("heading", ["Time (UTC-05:00 Eastern)", "Time (GMT \u2212 5)"])
def test_an_offset_from_utc_in_a_heading_is_not_taken_for_utc(tmp_path, heading):
    text = f"{heading},setpoint,actual\n2024-04-13 09:00:00,1,1\n2024-04-13 09:00:02,1,1\n"
    trace = read_trace(write(tmp_path, text))
    assert trace.start_s == START_S
    assert noted(trace, "UTC-05:00 all year")


@pytest.mark.parametrize("heading", ["Time (Central)", "Time (CPT)", "Time (Central Time)"])
def test_a_heading_may_name_another_american_zone(tmp_path, heading):
    text = f"{heading},setpoint,actual\n2024-04-13 09:00:00,1,1\n2024-04-13 09:00:02,1,1\n"
    assert read_trace(write(tmp_path, text)).start_s == unix_s("2024-04-13T09:00-05:00")


def test_an_underscore_does_not_join_digits(tmp_path):
    text = "time,setpoint,actual\n2024-04-13T09:00:00Z,1,1_0\n2024-04-13T09:00:02Z,1,1\n"
    with refusal("1_0", "is not a number"):
        read_trace(write(tmp_path, text))


def test_exports_that_overlap_on_another_day_still_show_the_repeated_hour(tmp_path):
    start_s = unix_s("2024-11-02T23:00-04:00")
    clocks = (datetime.fromtimestamp(start_s + 10 * n, EASTERN) for n in range(1_800))
    rows = [[f"{clock:%F %T}", n, n] for n, clock in enumerate(clocks)]
    trace = read_trace(write(tmp_path, as_csv([HEADINGS, *rows[:100], HEADINGS, *rows[50:]])))
    assert_values(trace.actual_mw, range(1_800))


def test_a_file_of_many_blocks_keeps_its_rows_in_order(tmp_path):
    rows = [[START_S + 2 * n, f"${n % 1_000}", n % 997] for n in range(70_000)]
    trace = read_trace(write(tmp_path, as_csv([HEADINGS, *rows], quoting=csv.QUOTE_ALL)))
    assert_values([trace.setpoint_mw, trace.actual_mw], np.arange(70_000) % [[1_000], [997]])


def test_an_absent_basepoint_is_missing_and_never_zero(tmp_path):
    trace = read(tmp_path, steady([0, 2]))
    assert np.isnan([trace.basepoint_mw, trace.assigned_mw]).all()
    assert noted(trace, "--basepoint-mw")
    assert trace.on_control is None


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "192", "0"),
        ("Actual Quality", "OK", "Held"),
        ("Status", "Running", "Uncertain"),
        ("Status", "192", "24"),
        ("on_control", "TRUE", ""),
    ],
)
def test_a_reading_of_bad_quality_is_a_gap(tmp_path, heading, good, bad):
    trace = read(tmp_path, steady([0, 2], good) + steady([4], bad), [*HEADINGS, heading])
    assert_values(trace.actual_mw, [99, 99, NAN])


def test_a_quality_code_that_could_mean_either_must_be_explained(tmp_path):
    rows, headings = steady([0, 2], 0) + steady([4], 1), [*HEADINGS, "quality"]
    with refusal("--good-quality"):
        read(tmp_path, rows, headings)
    assert_values(read(tmp_path, rows, headings, good_quality="0").actual_mw, [99, 99, NAN])


def test_unsorted_and_repeated_rows_change_nothing(tmp_path):
    rows = [[second, second, -second] for second in range(0, 100, 2)] * 2
    random.Random(1).shuffle(rows)
    assert_values(read(tmp_path, rows).setpoint_mw, range(0, 100, 2))


def test_jitter_is_moved_onto_the_grid_and_noted(tmp_path):
    trace = read(tmp_path, steady([0.1, 1.9, 4.2, 6, 6.4, 8]))
    assert (trace.start_s, trace.period_s, len(trace)) == (START_S, 2, 5)
    assert noted(trace, "at most 0.2 s")
    assert noted(trace, "set aside 1 reading")


def test_readings_faster_than_a_second_are_sampled_each_second(tmp_path):
    trace = read(tmp_path, [[n / 4, n / 4, 1] for n in range(13)])
    assert_values(trace.setpoint_mw, [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[0, 1, 1], [2, 1, 1], [2, 1, 5]], "also on line 3, with other values"),
        ([[0, 1, 1], [0, 2, 2], [60, 3, 3]], "times have no seconds"),
        (steady([0, 60, 120]), "only every 60 s"),
        (steady([0, 3, 6, 13, 22, 45, 50]), "no regular period"),
        (steady([0]), "only one reading"),
        (steady([0, 2, 4, 4e9]), "line 5"),
        ([[0, 1, 98_000], [2, 1, 98_000]], "(kW)"),
        ([[0, 1, "Bad"], [2, 1, ""]], "'actual_mw' has no numbers"),
    ],
)
def test_what_cannot_be_a_trace_is_refused_with_the_cause(tmp_path, rows, words):
    with refusal("file.csv", words):
        read(tmp_path, rows)


def test_words_in_brackets_count_only_if_they_are_a_unit(tmp_path):
    trace = read(tmp_path, steady([0, 2]), ["time", "Setpoint (AGC)", "Actual（net kW）"])
    assert (trace.setpoint_mw[0], trace.actual_mw[0]) == (100, 0.099)


def test_a_column_in_another_unit_is_refused(tmp_path):
    with refusal("'Output (%)'", "MW, kW or W"):
        read(tmp_path, steady([0, 2]), ["time", "setpoint", "Output (%)"])


def test_a_file_of_several_units_needs_one_chosen(tmp_path):
    rows, headings = steady([0, 2], "U1") + steady([0, 4, 8], "U2"), [*HEADINGS, "unit"]
    with refusal("--unit one of: 'U1', 'U2'"):
        read(tmp_path, rows, headings)
    assert read(tmp_path, rows, headings, unit="u2").period_s == 4


KILOWATTS = st.integers(-2_000_000, 2_000_000).map(lambda kw: kw / 1000) | st.just(NAN)


@given(st.lists(KILOWATTS, min_size=1, max_size=300), st.integers(1, 10), st.integers(0, 9))
def test_property_a_written_trace_reads_back_the_same(tmp_path_factory, values, period_s, phase_s):
    mw = np.array([1.5, *values])
    path = tmp_path_factory.mktemp("round") / "trace.csv"
    trace = Trace(START_S + phase_s, period_s, mw, -mw, mw, mw, mw > 0, mw < 0, command_mw=mw)
    assert write_trace(trace, path) == len(mw)
    again = read_trace(path)
    for name in vars(trace).keys() - {"notes"}:
        assert_values(getattr(again, name), getattr(trace, name))


def test_a_trace_longer_than_one_window_is_written_whole(tmp_path):
    mw = np.arange(13_000) / 8
    write_trace(Trace(START_S, 7, mw, mw, mw, mw), tmp_path / "trace.csv")
    assert_values(read_trace(tmp_path / "trace.csv").actual_mw, mw)


def test_a_span_narrows_the_bounds_and_keeps_the_readings_beyond_them(tmp_path):
    trace = read(tmp_path, steady(range(0, 20, 2)))
    part = between(trace, START_S + 3, START_S + 10)
    assert (part.start_s, part.end_s) == (START_S + 4, START_S + 10)
    assert_values(part.window(START_S + 10, START_S + 14).actual_mw, [99, 99])
    with refusal("--from", "2024-04-13T10:00:00-04:00"):
        between(trace, START_S + 20, None)


def test_a_store_is_known_by_its_content_and_takes_no_file_options(tmp_path):
    store = str(write(tmp_path, "SQLite format 3\0", "named.csv"))
    assert is_store(store)
    assert is_store("postgresql:///telemetry")
    assert not is_store(str(write(tmp_path, "time,", "named.db")))
    with refusal("signed"):
        open_trace(store, None, TraceOptions(assigned_mw=5))
