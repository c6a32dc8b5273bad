"""Each layout of a historian's export, against the readings that it was made from."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from setwatt_host.errors import InputError
from setwatt_host.readers import EASTERN, TraceOptions, read_trace, read_traces
from support.tables import as_csv, noted, refusal, unix_s, workbook, write

START_S = unix_s("2024-04-13T14:00Z")
HEADINGS = ["time", "setpoint", "actual"]
TAGS = {"setpoint_mw": "G7.SP", "actual_mw": "G7.MW"}
NAN = np.nan


def at(offset_s):
    return datetime.fromtimestamp(START_S + offset_s, UTC).isoformat()


def read(folder, rows, **options):
    return read_trace(write(folder, as_csv(rows)), TraceOptions(**options))


def ramp(offsets_s):
    return [HEADINGS, *([at(s), s, s + 0.5] for s in offsets_s)]


def files(folder, *tables):
    return [write(folder, as_csv(rows), f"{n}.csv") for n, rows in enumerate(tables)]


def test_a_row_per_tag_has_each_tags_own_unit_quality_and_period(tmp_path):
    rows = [["TagName", "Stamped", "Value", "Units", "Quality"]]
    for s in range(0, 12, 2):
        rows += [["G7.MW", at(s), 1000 * s, "kW", "Bad" if s == 4 else "Good"]]
        rows += [["G7.SP", at(s), s + 1, "MW", "Good"]] * (s % 4 == 0)
        rows += [["G7.VALVE", at(s), "open 3", "", "Good"], ["Frequency", at(s), 60.01, "Hz", ""]]
    trace = read(tmp_path, rows, columns=TAGS)
    assert (trace.start_s, trace.period_s) == (START_S, 4)
    assert_array_equal([trace.setpoint_mw, trace.actual_mw], [[1, 5, 9], [0, NAN, 8]])
    assert_array_equal(trace.column("frequency_hz"), [60.01] * 3)
    with refusal("--column setpoint_mw=TAG", "'G7.MW', 'G7.SP'"):
        read(tmp_path, rows)


def test_each_tags_order_carries_it_through_the_repeated_hour(tmp_path):
    start_s = unix_s("2024-11-03T00:30-04:00")
    walls = [f"{datetime.fromtimestamp(start_s + 10 * n, EASTERN):%F %T}" for n in range(1200)]
    rows = [[tag, wall, n] for tag in TAGS.values() for n, wall in enumerate(walls)]
    trace = read(tmp_path, [["Tag", "Time", "Value"], *rows], columns=TAGS)
    assert trace.start_s == start_s
    assert_array_equal(trace.actual_mw, range(1200))


@pytest.mark.parametrize(
    ("headings", "order"),
    [
        ("Timestamp,Setpoint,Timestamp,Actual", "0123"),
        (",Setpoint,,Actual", "0123"),
        ("Setpoint,Time,Actual,Time", "1032"),
        ("Setpoint Time,Output Time,Setpoint,Actual", "0213"),
        ("Time,Setpoint,Actual,Actual Timestamp", "0132"),
        ("When,Setpoint,Time,Actual", "0123"),
    ],
)
def test_each_value_goes_with_its_own_time(tmp_path, headings, order):
    rows = [[at(s), s, at(s + 4), s + 4.5] for s in (0, 2, 4, 6)]
    rows[-1][2:] = "", ""
    trace = read(tmp_path, [headings.split(","), *([row[int(n)] for n in order] for row in rows)])
    assert trace.start_s == START_S
    assert_array_equal(trace.setpoint_mw, [0, 2, 4, 6, NAN])
    assert_array_equal(trace.actual_mw, [NAN, NAN, 4.5, 6.5, 8.5])


def test_times_of_their_own_may_share_a_date(tmp_path):
    rows = [["2024-04-13", f"10:00:0{s}", s, f"10:00:0{s + 2}", s] for s in (0, 2)]
    trace = read(tmp_path, [["Date", "Time", "Setpoint", "Output Time", "Actual"], *rows])
    assert_array_equal(trace.actual_mw, [NAN, 0, 2])


def test_each_value_goes_with_its_own_quality(tmp_path):
    rows = [["Time", "Setpoint", "Quality", "Actual", "Quality"]]
    rows += [[at(0), 1, "Bad", 2, "Good"], [at(2), 3, "Good", 4, "Bad"]]
    trace = read(tmp_path, rows)
    assert_array_equal([trace.setpoint_mw, trace.actual_mw], [[NAN, 3], [2, NAN]])


def test_a_meters_count_and_the_time_of_export_are_no_tags_time(tmp_path):
    rows = [["Time", "Setpoint", "MWh", "Actual", "Exported"]]
    rows += [[at(s), s, 45671.25 + s, s, at(999)] for s in (0, 2, 4)]
    assert_array_equal(read(tmp_path, rows).actual_mw, [0, 2, 4])


@pytest.mark.parametrize("heading", ["", "t_stamp", "Zeitstempel"])
@pytest.mark.parametrize(
    "form", [at, lambda s: START_S + s, lambda s: f"{45395 + (36_000 + s) / 86_400:.6f}"]
)
def test_times_are_known_by_their_look(tmp_path, heading, form):
    rows = [["n", heading, "setpoint", "actual"], *([s, form(s), s, s] for s in (0, 2, 4))]
    trace = read(tmp_path, rows)
    assert (trace.start_s, trace.period_s, len(trace)) == (START_S, 2, 3)
    assert not noted(trace, "moved")


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=2, max_size=40))
def test_property_values_stored_on_change_read_as_they_were_sampled(tmp_path_factory, values):
    values = [*values, (7, 7)]
    changes = [
        (tag, 2 * n, pair[tag])
        for n, pair in enumerate(values)
        for tag in (0, 1)
        if n == 0 or pair[tag] != values[n - 1][tag]
    ]
    tall = [["tag", "time", "value"], *([HEADINGS[1 + tag], at(s), v] for tag, s, v in changes)]
    wide = [HEADINGS, *([at(s), *(["", v] if tag else [v, ""])] for tag, s, v in changes)]
    for rows in (tall, wide):
        try:
            trace = read(tmp_path_factory.mktemp("change"), rows, on_change=True)
        except InputError as error:
            assert "only every" in str(error)  # by chance, a slow and even beat
        else:
            assert_array_equal(np.transpose([trace.setpoint_mw, trace.actual_mw]), values)


def test_a_bad_value_holds_like_any_other(tmp_path):
    rows = [HEADINGS, [at(0), 1, 1], [at(3), "", "I/O Timeout"], [at(8), 2, 2]]
    trace = read(tmp_path, rows, on_change=True)
    assert_array_equal(trace.actual_mw, [1, 1, NAN, NAN, 2])
    assert noted(trace, "longest wait", "5 s")


def test_a_tags_own_row_without_a_value_is_a_gap(tmp_path):
    rows = [
        ["setpoint", at(0), 1],
        ["actual", at(0), 1],
        ["actual", at(2), ""],
        ["actual", at(6), 2],
    ]
    trace = read(tmp_path, [["tag", "time", "value"], *rows], on_change=True)
    assert_array_equal(trace.actual_mw, [1, NAN, NAN, 2])


def test_slow_samples_are_neither_held_nor_advised_to_be(tmp_path):
    for on_change in (False, True):
        with pytest.raises(InputError, match="only every 60 s") as caught:
            read(tmp_path, ramp(range(0, 600, 60)), on_change=on_change)
        assert "--on-change" not in str(caught.value)


def test_a_skipped_second_is_no_gap_but_a_lost_scan_is(tmp_path):
    assert_array_equal(
        read(tmp_path, ramp([0, 1, 3, 4, 7, 8, 9])).setpoint_mw[:7], [0, 1, 1, 3, 4, NAN, NAN]
    )
    assert_array_equal(read(tmp_path, ramp([0, 2, 6, 8])).setpoint_mw, [0, 2, NAN, 6, 8])
    mostly_skipped = np.cumsum([1, 2, 2] * 20).tolist()
    assert not np.isnan(read(tmp_path, ramp(mostly_skipped)).setpoint_mw).any()


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(2, 9)), min_size=1, max_size=4))
def test_property_files_in_any_order_and_overlap_read_as_one(tmp_path_factory, spans):
    offsets_s = [range(2 * first, 2 * (first + count), 2) for first, count in spans]
    source = read_traces(files(tmp_path_factory.mktemp("parts"), *map(ramp, offsets_s)))
    known_s = {s for part in offsets_s for s in part}
    assert (source.start_s, source.end_s) == (START_S + min(known_s), START_S + max(known_s) + 2)
    window = source.window(START_S - 3, START_S + 81)
    assert_array_equal(window.setpoint_mw, [s if s in known_s else NAN for s in range(-2, 81, 2)])


def test_files_that_disagree_are_refused(tmp_path):
    with refusal("1.csv and", "0.csv differ in actual_mw at 2024-04-13 14:00:02"):
        read_traces(files(tmp_path, ramp([0, 2]), [HEADINGS, [at(2), 2, 9], [at(4), 4, 9]]))
    with refusal("every 4 s", "every 2 s"):
        read_traces(files(tmp_path, ramp([0, 2]), ramp([4, 8])))


def test_a_value_holds_into_the_next_file_but_not_over_a_missing_one(tmp_path):
    paths = files(tmp_path, ramp([0, 2]), ramp([8, 10]), ramp([9000, 9002]))
    source = read_traces(paths, TraceOptions(on_change=True))
    assert_array_equal(source.window(START_S + 4, START_S + 14).setpoint_mw, [2, 2, 8, 10, NAN])
    assert noted(source, "no readings for 8,988 s")


def test_a_month_may_be_in_several_sheets_and_another_units_is_left_out(tmp_path):
    other = [HEADINGS, [at(0), 9, 9], [at(2), 9, 9]]
    path = workbook(tmp_path, About=[["x"]], One=ramp([0, 2]), G8=other, Two=ramp([4, 6]))
    trace = read_trace(path)
    assert_array_equal(trace.setpoint_mw, [0, 2, 4, 6])
    assert noted(trace, "read 'One', 'Two'") and noted(trace, "'G8' was left out")


def test_further_quantities_are_read_in_their_own_units(tmp_path):
    headings = [*HEADINGS, "Frequency (Hz)", "Reactive (kVAr)", "Voltage (V)", "AVR"]
    rows = [[at(0), 1, 1, 59.98, -2500, 13800, "on"], [at(2), 1, 1, -9999, 0, 13800, ""]]
    further = read(tmp_path, [headings, *rows]).further
    np.testing.assert_allclose(
        [further[name] for name in ("frequency_hz", "reactive_mvar", "voltage_kv", "avr")],
        [[59.98, NAN], [-2.5, 0], [13.8, 13.8], [1, NAN]],
    )


def test_a_further_column_that_does_not_read_costs_only_itself(tmp_path):
    rows = [[*HEADINGS, "Voltage (pu)"], [at(0), 1, 1, 1.02], [at(2), 1, 1, 1.02]]
    trace = read(tmp_path, rows)
    assert not trace.further and noted(trace, "voltage_kv was left out", "in kV")
    with refusal("'pu'"):
        read(tmp_path, rows, columns={"voltage_kv": "Voltage"})


def test_samples_of_which_many_are_lost_are_read_with_their_gaps(tmp_path):
    offsets_s = np.cumsum([2, 2, 2, 4, 8] * 10).tolist()
    trace = read(tmp_path, ramp(offsets_s))
    assert_array_equal(trace.setpoint_mw, [s if s in offsets_s else NAN for s in range(2, 181, 2)])
    assert not noted(trace, "--on-change")


def stored_on_change(steps_s):
    return [HEADINGS, *([at(s), n, n] for n, s in enumerate(np.cumsum(steps_s).tolist()))]


def test_values_stored_on_change_are_known_by_moving_no_further_in_a_longer_step(tmp_path):
    with refusal("--on-change"):
        read(tmp_path, stored_on_change([2, 2, 2, 4, 8] * 10))
    assert noted(read(tmp_path, stored_on_change([2, 2, 2, 2, 8] * 30)), "--on-change")


def test_a_workbooks_error_cell_is_a_gap_and_no_steady_value(tmp_path):
    rows = [HEADINGS, [at(0), 1, 1], [at(2), 2, "#N/A"], [at(4), 3, None], [at(6), 4, 4]]
    trace = read_trace(workbook(tmp_path, One=rows), TraceOptions(on_change=True))
    assert_array_equal(trace.actual_mw, [1, NAN, NAN, 4])
    assert noted(trace, "#N/A")


def one_tag(name, offsets_s, value, tall=False):
    rows = [["time", name], *([at(s), value(s)] for s in offsets_s)]
    return [["tag", "time", "value"], *([name, *row] for row in rows[1:])] if tall else rows


@pytest.mark.parametrize("tall", [False, True], ids=["a column", "a row for each value"])
def test_each_tag_may_have_a_file_of_its_own(tmp_path, tall):
    paths = files(
        tmp_path,
        one_tag("G7.MW", range(8), lambda s: s + 0.5, tall),
        one_tag("on_control", range(0, 8, 2), lambda s: int(s < 4), tall),
        one_tag("G7.SP", range(0, 8, 2), lambda s: s, tall),
    )
    trace = read_traces(paths, TraceOptions(columns=TAGS)).window(START_S, START_S + 8)
    assert_array_equal([trace.setpoint_mw, trace.actual_mw], [[0, 2, 4, 6], [0.5, 2.5, 4.5, 6.5]])
    assert_array_equal(trace.on_control, [True, True, False, False])


def test_a_tags_last_change_holds_while_another_tags_file_goes_on(tmp_path):
    paths = files(tmp_path, one_tag("setpoint", [0, 3], float), one_tag("actual", [0, 8], float))
    trace = read_traces(paths, TraceOptions(on_change=True)).window(START_S, START_S + 10)
    assert_array_equal([trace.setpoint_mw, trace.actual_mw], [[0, 0, 3, 3, 3], [0, 0, 0, 0, 8]])


def test_files_of_single_tags_must_make_up_one_trace(tmp_path):
    setpoint, actual = (one_tag(name, [0, 2], float) for name in HEADINGS[1:])
    with refusal("1.csv", "no column for actual_mw"):
        read_traces(files(tmp_path, ramp([4, 6]), setpoint))
    with refusal("2.csv", "no column for setpoint_mw"):
        read_traces(files(tmp_path, setpoint, actual, one_tag("price", [0, 2], float)))
    with refusal("0.csv and", "2.csv", "both have setpoint_mw"):
        read_traces(files(tmp_path, setpoint, actual, setpoint))
    with refusal("basepoint_mw", "G7.BP"):
        named = TraceOptions(columns={"basepoint_mw": "G7.BP"})
        read_traces(files(tmp_path, setpoint, actual), named)
